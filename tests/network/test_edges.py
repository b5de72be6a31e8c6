import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mi_omics as mio
from tests.oracles import definition_mi, dense, pair_log_pvalue, pair_mi, random_matrix, select

COLUMNS = "source target mi nmi phi npmi n11 n10 n01 n00 expected pvalue qvalue neg_log10_pvalue odds_ratio".split()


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
        assert (edge.odds_ratio, edge.pvalue) == pytest.approx(tuple(stats.fisher_exact(table)), rel=1e-9)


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
    n = np.count_nonzero(X.std(axis=0))
    padded = np.append(everything["pvalue"], np.ones(n * (n - 1) // 2 - len(everything)))
    assert_allclose(everything["qvalue"], stats.false_discovery_control(padded)[: len(everything)], rtol=1e-12)
    few = mio.network(X, top_k=1).edges.merge(everything, on=["source", "target"])
    assert (few["qvalue_x"] >= few["qvalue_y"]).all()
    assert mio.network(X, query=np.flatnonzero(X.std(axis=0))[:2]).parameters["n_pairs_examined"] == (n - 1) + (n - 2)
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
    network = mio.network(mio.BinaryMatrix(np.tile([[1], [0]], (4, 4)), var=var))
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
    for (i, j), edge in edges.iterrows():
        expected = pair_log_pvalue(*X[:, [int(i), int(j)]].T, ordered=False)
        assert edge["neg_log10_pvalue"] == pytest.approx(-expected / np.log(10), abs=1e-9)
    assert edges.loc[("0", "1"), "phi"] == pytest.approx(np.corrcoef(X[:, :2].T)[0, 1])
    assert len(mio.network(X, categorical=True, fdr=0.05).edges) == 3


def test_dosages_are_cut_only_in_their_order(example_data):
    dosages = mio.read_vcf(example_data / "cohort.vcf.gz", encoding="dosage", region="1:1-20000")
    X = dense(dosages)
    edges = mio.network(dosages, top_k=1).edges
    columns = zip(*(dosages.var.index.get_indexer(edges[end]) for end in ("source", "target")), strict=True)
    assert_allclose(edges["pvalue"], np.exp([pair_log_pvalue(X[:, i], X[:, j]) for i, j in columns]), rtol=1e-8)


def test_categories_that_agree_in_no_order_are_found():
    x = np.arange(300) % 5
    y = np.where(np.arange(300) < 90, np.array([2, 4, 0, 3, 1])[x], np.random.default_rng(0).integers(5, size=300))
    assert mio.network(np.column_stack([x, y]), categorical=True).edges["pvalue"][0] < 1e-3


def test_rsids_follow_the_other_columns():
    var = pd.DataFrame({"chrom": "1", "pos": [5, 9], "alt": "A", "rsid": ["rs7", ""]})
    edges = mio.network(mio.BinaryMatrix(np.tile([[1], [0]], (4, 2)), var=var)).edges
    assert edges.iloc[0, -5:-2].to_dict() == {"distance": 4, "source_rsid": "rs7", "target_rsid": ""}


VARYING = np.tile([[1, 1, 0], [0, 0, 0]], (5, 1))


@pytest.mark.parametrize(
    ("X", "options", "cause"),
    [
        (VARYING[:2], {}, "only 2 samples"),
        (VARYING[:1], {}, "only one sample"),
        (VARYING[:, 1:], {}, "only one of the 2 features varies"),
        (VARYING * 0, {}, "nothing is present"),
        (VARYING * np.nan, {}, "every value is missing"),
        (VARYING, {"query": 2}, "features of `query` are the same"),
        (VARYING, {"max_distance": 3}, "raise `max_distance`"),
    ],
)
def test_a_meaningless_network_says_why(X, options, cause):
    var = pd.DataFrame({"chrom": "1", "pos": 10 * np.arange(1, X.shape[1] + 1)})
    with pytest.warns(UserWarning, match=cause):
        mio.network(mio.BinaryMatrix(X, var=var), **options)


def test_no_edges_is_a_valid_network():
    with pytest.warns(UserWarning, match="none of the 3 features varies"):
        network = mio.network(np.ones((5, 3)), prune="aracne", clr=True, fdr=0.1)
    assert list(network.edges.columns) == [*COLUMNS[:-1], "clr", "odds_ratio"]
    assert network.find_modules().isna().all()
    assert network.to_networkx().number_of_nodes() == 3
