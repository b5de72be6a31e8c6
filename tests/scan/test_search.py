"""With `fdr`, a network is what testing every pair gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import false_discovery_control

import mi_omics as mio
from mi_omics._backends import get_backend
from mi_omics._matrix.bits import Bits
from mi_omics._scan import screen
from mi_omics._stats.margins import Margins
from mi_omics._stats.testing.association import Association
from mi_omics._utils.arrays import Scratch
from tests.oracles import definition_mi, excess, pair_log_pvalue, random_matrix, select, uneven_matrix

pytestmark = pytest.mark.filterwarnings("ignore:The samples fall into related groups")


def brute_force(
    X, strata, places, fdr, top_k=None, min_mi=0, sign=None, query=None, rank_by="mi", distances=(0, np.inf)
):
    """The p-values and q-values of the edges, by pair."""
    varies = np.array([len(np.unique(column[~np.isnan(column)])) > 1 for column in X.T])
    gaps, asked = np.abs(places[:, None] - places), np.isin(range(len(places)), query if query else range(len(places)))
    admitted = np.outer(varies, varies) & (gaps >= distances[0]) & (gaps <= distances[1]) & (asked | asked[:, None])
    seen, mi = 1 * ~np.isnan(X), definition_mi(X, strata)
    wanted = (seen.T @ seen >= 20) & (mi > 1e-12)
    if sign:
        wanted &= excess(X, strata) * (1 if sign == "positive" else -1) > 1e-9
    pairs = np.argwhere(np.triu(admitted, 1))
    p = np.exp([pair_log_pvalue(X[:, i], X[:, j], strata, ordered=False) if wanted[i, j] else 0 for i, j in pairs])
    q, passes = false_discovery_control(p), np.zeros(mi.shape, bool)
    passes[tuple(pairs[q <= fdr].T)] = True
    ranked = mio.mutual_info(X, categorical=True, condition_on=strata)  # float32, whose ties decide
    if rank_by == "pvalue" and top_k:
        wanted &= ranked >= np.float32(min_mi)
        ranked, min_mi = np.zeros_like(ranked), 0
        ranked[tuple(pairs.T)] = ranked[tuple(pairs.T[::-1])] = np.where(p < 1 - 1e-9, -np.log(p), 0)
    kept = select(ranked, top_k, min_mi, (passes | passes.T) & wanted, query)
    return {(i, j): values for (i, j), *values in zip(pairs.tolist(), p, q, strict=True) if kept[i, j]}


@pytest.mark.parametrize("seed", range(60))
def test_any_options_against_scipys_correction_of_every_pair(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    n_states = one_of(2, 2, 2, 3)
    X = random_matrix(rng, one_of(60, 200), 26 // n_states * 2, n_states=n_states, missing=one_of(0, 0, 0.15))
    X[:, 2] = np.where(rng.random(len(X)) < 0.3, X[:, 2], n_states - 1 - X[:, 4])
    strata, places = rng.integers(one_of(1, 2, 7), size=len(X)), rng.integers(100, size=X.shape[1])
    nearest, farthest = one_of((0, None), (0, None), (10, None), (3, 50))
    options = {
        "fdr": one_of(0.001, 0.05, 0.5),
        "top_k": one_of(None, None, 1, 3),
        "min_mi": one_of(0, 0, 0.03),
        "sign": one_of(None, None, "positive", "negative"),
        "query": one_of(None, None, None, [1, 2, 5]),
        "rank_by": "mi" if seed < 40 else "pvalue",
    }
    matrix = mio.BinaryMatrix(X, var=pd.DataFrame({"chrom": "1", "pos": places}), categorical=True)
    edges = mio.network(matrix, condition_on=strata, min_distance=nearest, max_distance=farthest, **options).edges
    expected = brute_force(X, strata, places, distances=(nearest, farthest or np.inf), **options)
    found = {(int(edge.source), int(edge.target)): [edge.pvalue, edge.qvalue] for edge in edges.itertuples()}
    assert found.keys() == expected.keys()
    assert_allclose([found[pair] for pair in expected], list(expected.values()), rtol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_the_screen_keeps_every_pair_below_the_limit_and_few_others(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(1 / rng.choice([4, 60, 600]), rng.choice([2, 8, 40])) + 1
    strata = np.repeat(np.arange(len(sizes)), sizes)
    codes = uneven_matrix(rng, len(strata), 200, strata).T.astype(np.int8)
    codes[(rng.random(codes.shape) < 0.2) & (rng.random((200, 1)) < 0.3 * (seed % 2))] = -1
    test = Association(Margins(Bits.from_codes(codes), np.cumsum([0, *sizes])))
    i, j = np.triu_indices(200, 1)
    logs = test.log_pvalues(i, j)
    for limit in np.log([0.2, 1e-3, 1e-8]):
        promising = np.zeros((200, 200), bool)
        side = screen.Side(np.arange(200), np.full(200, -limit - 0.01, np.float32))
        (rows, columns, _), _ = screen.candidates(test, side, side, get_backend("auto", None), Scratch())
        promising[rows, columns] = True
        assert promising[i, j][logs <= limit].all()
        assert promising[j, i][logs <= limit].all()
    assert promising[i, j][logs > np.log(0.01)].mean() < 0.25


@pytest.fixture(scope="module")
def crowded():
    """Enough pairs to be sampled, of which many pass."""
    rng = np.random.default_rng(0)
    strata = rng.integers(3, size=500)
    X = uneven_matrix(rng, 500, 600, strata)
    X[:, :200] ^= rng.random((500, 1)) < 0.03
    everything = mio.network(X, top_k=None, condition_on=strata).edges
    return X, strata, everything[everything["qvalue"] <= 0.05].reset_index(drop=True)


def test_sampling_the_threshold_loses_no_edge(crowded):
    X, strata, passing = crowded
    network = mio.network(X, top_k=None, fdr=0.05, condition_on=strata)
    assert_frame_equal(network.edges, passing, check_exact=True)
    assert network.parameters["n_significant"] == len(passing) > 5000


@pytest.mark.parametrize("query", [None, [3, 250]])
def test_without_fdr_each_feature_keeps_its_smallest_pvalues(crowded, query):
    X, strata, _ = crowded
    every = mio.network(X, top_k=None, condition_on=strata, rank_by="pvalue").edges
    surprise = np.zeros((600, 600), np.float32)
    surprise[every["source"].astype(int), every["target"].astype(int)] = every["neg_log10_pvalue"] * np.log(10)
    expected = np.argwhere(np.triu(select(surprise + surprise.T, 3, choosers=query)))
    edges = mio.network(X, top_k=3, condition_on=strata, rank_by="pvalue", query=query).edges
    assert sorted(edges[["source", "target"]].astype(int).to_numpy().tolist()) == expected.tolist()
    assert edges["neg_log10_pvalue"].is_monotonic_decreasing
    assert every["neg_log10_pvalue"].is_monotonic_decreasing


def test_ranking_by_evidence_finds_the_rare_pairs_that_chance_hides_in_many_strata():
    rng = np.random.default_rng(7)
    X = rng.random((3000, 200)) < np.where(np.arange(200) < 40, 0.02, 0.4)
    X[:, 1:40:2] |= X[:, :40:2] & (rng.random((3000, 20)) < 0.15)
    found = {}
    for rank_by in ("mi", "pvalue"):
        edges = mio.network(X, top_k=1, condition_on=np.arange(3000) // 6, rank_by=rank_by).edges
        source, target = edges["source"].astype(int), edges["target"].astype(int)
        found[rank_by] = ((source < 40) & (source % 2 == 0) & (target == source + 1)).sum()
    assert found["mi"] <= 5
    assert found["pvalue"] >= 15


def test_constant_features_are_no_tests():
    X = np.column_stack([np.tile([[1, 1, 0], [0, 0, 0], [1, 1, 1], [0, 0, 1]], (3, 1)), np.zeros((12, 50))])
    for fdr in (None, 0.05):
        network = mio.network(X, fdr=fdr)
        assert network.parameters["n_pairs_examined"] == 3
        assert network.edges["qvalue"].tolist() == pytest.approx([3 * 2 / 924])
