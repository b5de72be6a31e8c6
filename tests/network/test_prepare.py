"""Trees, ancestry and collapsing, as a user reaches them."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mi_omics as mio
from tests.oracles import dense
from tests.simulators import pangenome, populations, two_groups


@pytest.fixture(scope="module")
def genomes():
    X, newick, planted = pangenome(500, n=600, m=400, per_kind=10)
    return mio.BinaryMatrix(X, obs=pd.DataFrame(index=[f"g{k}" for k in range(600)])), newick, planted


def signs(network):
    return {(int(e.source), int(e.target)): np.sign(e.phi) for e in network.edges.itertuples()}


@pytest.mark.parametrize("infer", [False, True])
def test_a_tree_leaves_the_planted_pairs_with_their_direction(genomes, infer):
    matrix, newick, planted = genomes
    network = mio.network(matrix, tree="infer" if infer else newick, fdr=0.05)
    found = signs(network)
    assert len(found.keys() - planted.keys()) <= 3
    for kind, sign in (("joint", 1), ("avoid", -1)):
        assert np.mean([found.get(pair) == sign for pair in planted if planted[pair] == kind]) >= 0.5
    assert_frame_equal(mio.network(matrix, tree=network.tree, fdr=0.05).edges, network.edges)


def test_with_a_tree_edges_count_branches_and_also_samples(genomes):
    matrix, newick, _ = genomes
    network, X = mio.network(matrix, tree=newick, top_k=1), dense(matrix) > 0
    edges = network.edges
    a, b = (X[:, edges[end].astype(int)] for end in ("source", "target"))
    for cell, samples in (("n11", a & b), ("n10", a & ~b), ("n01", ~a & b), ("n00", ~a & ~b)):
        assert edges[f"samples_{cell}"].tolist() == samples.sum(axis=0).tolist()
    assert (edges["concordant"] + edges["discordant"] == edges["n11"]).all()
    assert (edges["n11"] > edges["expected"]).all()
    assert (edges[["n11", "n10", "n01", "n00"]].sum(axis=1) == network.parameters["n_branches"]).all()
    assert network.nodes["count"].tolist() == X.sum(axis=0).tolist()
    assert (network.parameters["n_samples"], network.strata) == (600, None)


@pytest.mark.parametrize("fdr", [None, 0.2])
@pytest.mark.parametrize(("sign", "direction"), [("positive", 1), ("negative", -1)])
def test_with_a_tree_the_sign_is_the_direction_and_applies_before_top_k(genomes, fdr, sign, direction):
    matrix, newick, _ = genomes
    everything = mio.network(matrix, tree=newick, top_k=None, sign=sign, fdr=fdr).edges
    assert (np.sign(everything["phi"]) == direction).all()
    if fdr is None:
        assert (
            len(everything) == (np.sign(mio.network(matrix, tree=newick, top_k=None).edges["phi"]) == direction).sum()
        )
    best = mio.network(matrix, tree=newick, top_k=1, sign=sign, fdr=fdr).edges

    def strongest(edges):
        return edges.melt("mi", ["source", "target"]).groupby("value")["mi"].max().astype(np.float32).to_dict()

    assert strongest(best) == strongest(everything) != {}


def test_a_tree_takes_no_strata(genomes):
    with pytest.raises(ValueError, match="the tree accounts for lineage"):
        mio.network(genomes[0], tree="infer", condition_on="depth")


def test_samples_without_a_tip_are_refused_or_dropped(cli, data, tmp_path):
    table, tree = (data / "presence_absence" / f"pyseer_pneumococcus.{ending}" for ending in ("Rtab.gz", "nwk"))
    command = ["table", table, "--tree", tree, "--collapse", "--fdr", 0.05, "-o", tmp_path / "e.tsv"]
    refused = cli(*command)
    assert refused.exit_code == 1
    assert "1,142 of 1,837 samples have no tip" in refused.stderr
    assert "--drop-unlabelled" in refused.stderr
    assert "samples without a tip (1,142)" in cli(*command, "--drop-unlabelled").stderr
    parameters = json.loads((tmp_path / "e.tsv.json").read_text())["params"]
    assert (parameters["n_samples"], parameters["n_tips_pruned"]) == (695, 1)


@pytest.mark.parametrize(
    ("command", "saved"),
    [
        ("table gene_presence_absence.csv --tree core_genome.nwk --collapse --fdr 0.5 --clr", "tree"),
        ("table gene_presence_absence.csv --tree infer --sign negative --top-k 2", "tree"),
        ("vcf cohort.vcf.gz --collapse --condition-on ancestry --min-distance 5kb --fdr 0.05", "strata"),
    ],
)
def test_shards_give_the_bytes_of_one_run(cli, example_data, tmp_path, monkeypatch, command, saved):
    monkeypatch.chdir(example_data)
    for index in (1, 2):
        assert cli(*command.split(), "--shard", f"{index}/2", "-o", tmp_path / f"{index}.shard").exit_code == 0
    for name, arguments in (("direct", command.split()), ("merged", ["merge", *tmp_path.glob("*.shard")])):
        outputs = ["-o", tmp_path / f"{name}.tsv", f"--save-{saved}", tmp_path / f"{name}.saved.tsv"]
        assert cli(*arguments, *outputs, "--nodes", tmp_path / f"{name}.csv").exit_code == 0
    for ending in (".tsv", ".tsv.json", ".csv", ".saved.tsv"):
        assert (tmp_path / f"merged{ending}").read_bytes() == (tmp_path / f"direct{ending}").read_bytes()
    assert len((tmp_path / "merged.tsv").read_text().splitlines()) > 5


def test_ancestry_removes_admixture_and_is_saved():
    dosages, _, planted = populations(500, n=3000, m=1500, admixed=True)
    matrix = mio.BinaryMatrix(dosages > 0, obs=pd.DataFrame({"sex": ["f", "m"] * 1500}))
    with pytest.warns(UserWarning, match='related groups.*condition_on="ancestry"'):
        assert len(mio.network(matrix, fdr=0.05).edges) > 10_000
    network = mio.network(matrix, condition_on=["ancestry", "sex"], fdr=0.05)
    assert len(signs(network).keys() - set(planted)) <= 5
    assert len(signs(network).keys() & set(planted)) >= 24
    assert network.strata.nunique() == 2 * len(set(network.parameters["ancestry"]))
    assert_frame_equal(mio.network(matrix, condition_on=network.strata, fdr=0.05).edges, network.edges)


def test_a_column_named_ancestry_wins():
    X = np.random.default_rng(0).random((60, 8)) < 0.5
    matrix = mio.BinaryMatrix(X, obs=pd.DataFrame({"ancestry": ["a", "b", "c"] * 20}))
    assert mio.network(matrix, condition_on="ancestry").parameters["strata_from"] == ["ancestry as 3 labels"]


def test_collapsing_is_the_network_of_the_distinct_patterns():
    rng = np.random.default_rng(0)
    patterns = pd.DataFrame(rng.random((80, 12)) < 0.4).add_prefix("p")
    copies = pd.concat([patterns, *(patterns.add_suffix(f"_{k}") for k in range(3))], axis=1)
    network = mio.network(copies, collapse=True)
    assert_frame_equal(network.edges, mio.network(patterns).edges)
    assert network.nodes.loc["p3", ["members", "n_members"]].tolist() == ["p3;p3_0;p3_1;p3_2", 4]
    assert_frame_equal(mio.get.partners(network, "p3_1"), mio.get.partners(network, "p3"))
    assert_frame_equal(mio.network(copies, collapse=True, query="p3_2").edges, mio.network(patterns, query="p3").edges)


def test_a_collapsed_node_is_as_near_as_its_nearest_member():
    a, b, c = np.random.default_rng(0).random((3, 40)) < 0.5
    var = pd.DataFrame({"chrom": "1", "pos": [100, 5000, 5010, 9000], "alt": "A"}, index=["a", "b", "a2", "c"])
    matrix = mio.BinaryMatrix(np.column_stack([a, b, a, c]), var=var)

    def distances(**options):
        return mio.network(matrix, collapse=True, **options).edges.set_index(["source", "target"])["distance"].to_dict()

    assert distances() == {("a", "b"): 10, ("a", "c"): 3990, ("b", "c"): 4000}
    assert distances(min_distance=1000).keys() == {("a", "c"), ("b", "c")}
    with pytest.raises(ValueError, match="`max_distance` would miss pairs"):
        distances(max_distance=100)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_local_result_of_each_preparation(genomes):
    distributed = pytest.importorskip("distributed")
    matrix, newick, _ = genomes
    X, group, strata, _ = two_groups(1, n=600, m=60, same=5, differ=5, odds=12)
    calls = [
        partial(mio.network, matrix, tree=newick, sign="negative", top_k=2),
        partial(mio.network, matrix, tree="infer", collapse=True, sign="positive", fdr=0.2),
        partial(mio.compare, X, group, condition_on=strata),
    ]
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as workers, distributed.Client(workers, set_as_default=False) as client:
        for call in calls:
            with warnings.catch_warnings(action="ignore"):  # of depth
                assert_frame_equal(call(client=client).edges, local := call().edges, check_exact=True)
            assert len(local) > 2
