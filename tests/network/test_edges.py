import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mi_omics as mio
from tests.oracles import definition_mi, pair_mi, random_matrix, select

COLUMNS = "source target mi nmi phi npmi n11 n10 n01 n00 expected pvalue qvalue neg_log10_pvalue".split()


def ends(edges):
    return edges["source"].astype(int).to_numpy(), edges["target"].astype(int).to_numpy()


@pytest.mark.parametrize("missing", [0, 0.2])
def test_every_column_by_its_definition(missing):
    X = random_matrix(np.random.default_rng(5), 120, 20, missing=missing)
    edges = mio.network(X, top_k=None).edges
    assert list(edges.columns) == COLUMNS
    assert edges["mi"].is_monotonic_decreasing
    assert len(edges) == np.count_nonzero(np.triu(definition_mi(X), 1) > 1e-12)
    for edge in edges.itertuples():
        x, y = X[:, [int(edge.source), int(edge.target)]].T
        x, y = x[~np.isnan(x + y)].astype(float), y[~np.isnan(x + y)].astype(float)
        table = [[int(((x == s) & (y == t)).sum()) for t in (1, 0)] for s in (1, 0)]
        assert [[edge.n11, edge.n10], [edge.n01, edge.n00]] == table
        both, mi = (x * y).mean(), pair_mi(x, y)
        npmi = np.log(both / x.mean() / y.mean()) / -np.log(both) if both else -1
        expected = [mi, mi / min(pair_mi(x, x), pair_mi(y, y)), np.corrcoef(x, y)[0, 1], npmi, x.sum() * y.mean()]
        assert_allclose([edge.mi, edge.nmi, edge.phi, edge.npmi, edge.expected], expected, rtol=1e-9, atol=1e-13)
        assert edge.pvalue == pytest.approx(stats.fisher_exact(table).pvalue, rel=1e-9)


def test_edges_are_the_pairs_of_mutual_info():
    X = random_matrix(np.random.default_rng(1), 200, 90)
    network, kept = mio.network(X, top_k=3), mio.mutual_info(X, top_k=3).toarray()
    assert_array_equal(kept[ends(network.edges)], network.edges["mi"].astype(np.float32))
    assert 2 * len(network.edges) == np.count_nonzero(kept)
    assert_array_equal(network.nodes["degree"], np.count_nonzero(kept, axis=0))
    assert_array_equal(network.nodes["count"], X.sum(axis=0))


