import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy
from sklearn.metrics import mutual_info_score

from mi_omics._backends import get_backend
from mi_omics._matrix.bits import Bits
from mi_omics._scan.scorer import Scorer
from mi_omics._stats.margins import shared_counts, shared_totals
from mi_omics._stats.measures import pair_measures, pair_scores
from mi_omics._utils.arrays import Scratch


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("n_strata", [2, 9, 70])
def test_tiles_agree_with_listed_pairs_and_the_definition(sign, n_strata):
    rng = np.random.default_rng(n_strata)
    X = rng.random((1500, 90)) < 10 ** rng.uniform(-3, 0, 90)
    bounds = np.array([0, 1, *np.sort(rng.choice(np.arange(2, 1500), n_strata - 2, replace=False)), 1500])
    scorer, features = Scorer(Bits.from_codes(X.T.astype(np.int8)), bounds, sign=sign), np.arange(90)
    tile, cutoffs = np.zeros((90, 90), np.float32), np.full(90, 1e-30, np.float32)
    for i, j, scores in scorer.candidates(features, features, (cutoffs, cutoffs), get_backend("auto", None), Scratch()):
        tile[i, j] = scores.view(np.float32)
    assert_array_equal(tile.ravel(), pair_scores(scorer, *np.indices((90, 90)).reshape(2, -1)))
    if not sign:
        assert_array_equal(scorer.score(features, features, get_backend("auto", None), Scratch()), tile)
    for i, j in rng.permutation(np.argwhere(tile))[:3]:
        within = sum(len(part) * mutual_info_score(part[:, i], part[:, j]) for part in np.split(X, bounds[1:-1]))
        assert_allclose(tile[i, j], within / len(X) / np.log(2), rtol=1e-5)


CUTS = {
    "one": [],
    "large": [4500],
    "mixed": [1, 64, 512, 4096, 8500, 8501, 8999],
    "small": list(range(450, 9000, 450)),
    "tiny": list(range(23, 9000, 23)),
}


@pytest.fixture(scope="module")
def values():
    """Features from absent to constant, in ascending order, so that some are listed and others nearly always set."""
    rng = np.random.default_rng(0)
    shares = np.concatenate([[0], np.geomspace(2e-4, 0.5, 280), np.linspace(0.5, 1, 19)])
    return rng.random((9000, 300)) < shares ** rng.uniform(0.7, 1.3, (9000, 1))


def scorer_of(values, cuts, **options):
    bits = Bits.from_codes(values.T.astype(np.int8)).take_features(np.arange(values.shape[1]))
    assert bits.stored[0].has_lists
    return Scorer(bits, np.array([0, *cuts, len(values)]), **options)


def tables_in_strata(values, cuts):
    """For each stratum: its size, the rows' and the columns' margins, and all pairs' shared samples."""
    for part in np.split(values.astype(float), cuts):
        ones = part.sum(axis=0)
        yield len(part), ones[:, None], ones[None], part.T @ part


@pytest.mark.parametrize("cuts", CUTS.values(), ids=CUTS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_way_to_score_gives_the_same_bits(values, cuts, shuffled):
    scorer = scorer_of(values, cuts)
    features = np.random.default_rng(1).permutation(300) if shuffled else np.arange(300)
    tile = scorer.score(features, features, get_backend("auto", None), Scratch())
    assert_array_equal(tile.ravel(), pair_scores(scorer, np.repeat(features, 300), np.tile(features, 300)))
    assert_array_equal(scorer.score(features, features, get_backend("numpy", None), Scratch()), tile)
    assert_array_equal(scorer.score(features[-3:], features, get_backend("auto", None), Scratch()), tile[-3:])
    nats = 0
    for n, a, b, both in tables_in_strata(values[:, features], cuts):
        cells = sum(xlogy(cell, cell) for cell in (both, a - both, b - both, n - a - b + both, n))
        nats += cells - sum(xlogy(margin, margin) for margin in (a, n - a, b, n - b))
    assert_allclose(tile, nats / len(values) / np.log(2), rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("cuts", CUTS.values(), ids=CUTS)
def test_listed_pairs_have_the_counts_and_measures_of_their_tables(values, cuts):
    scorer = scorer_of(values, cuts)
    source, target = np.random.default_rng(2).integers(1, 299, size=(2, 2000))
    source.sort()
    tables = [(n, a[source, 0], b[0, target], both[source, target]) for n, a, b, both in tables_in_strata(values, cuts)]
    (counted,), shared = scorer.counted, np.array([both for *_, both in tables]).T
    assert_array_equal(shared_counts(counted, source, counted, target, scorer.bounds), shared)
    assert_array_equal(shared_counts(counted, target, counted, source, scorer.bounds), shared)
    assert_array_equal(shared_totals(counted, source, counted, target), shared.sum(axis=1))
    measures = pair_measures(scorer, source, target)
    assert_array_equal(measures["n11"], shared.sum(axis=1))
    assert_allclose(measures["expected"], sum(a * b / n for n, a, b, _ in tables))
    alike = sum(both * (n - a - b + both) / n for n, a, b, both in tables)
    unlike = sum((a - both) * (b - both) / n for n, a, b, both in tables)
    assert_allclose(measures["odds_ratio"][unlike > 0], alike[unlike > 0] / unlike[unlike > 0])
