"""Depth in combination with other options. The seeds are none on which a method was tuned."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import mi_omics as mio
from tests.simulators import cells, gene_panel, trait_and_depth
from tests.stats.nulls import TOOLS, false_findings, mixes


def pairs(network):
    return {(int(a), int(b)) for a, b in zip(network.edges["source"], network.edges["target"], strict=True)}


@pytest.mark.parametrize("depth_ratio", [1, 1.6])
@pytest.mark.parametrize(("m", "raised"), [(1000, 50), (40, 5)])
def test_a_trait_that_raises_some_genes_does_not_lower_the_others(m, raised, depth_ratio):
    X, trait = trait_and_depth(500, m=m, raised=raised, depth_ratio=depth_ratio)
    found = mio.rank_features(X, trait, condition_on="depth").query("qvalue <= 0.05")["feature"].astype(int)
    assert (found < raised).sum() == raised
    assert (found >= raised).sum() <= 1 + raised // 10


def test_more_covariates_leave_depth_its_bins():
    obs = pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["a", "b"])
    matrix = mio.BinaryMatrix(cells(500, n=3000, depth_sd=0.6)[0], obs=obs)
    alone, with_noise = (mio.network(matrix, condition_on=on, fdr=0.05) for on in ("depth", ["depth", "a", "b"]))
    assert with_noise.parameters["strata_from"][0] == alone.parameters["strata_from"][0]
    assert len(with_noise.edges) <= 1


@pytest.mark.parametrize("seed", [500, 501])
def test_groups_of_unequal_depth_differ_only_where_they_do(seed):
    rng = np.random.default_rng(seed)
    X, groups = rng.random((10_000, 12)) < np.repeat([0.08, 0.3], 5000)[:, None], np.repeat(["a", "b"], 5000)
    assert pairs(mio.compare(X, groups, condition_on="depth", top_k=None)) == set()  # and depth is not advised
    X[5000:, 1] = np.where(rng.random(5000) < 0.6, X[5000:, 0], X[5000:, 1])
    assert (0, 1) in pairs(mio.compare(X, groups, condition_on="depth", top_k=None))


def test_samples_on_a_small_panel_are_not_shallow():
    rng = np.random.default_rng(500)
    X = (rng.poisson(rng.lognormal(0, 0.6, (3000, 1)) * rng.lognormal(-1, 1, 300)) > 0).astype(float)
    X[:, 1] = np.where(rng.random(3000) < 0.2, X[:, 0], X[:, 1])
    X[:1500, 100:] = np.nan
    network = mio.network(X, condition_on="depth", fdr=0.05)
    assert (0, 1) in pairs(network)
    assert len(pairs(network)) <= 2
    assert "2 groups by what is missing" in network.notes[0]


def test_a_plasmid_counts_once_in_depth():
    rng = np.random.default_rng(0)
    genes = rng.random((3000, 150)) < rng.uniform(0.1, 0.5, 150)
    X = np.hstack([genes, genes[:, [0] * 10 + [1] * 10]])
    assert pairs(mio.network(X, collapse=True, condition_on="depth", fdr=0.05)) == set()


@pytest.mark.filterwarnings("ignore:The samples fall into", "ignore:Samples differ widely")
def test_nodes_with_near_members_are_no_tests_and_take_no_place_among_the_best():
    rng = np.random.default_rng(0)
    linked = (rng.random((200, 1)) < 0.4) ^ (rng.random((200, 30)) < 0.05)
    chrom = [f"c{k}" for k in range(30)] + ["z"] * 30 + [f"d{k}" for k in range(30)]  # the copies are neighbours
    var = pd.DataFrame({"chrom": chrom, "pos": range(1, 91), "alt": "A"})
    matrix = mio.BinaryMatrix(np.hstack([linked, linked, rng.random((200, 30)) < 0.4]), var=var)
    every = mio.network(matrix, collapse=True, min_distance=1000, top_k=None)
    n_tests = 60 * 59 // 2 - 30 * 29 // 2
    assert every.parameters["n_pairs_examined"] == n_tests
    expected = false_discovery_control(np.r_[every.edges["pvalue"], np.ones(n_tests - len(every.edges))])
    np.testing.assert_allclose(every.edges["qvalue"], expected[: len(every.edges)])
    assert mio.network(matrix, collapse=True, min_distance=1000, fdr=0.05).parameters["n_significant"] == 0
    assert mio.network(matrix, collapse=True, min_distance=1000, top_k=1).nodes["degree"].min() == 1


@pytest.mark.parametrize("burden_sd", [0, 0.8])
def test_co_occurrence_shows_on_twelve_genes(burden_sd):
    runs = [mio.network(gene_panel(s, burden_sd=burden_sd), condition_on="depth", fdr=0.05) for s in range(500, 560)]
    assert np.mean([(2, 3) in pairs(run) for run in runs]) >= 0.7
    assert np.mean([len(pairs(run) - {(0, 1), (2, 3)}) for run in runs]) <= 0.25


def test_the_relaxed_test_invents_no_co_occurrence_among_exclusive_genes_or_cells():
    X, rng = gene_panel(500, n=20_000), np.random.default_rng(0)
    X[:, 4:8] = rng.integers(6, size=(20_000, 1)) == np.arange(4)
    edges = mio.network(X, condition_on="depth", fdr=0.05).edges
    assert edges.loc[edges["phi"] > 0, ["source", "target"]].to_numpy().tolist() == [["2", "3"]]
    for m in (12, 40):
        assert pairs(mio.network(cells(500, n=20_000, m=m)[0], condition_on="depth", fdr=0.05)) == set()


def test_shards_of_a_small_panel_merge_to_one_run(cli, tmp_path):
    pd.DataFrame(gene_panel(500).astype(int)).add_prefix("g").to_csv(tmp_path / "panel.csv", index=False)
    command = ["table", tmp_path / "panel.csv", "--condition-on", "depth"]
    for index in (1, 2):
        cli(*command, "--shard", f"{index}/2", "-o", tmp_path / f"{index}.shard")
    assert cli("merge", *tmp_path.glob("*.shard")).stdout == cli(*command).stdout != ""


@pytest.mark.parametrize("tool", TOOLS)
def test_no_mix_of_options_gives_false_findings(tool):
    outcomes = {mix: false_findings(tool, mix, 500) for mix in mixes(tool)}
    refused = {mix for mix, outcome in outcomes.items() if outcome is None}
    with_tree = {mix for mix in outcomes if "tree" in mix and {"depth", "states", "replicates"} & set(mix)}
    assert refused == with_tree | {mix for mix in outcomes if tool == "compare" and "states" in mix}
    counts = [outcome[0] for outcome in outcomes.values() if outcome]
    assert max(counts) <= 3
    assert np.mean(counts) <= 0.4  # a ranking has five true findings, which allow a quarter of a false one
