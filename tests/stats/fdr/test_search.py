"""With `fdr`, a network is what testing every pair gives."""

import numpy as np
import pandas as pd
import pytest
from mi_omics._stats.exact import tester
from mi_omics._stats.fdr.screen import promising_pairs
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import false_discovery_control

import mi_omics as mio
from mi_omics._backends import get_backend
from mi_omics._matrix.bits import Bits
from mi_omics._network import finding
from mi_omics._scan.scorer import Scorer
from mi_omics._utils.arrays import Scratch
from tests.oracles import definition_mi, excess, pair_log_pvalue, random_matrix, select


def brute_force(X, strata, places, fdr, top_k=None, min_mi=0, sign=None, query=None, distances=(0, np.inf)):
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
    kept = select(ranked, top_k, min_mi, (passes | passes.T) & wanted, query)
    return {(i, j): values for (i, j), *values in zip(pairs.tolist(), p, q, strict=True) if kept[i, j]}


@pytest.mark.parametrize("seed", range(40))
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
    }
    matrix = mio.BinaryMatrix(X, var=pd.DataFrame({"chrom": "1", "pos": places}), categorical=True)
    edges = mio.network(matrix, condition_on=strata, min_distance=nearest, max_distance=farthest, **options).edges
    expected = brute_force(X, strata, places, distances=(nearest, farthest or np.inf), **options)
    found = {(int(edge.source), int(edge.target)): [edge.pvalue, edge.qvalue] for edge in edges.itertuples()}
    assert found.keys() == expected.keys()
    assert_allclose([found[pair] for pair in expected], list(expected.values()), rtol=1e-7)


def uneven_matrix(rng, n_samples, n_features, strata):
    """Features from a few samples to nearly all, whose frequencies differ widely between strata."""
    logits = rng.normal(-2, 3, n_features) + rng.normal(0, rng.choice([0.3, 3]), (strata.max() + 1, n_features))
    hidden = rng.normal(size=(n_samples, 3)) @ (rng.normal(0, 1, (3, n_features)) * (rng.random(n_features) < 0.4))
    return rng.logistic(size=(n_samples, n_features)) < logits[strata] + hidden


@pytest.mark.parametrize("seed", range(12))
def test_the_screen_keeps_every_pair_below_the_limit_and_few_others(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(1 / rng.choice([4, 60, 600]), rng.choice([2, 8, 40])) + 1
    strata = np.repeat(np.arange(len(sizes)), sizes)
    codes = uneven_matrix(rng, len(strata), 200, strata).T.astype(np.int8)
    codes[(rng.random(codes.shape) < 0.2) & (rng.random((200, 1)) < 0.3 * (seed % 2))] = -1
    exact = tester.Tester(Scorer(Bits.from_codes(codes), np.cumsum([0, *sizes])), tester.Null())
    i, j = np.triu_indices(200, 1)
    logs = exact.log_pvalues(i, j)
    assert (exact.lower_bounds(i, j) <= logs + 1e-9).all()
    assert (exact.upper_bounds(i, j, 0) >= logs - 1e-9).all()
    for limit in np.log([0.2, 1e-3, 1e-8]):
        promising = np.zeros((200, 200), bool)
        promising[
            promising_pairs(exact, np.arange(200), np.arange(200), limit, get_backend("auto", None), Scratch())
        ] = 1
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


@pytest.mark.parametrize("choice", [{"top_k": 2}, {"top_k": None, "min_mi": 0.03}])
def test_where_too_many_pass_qvalues_are_upper_bounds_and_the_best_edges_stay(crowded, monkeypatch, choice):
    X, strata, passing = crowded
    monkeypatch.setattr(finding, "_MOST_HELD", 0)
    network = mio.network(X, fdr=0.05, condition_on=strata, **choice)
    assert network.parameters["qvalues_are_bounds"]
    assert 0.7 * len(passing) < network.parameters["n_significant"] <= len(passing)
    both = network.edges.merge(passing, on=["source", "target", "mi", "pvalue"])
    assert len(both) == len(network.edges)
    assert (both["qvalue_x"] >= both["qvalue_y"] * (1 - 1e-12)).all()
    best_alone = mio.network(X, condition_on=strata, **choice).edges.query("qvalue <= 0.05")
    assert len(best_alone.merge(network.edges, on=["source", "target"])) == len(best_alone) > 100
    in_small_tiles = mio.network(X, fdr=0.05, condition_on=strata, max_memory="3MB", n_jobs=1, **choice)
    assert_frame_equal(in_small_tiles.edges, network.edges, check_exact=True)


def test_shards_of_a_crowded_search_merge_to_one_run(crowded, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(finding, "_MOST_HELD", 0)
    pd.DataFrame(crowded[0].astype(int)).add_prefix("g").to_csv(tmp_path / "table.csv", index=False)
    command = ["table", tmp_path / "table.csv", "--fdr", 0.05, "--top-k", 2, "--condition-on", "depth"]
    for index in (1, 2, 3):
        cli(*command, "--shard", f"{index}/3", "-o", tmp_path / f"{index}.shard")
    direct = cli(*command)
    assert "q-values are upper bounds" in direct.stderr
    assert cli("merge", *tmp_path.glob("*.shard")).stdout == direct.stdout != ""


def test_constant_features_are_no_tests():
    X = np.column_stack([np.tile([[1, 1, 0], [0, 0, 0], [1, 1, 1], [0, 0, 1]], (3, 1)), np.zeros((12, 50))])
    for fdr in (None, 0.05):
        network = mio.network(X, fdr=fdr)
        assert network.parameters["n_pairs_examined"] == 3
        assert network.edges["qvalue"].tolist() == pytest.approx([3 * 2 / 924])
