import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mi_omics as mio
from mi_omics._scan.small import small_matrix
from tests.oracles import random_matrix


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (512, 17), (1300, 200)])
@pytest.mark.parametrize("dtype", [bool, np.float32])
def test_the_same_bits_as_a_scan(form, shape, dtype):
    X = random_matrix(np.random.default_rng(0), *shape).astype(dtype)
    assert_array_equal(small_matrix(form(X)), mio.mutual_info(mio.BinaryMatrix(X)), strict=True)


@pytest.mark.parametrize("shape", [(30_000, 1), (20_000, 333), (40, 1500)])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_few_entries_give_the_same_bits_as_a_scan(shape, index):
    rng = np.random.default_rng(0)
    X = sp.csr_array(rng.random(shape) < 0.9 * rng.random(shape[1]) ** 30)
    X.indptr, X.indices = X.indptr.astype(index), X.indices.astype(index)
    assert_array_equal(small_matrix(X), mio.mutual_info(mio.BinaryMatrix(X)), strict=True)


@pytest.mark.parametrize(
    "X",
    [
        np.array([[1, np.nan], [0, 1]]),
        np.array([[1, 2], [0, 1]]),
        np.ma.masked_array(np.eye(2), np.eye(2)),
        np.zeros((0, 3)),
        np.ones(3),
        sp.csr_array(([1, 1], [0, 0], [0, 2]), shape=(1, 2)),
        sp.csr_array(([1, 0], [0, 1], [0, 2]), shape=(1, 2)),
    ],
)
def test_anything_else_is_left_to_the_scan(X):
    assert small_matrix(X) is None
