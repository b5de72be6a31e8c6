import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.oracles import dense, random_matrix

X = random_matrix(np.random.default_rng(0), 1100, 37)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.int64, np.float32, np.float64])
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_matrix, sp.csc_array, sp.coo_array, pd.DataFrame])
def test_every_form_and_type(form, dtype):
    assert_array_equal(dense(mio.BinaryMatrix(form(X.astype(dtype)))), X)


def test_views_and_read_only_arrays():
    frozen = X.astype(np.float16)
    frozen.flags.writeable = False
    assert_array_equal(dense(mio.BinaryMatrix(frozen[::-3, 1::2])), X[::-3, 1::2])


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_untidy_sparse_input_is_read_as_scipy_does_and_left_alone(form, index):
    data = np.array([0.5, 1, 0.5, 0, 1, -1, 1])  # halves that add up, an explicit zero, and entries that cancel
    arrays = [data, np.array([2, 0, 2, 1, 0, 0, 1], index), np.array([0, 3, 4, 7], index)]
    matrix = form((3, 3))
    matrix.data, matrix.indices, matrix.indptr = (array.copy() for array in arrays)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    assert_array_equal(dense(mio.BinaryMatrix(matrix)), matrix.toarray())
    assert_array_equal(matrix.indices, arrays[1])


def test_damaged_sparse_input_is_refused():
    matrix = sp.csr_array(np.eye(3))
    matrix.indices[1] = 7
    with pytest.raises(ValueError, match="damaged"):
        mio.mutual_info(matrix)


def test_every_way_to_say_missing():
    expected = np.array([[1, np.nan], [0, 1]])
    forms = [
        expected,
        sp.csr_array(expected),
        [[1, None], [0, 1]],
        np.ma.masked_equal([[1, 9], [0, 1]], 9),
        pd.DataFrame({"a": [True, False], "b": pd.array([None, True], "boolean")}),
    ]
    for form in forms:
        assert_array_equal(dense(mio.BinaryMatrix(form)), expected)


def test_categories_are_numbered_in_order():
    assert_array_equal(dense(mio.BinaryMatrix([[-1, 5], [0, np.nan]], categorical=True)), [[0, 2], [1, np.nan]])
    frame = pd.DataFrame({"colour": ["red", "blue", "green"], "size": ["s", None, "m"]})
    assert_array_equal(dense(mio.BinaryMatrix(frame, categorical=True)), [[2, 1], [0, np.nan], [1, 0]])
    signed = sp.csr_array(np.array([[-1, 0], [0, 1]]))
    assert_array_equal(dense(mio.BinaryMatrix(signed, categorical=True)), [[0, 1], [1, 2]])


def test_labels_survive_pickling():
    matrix = pickle.loads(pickle.dumps(mio.BinaryMatrix(pd.DataFrame({"a": [1, 0]}, index=["x", "y"]))))
    assert (matrix.shape, list(matrix.obs.index), list(matrix.var.index)) == ((2, 1), ["x", "y"], ["a"])
    assert mio.mutual_info(matrix)[0, 0] == 1


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ([[0, 2]], ValueError, "not binary: it holds the value 2"),
        (sp.csr_array([[0.5, 1]]), ValueError, "not binary: it holds the value 0.5"),
        ([[np.inf, 1]], ValueError, "not binary"),
        (np.zeros((0, 3)), ValueError, "empty: it has 0 samples"),
        (sp.csr_array((3, 0)), ValueError, "empty"),
        ([1, 0], ValueError, "samples x features"),
        (pd.DataFrame({"id": ["a"], "x": [1]}), TypeError, "'id' holds text"),
        (np.eye(2) * 1j, TypeError, "real numbers"),
    ],
)
def test_bad_matrices_are_named(bad, error, message):
    with pytest.raises(error, match=message):
        mio.mutual_info(bad)


def test_too_many_categories():
    with pytest.raises(ValueError, match="allows 16 distinct values"):
        mio.mutual_info(np.arange(40).reshape(20, 2), categorical=True)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_stored_zeros_among_rare_and_common_features_are_absent(index_type):
    X = sp.hstack([sp.random_array((5000, 10), density=share, rng=0) for share in (0.005, 0.5)], format="csr")
    X.data = X.data.round()
    X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
    np.testing.assert_array_equal(mio.BinaryMatrix(X).to_anndata().X.toarray(), X.toarray())
