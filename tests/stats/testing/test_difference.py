"""Comparing two groups."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logsumexp
from scipy.stats import false_discovery_control, hypergeom

import mi_omics as mio
from mi_omics._stats.testing import exact
from tests.oracles import pair_mi, uneven_matrix
from tests.simulators import two_groups, two_groups_of_cells

pytestmark = pytest.mark.filterwarnings("ignore:Depth differs between the groups")


def tables_of(x, y, chosen, strata):
    parts = [chosen & (strata == label) & ~np.isnan(x + y) for label in np.unique(strata)]
    return [(int((x * y)[g].sum()), int(x[g].sum()), int(y[g].sum()), int(g.sum())) for g in parts if g.any()]


def log_distribution(tables):
    logs = np.zeros(1)
    for _, a, b, n in tables:
        own = hypergeom.logpmf(np.arange(min(a, b) + 1), n, a, b)
        summed = np.full(len(logs) + len(own) - 1, -np.inf)
        for k, value in enumerate(own):
            summed[k : k + len(logs)] = np.logaddexp(summed[k : k + len(logs)], logs + value)
        logs = summed
    return logs


def log_pvalue(x, y, group, strata):
    """By the definition, in logarithms, without any tilt."""
    tables = [tables_of(x, y, group == side, strata) for side in (0, 1)]
    (c0, c1), (s0, s1) = map(log_distribution, tables), (sum(table[0] for table in own) for own in tables)
    logs = np.array([c0[s0 + s1 - s] + c1[s] for s in range(len(c1)) if 0 <= s0 + s1 - s < len(c0)])
    return logsumexp(logs[logs <= c0[s0] + c1[s1] + 1e-7]) - logsumexp(logs)


def pairs_of(network):
    return {(int(a), int(b)) for a, b in network.edges[["source", "target"]].to_numpy()}


@pytest.mark.parametrize("seed", range(6))
def test_against_scipys_correction_of_every_pair(seed):
    rng = np.random.default_rng(seed)
    X, group, strata, _ = two_groups(seed, n=400, m=14, same=2, differ=3, odds=30, strata=[1, 3, 8][seed % 3])
    X = np.where(rng.random(X.shape) < 0.1 * (seed % 2), np.nan, X)
    varying = [j for j in range(14) if all(np.nanstd(X[group == side, j]) for side in (0, 1))]
    pairs = [(i, j) for i in varying for j in varying if i < j]
    p = np.exp([log_pvalue(X[:, i], X[:, j], group, strata) for i, j in pairs]).clip(max=1)
    expected = {pair: values for pair, *values in zip(pairs, p, false_discovery_control(p), strict=True)}
    network = mio.compare(X, group, condition_on=strata, fdr=0.3, top_k=None)
    assert pairs_of(network) == {pair for pair, (_, q) in expected.items() if q <= 0.3} != set()
    assert network.parameters["n_pairs_examined"] == len(pairs)
    for edge in network.edges.itertuples():
        x, y = X[:, [int(edge.source), int(edge.target)]].T
        assert_allclose([edge.pvalue, edge.qvalue], expected[int(edge.source), int(edge.target)], rtol=1e-7)
        for side, role in enumerate(("reference", "group")):
            both, a, b, n = np.array(tables_of(x, y, group == side, strata), float).T
            with np.errstate(divide="ignore"):
                odds_ratio = (both * (n - a - b + both) / n).sum() / ((a - both) * (b - both) / n).sum()
            mi = pair_mi(x[group == side], y[group == side], strata[group == side])
            found = [getattr(edge, f"{name}_{role}") for name in ("n11", "n10", "odds_ratio", "mi")]
            assert_allclose(found, [both.sum(), (a - both).sum(), odds_ratio, mi], rtol=1e-9, atol=1e-13)


def from_cells(*tables):
    X = np.vstack([np.repeat([[1.0, 1], [1, 0], [0, 1], [0, 0]], cells, axis=0) for cells in tables])
    return X, np.repeat(range(len(tables)), np.sum(tables, axis=1))


LINKED, FREE, EXCLUSIVE = (80, 20, 20, 80), (50, 50, 50, 50), (20, 80, 80, 20)


@pytest.mark.parametrize(
    ("reference", "group", "change"),
    [(FREE, LINKED, "gained"), (FREE, EXCLUSIVE, "gained"), (LINKED, FREE, "lost"), (LINKED, EXCLUSIVE, "reversed")],
)
def test_what_became_of_a_link(reference, group, change):
    assert mio.compare(*from_cells(reference, group)).edges["change"].tolist() == [change]


def test_tiny_pvalues_are_exact():
    found = []
    for scale in (1, 4, 20, 40):
        X, group = from_cells(*np.multiply([LINKED, EXCLUSIVE], scale))
        found.append(mio.compare(X, group).edges["neg_log10_pvalue"][0])
        assert found[-1] == pytest.approx(-log_pvalue(*X.T, group, 0 * group) / np.log(10))
    assert 100 < found[1] < found[2] < found[3] < np.inf


@pytest.mark.parametrize("seed", range(8))
def test_any_strata_and_any_tail_against_the_definition(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n_samples, n_strata = [(40, 2), (300, 40), (600, 1), (900, 5)][seed % 4]
    group, strata = rng.random(n_samples) < rng.choice([0.2, 0.5]), rng.integers(n_strata, size=n_samples)
    X = np.where(group[:, None], *(uneven_matrix(rng, n_samples, 12, strata) for _ in range(2))).astype(float)
    X[:, 1], X[:, 3] = X[:, 0] != group, X[:, 2] * (rng.random(n_samples) < 0.5)
    for many_samples, tolerance in ((np.inf, 1e-8), (0, 1e-4)):
        monkeypatch.setattr(exact, "_MANY_SAMPLES", many_samples)
        edges = mio.compare(X, group, condition_on=strata, fdr=1, top_k=None, rank_by="pvalue").edges
        assert edges["neg_log10_pvalue"].is_monotonic_decreasing
        for edge in edges.iloc[:: 1 + n_strata // 10].itertuples():
            expected = log_pvalue(*X[:, [int(edge.source), int(edge.target)]].T, group, strata)
            assert -edge.neg_log10_pvalue * np.log(10) == pytest.approx(expected, abs=tolerance)


def test_few_false_edges_and_most_planted_ones():
    X, group, strata, planted = two_groups(500)
    with pytest.warns(UserWarning, match="Depth differs between the groups"):
        found = pairs_of(mio.compare(X, group, condition_on=strata))
    assert len(found - set(planted)) <= 3
    assert len(found & set(planted)) >= 16


@pytest.mark.parametrize("difference", [{"depth_ratio": 2}, {"share": (0.1, 0.5)}, {"donor_sd": 0.4}])
def test_cells_of_the_same_biology_do_not_differ(difference):
    counts, group, donor, kind = two_groups_of_cells(500, **difference)
    obs = pd.DataFrame({"group": group, "donor": donor, "type": kind}, index=np.arange(len(group)).astype(str))
    adata = anndata.AnnData(counts.astype(np.float32), obs=obs)
    mio.tl.compare(adata, "group", condition_on=["depth", "type", "donor"])
    assert len(mio.get.edges(adata)) <= 2


def test_choosing_among_several_groups():
    X, codes = from_cells(FREE, LINKED, EXCLUSIVE, FREE)
    labels = pd.Series(np.array(["a", "b", "c", None])[codes])
    with pytest.raises(ValueError, match=r"has 3 groups: 'a', 'b', 'c'\. Name two"):
        mio.compare(X, labels)
    with pytest.raises(ValueError, match="no group 'd'"):
        mio.compare(X, labels, group="d")
    two = mio.compare(X, labels, group="b", reference="c")
    assert_frame_equal(two.edges, mio.compare(*from_cells(EXCLUSIVE, LINKED)).edges)
    assert (two.parameters["n_samples"], two.parameters["n_samples_left_out"]) == (400, 400)
    rest = mio.compare(X, labels, group="b")
    assert_frame_equal(rest.edges, mio.compare(*from_cells(np.add(FREE, EXCLUSIVE), LINKED)).edges)
    assert rest.parameters["reference"] == "rest"


def test_the_command_its_shards_and_its_files(cli, tmp_path):
    X, group, strata, _ = two_groups(1, n=600, m=60, same=5, differ=5, odds=12)
    names = pd.Index([f"s{k}" for k in range(len(X))], name="sample")
    pd.DataFrame(X.astype(int), names).add_prefix("g").to_csv(tmp_path / "t.csv")
    sheet = pd.DataFrame({"State": np.array(["healthy", "ill"])[group], "site": strata}, names)
    sheet.iloc[:-10].to_csv(tmp_path / "m.csv")
    command = ["table", tmp_path / "t.csv", "--metadata", tmp_path / "m.csv", "--compare", "state"]
    for options in ([], ["--condition-on", "site", "--drop-unlabelled", "--reference", "ill"]):
        for index in (1, 2):
            assert cli(*command, *options, "--shard", f"{index}/2", "-o", tmp_path / f"{index}.shard").exit_code == 0
        direct = cli(*command, *options, "--plot", tmp_path / "p.png")
        assert cli("merge", *tmp_path.glob("*.shard")).stdout == direct.stdout
        assert direct.stdout.count("lost" if options else "gained") >= 3
    assert "Comparing 'healthy' (600 samples) with the reference 'ill' (590)" in direct.stderr
    for ending in ("h5ad", "graphml", "parquet"):
        assert cli(*command, "-o", tmp_path / f"e.{ending}").exit_code == 0
    assert_frame_equal(mio.get.edges(anndata.read_h5ad(tmp_path / "e.h5ad")), pd.read_parquet(tmp_path / "e.parquet"))
    assert "--tree cannot apply" in cli(*command, "--tree", "infer").stderr
