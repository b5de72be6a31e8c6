from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import mi_omics as mio
from mi_omics._matrix.bits import Bits
from mi_omics._stats.margins import Margins
from mi_omics._stats.testing import exact
from mi_omics._stats.testing.association import Association
from tests.oracles import stratified_log_pvalue


def make_test(tables, least_odds=None):
    cells = [(x, a - x, b - x, n - a - b + x) for x, a, b, n in tables]
    codes = np.repeat(np.tile([[1, 1, 0, 0], [1, 0, 1, 0]], len(tables)), np.ravel(cells), axis=1)
    margins = Margins(Bits.from_codes(codes), np.cumsum([0, *(table[3] for table in tables)]))
    return Association(margins, least_odds)


PAIR = np.array([0]), np.array([1])


def ours(tables, least_odds=None):
    return make_test(tables, least_odds).log_pvalues(*PAIR)[0]


def test_fisher_on_every_small_table():
    for cells in list(product(range(6), repeat=4))[1:]:
        n11, n10, n01, _ = cells
        expected = stats.fisher_exact(np.reshape(cells, (2, 2))).pvalue
        assert np.exp(ours([(n11, n11 + n10, n11 + n01, sum(cells))])) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_any_strata_and_any_tail_against_the_full_convolution(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        n_strata, size = [(1, 3000), (2, 5), (3, 400), (12, 40), (40, 12)][rng.integers(5)]
        shares, odds = rng.choice([0.01, 0.1, 0.5, 0.5, 0.9], 2), rng.choice([1e-6, 0.1, 0.7, 1, 1, 1.5, 10, 1e6])
        tables = []
        for n in rng.integers(size // 2, size + 1, n_strata):
            a, b = (n // 2 if share == 0.5 and seed % 2 else rng.binomial(n, share) for share in shares)
            counts = np.arange(max(a + b - n, 0), min(a, b) + 1)
            weights = stats.hypergeom.logpmf(counts, n, a, b) + counts * np.log(odds)
            tables.append((counts[np.argmax(weights + rng.gumbel(size=len(counts)))], a, b, n))
        assert ours(tables) == pytest.approx(stratified_log_pvalue(tables), rel=1e-9, abs=1e-8), tables
        for least_odds in (None, rng.choice([1e-6, 0.3, 0.9, 0.999][rng.integers(4) :], n_strata)):
            expected = stratified_log_pvalue(tables, least_odds)
            assert ours(tables, least_odds) == pytest.approx(expected, rel=1e-9, abs=1e-8), (tables, least_odds)
            with monkeypatch.context() as patch:
                patch.setattr(exact, "_MANY_SAMPLES", 0)
                assert ours(tables, least_odds) == pytest.approx(expected, rel=0, abs=1e-4), (tables, least_odds)


@pytest.mark.parametrize("seed", range(10))
def test_stratified_pvalue_against_every_permutation(seed):
    rng = np.random.default_rng(seed)
    X, strata = rng.integers(2, size=(18, 2)).astype(float), np.arange(18) % 3
    X[rng.integers(18), 0] = X[rng.integers(18), 1] = np.nan
    groups = [X[(strata == z) & ~np.isnan(X).any(axis=1)] for z in range(3)]
    shuffled = [[g[list(rows), 0].sum() for rows in combinations(range(len(g)), int(g[:, 1].sum()))] for g in groups]
    ways = np.bincount([int(sum(counts)) for counts in product(*shuffled)])
    edge = mio.network(X, condition_on=strata).edges.iloc[0]
    assert edge.pvalue == pytest.approx(ways[ways <= ways[edge.n11]].sum() / ways.sum())


@pytest.mark.parametrize("strata", [None, np.arange(6000) % 7])
def test_tiny_pvalues_keep_their_order(strata):
    x = np.arange(6000) % 2
    X = np.column_stack([x, *(np.where(np.arange(6000) < flips, 1 - x, x) for flips in (10, 100, 400))])
    edges = mio.network(X, query=0, condition_on=strata).edges
    assert (edges["pvalue"] == 0).all()
    assert (np.diff(edges["neg_log10_pvalue"]) < 0).all()
    assert 1000 < edges["neg_log10_pvalue"].min() < edges["neg_log10_pvalue"].max() < 6000 * np.log10(2)
