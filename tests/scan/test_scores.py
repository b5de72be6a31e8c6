import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mi_omics as mio
from tests.oracles import definition_mi, four_gram_mi, pair_mi, random_matrix

CLOSE = {"rtol": 2e-7, "atol": 1e-12}


@pytest.mark.parametrize("n_samples", [1, 2, 63, 64, 65, 511, 513, 4095, 4097, 9000])
@pytest.mark.parametrize("n_features", [1, 3, 65, 257, 513])
def test_agrees_with_the_four_gram_algorithm(n_samples, n_features):
    X = random_matrix(np.random.default_rng([n_samples, n_features]), n_samples, n_features)
    result = mio.mutual_info(X)
    assert result.dtype == np.float32
    assert_allclose(result, four_gram_mi(X), **CLOSE)
    assert_array_equal(result, result.T)
    assert (result >= 0).all()


def test_columns_beyond_one_tile():
    X = random_matrix(np.random.default_rng(0), 70, 2200)
    assert_allclose(mio.mutual_info(X), four_gram_mi(X), **CLOSE)


@pytest.mark.parametrize("density", [0, 0.001, 0.05, 0.5, 0.95, 0.999, 1])
def test_every_density(density):
    X = np.random.default_rng(1).random((5000, 150)) < density
    assert_allclose(mio.mutual_info(sp.csr_matrix(X)), four_gram_mi(X), **CLOSE)


@pytest.mark.parametrize("n_states", [2, 3, 5])
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("n_strata", [1, 4])
def test_agrees_with_stratum_wise_scikit_learn(n_states, missing, n_strata):
    rng = np.random.default_rng([n_states, n_strata, int(10 * missing)])
    X, strata = random_matrix(rng, 700, 140, n_states=n_states, missing=missing), rng.integers(n_strata, size=700)
    result = mio.mutual_info(X, categorical=n_states > 2, condition_on=strata if n_strata > 1 else None)
    assert_allclose(result, definition_mi(X, strata), **CLOSE)
    for i, j in [(0, 0), *rng.integers(140, size=(15, 2))]:
        assert result[i, j] == pytest.approx(pair_mi(X[:, i], X[:, j], strata), rel=2e-7, abs=1e-12)


def test_constants_and_independence_are_exactly_zero():
    X = np.array([[0, 1, 0, 0], [0, 1, 0, 1], [0, 1, 1, 0], [0, 1, 1, 1]] * 37 + [[0, 1, 0, 0], [0, 1, 0, 1]])
    result = mio.mutual_info(X)
    assert np.count_nonzero(result) == 2
    assert result[3, 3] == 1


def test_pairs_never_observed_together_score_zero():
    X = np.array([[1, np.nan], [0, np.nan], [np.nan, 1], [np.nan, 0]])
    assert_array_equal(mio.mutual_info(X), np.eye(2))


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_counts_stay_exact_past_float32(backend):
    n = 2**24 + 1001
    X = np.ones((n, 2), bool)
    X[:3, 0] = X[2:7, 1] = False
    edge = mio.network(X, backend=backend).edges.iloc[0]
    assert (edge.n11, edge.n10, edge.n01, edge.n00) == (n - 7, 4, 2, 1)
    cells, independent = np.array([n - 7, 4, 2, 1]), np.outer([n - 3, 3], [n - 5, 5]).ravel() / n
    expected = (cells * np.log2(cells / independent)).sum() / n
    assert mio.mutual_info(X, backend=backend)[0, 1] == pytest.approx(expected, rel=1e-6)