def test_qvalues_are_over_all_pairs_examined():
    X = random_matrix(np.random.default_rng(2), 150, 40)
    everything = mio.network(X, top_k=None).edges
    padded = np.append(everything["pvalue"], np.ones(40 * 39 // 2 - len(everything)))
    assert_allclose(everything["qvalue"], stats.false_discovery_control(padded)[: len(everything)], rtol=1e-12)
    few = mio.network(X, top_k=1).edges.merge(everything, on=["source", "target"])
    assert (few["qvalue_x"] >= few["qvalue_y"]).all()
    assert mio.network(X, query=[0, 1]).parameters["n_pairs_examined"] == 39 + 38
    significant = mio.network(X, top_k=None, fdr=0.05).edges
    pd.testing.assert_frame_equal(significant, everything[everything["qvalue"] <= 0.05].reset_index(drop=True))


def test_strata_decide_the_sign_and_the_expectation():
    def stratum(n11, n10, n01, n00):
        return np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [n11, n10, n01, n00], axis=0)

    X, strata = np.vstack([stratum(60, 20, 20, 0), stratum(0, 20, 20, 60)]), np.repeat([0, 1], 100)
    assert mio.network(X).edges["phi"][0] > 0
    edge = mio.network(X, condition_on=strata).edges.iloc[0]
    assert (edge.phi, edge.expected, edge.n11) == (pytest.approx(-0.25), 64 + 4, 60)
    assert mio.network(X, condition_on=strata, sign="positive").edges.empty


def test_pairs_seen_together_too_seldom_make_room_for_others():
    X = np.tile([[1.0, 1, 1], [0, 0, 0]], (30, 1))
    X[10:, 1], X[:3, 2] = np.nan, 1
    assert mio.network(X, top_k=1).edges[["source", "target"]].to_numpy().tolist() == [["0", "2"]]
    assert len(mio.network(X, min_overlap=10).edges) == 3
    with pytest.raises(ValueError, match="only 60 samples"):
        mio.network(X, min_overlap=61)


def test_alleles_of_one_site_are_not_linked():
    var = pd.DataFrame({"chrom": ["1", "1", "1", "2"], "pos": [5, 5, 9, 5], "alt": "A"})
    network = mio.network(mio.BinaryMatrix(np.tile([[1], [0]], 4), var=var))
    assert network.parameters["n_pairs_examined"] == len(network.edges) == 5
    assert_array_equal(network.edges["distance"], [4, np.nan, 4, np.nan, np.nan])


@pytest.mark.parametrize("tolerance", [0, 0.3])
def test_aracne_by_brute_force(tolerance):
    X = random_matrix(np.random.default_rng(4), 200, 60)
    kept = select(mio.mutual_info(X), 6).astype(float)
    best_detour = np.minimum(kept[:, None, :], kept[None, :, :]).max(axis=2)
    network = mio.network(X, top_k=6, prune="aracne", prune_tolerance=tolerance)
    expected = np.argwhere(np.triu(kept) * (kept >= (1 - tolerance) * best_detour))
    assert sorted(zip(*ends(network.edges), strict=True)) == list(map(tuple, expected))
    assert network.left_out["indirect edges"] > 0


def test_clr_uses_each_features_whole_background():
    X = random_matrix(np.random.default_rng(6), 200, 70)
    X = X[:, X.std(axis=0) > 0]
    full = definition_mi(X)
    others = np.where(np.eye(len(full)), np.nan, full)
    z = ((full - np.nanmean(others, axis=1)[:, None]) / np.nanstd(others, axis=1)[:, None]).clip(0)
    edges = mio.network(X, top_k=2, clr=True).edges
    assert_allclose(edges["clr"], np.hypot(z, z.T)[ends(edges)], rtol=1e-5, atol=1e-6)


def test_depth_is_warned_of_once_and_only_where_it_varies():
    rng = np.random.default_rng(0)
    uneven = rng.random((500, 200)) < 0.1 * rng.lognormal(0, 0.5, (500, 1))
    with pytest.warns(UserWarning, match='condition_on="depth"') as caught:
        mio.network(uneven)
    assert len(caught) == 1
    assert mio.network(uneven, condition_on="depth", fdr=0.05).edges.empty
    assert mio.network(rng.random((500, 200)) < 0.1, fdr=0.05).edges.empty


def test_multi_state_edges():
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=3000)
    X = np.column_stack(
        [x, np.where(rng.random(3000) < 0.1, 2 - x, rng.integers(3, size=3000)), x, np.arange(3000) < 2]
    )
    edges = mio.network(X, categorical=True).edges.set_index(["source", "target"])
    assert list(edges.columns) == ["mi", "nmi", "phi", "n", "pvalue", "qvalue", "neg_log10_pvalue"]
    test = stats.chi2_contingency(pd.crosstab(X[:, 0], X[:, 1]), lambda_="log-likelihood")
    assert edges.loc[("0", "1"), "pvalue"] == pytest.approx(test.pvalue)
    assert edges.loc[("0", "1"), "phi"] == pytest.approx(np.corrcoef(X[:, :2].T)[0, 1])
    half = 3000 * np.log(2) * edges.loc[("0", "2"), "mi"]  # with 4 degrees of freedom the tail has a closed form
    assert edges.loc[("0", "2"), "neg_log10_pvalue"] == pytest.approx((half - np.log1p(half)) / np.log(10))
    assert edges.loc[("0", "3"), ["pvalue", "qvalue"]].isna().all()
    with pytest.warns(UserWarning, match="dropped 3 edges whose tables are too thin"):
        assert len(mio.network(X, categorical=True, fdr=0.05).edges) == 3


def test_no_edges_is_a_valid_network():
    network = mio.network(np.ones((5, 3)), prune="aracne", clr=True, fdr=0.1)
    assert list(network.edges.columns) == [*COLUMNS, "clr"]
    assert network.find_modules().isna().all()
    assert network.to_networkx().number_of_nodes() == 3
