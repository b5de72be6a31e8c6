import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.oracles import random_matrix


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize("backend", ["numba", "numpy", "sparse", "torch"])
@pytest.mark.parametrize(("n_states", "missing", "n_strata"), [(2, 0, 1), (2, 0.1, 1), (2, 0, 3), (3, 0.1, 3)])
def test_backends_give_the_same_bits(backend, n_states, missing, n_strata):
    if backend == "torch":
        pytest.importorskip("torch")
    rng = np.random.default_rng(n_strata)
    matrix = mio.BinaryMatrix(random_matrix(rng, 900, 150, n_states=n_states, missing=missing), categorical=True)
    strata = rng.integers(n_strata, size=900)
    for options in ({}, {"top_k": 4}):
        ours, theirs = (mio.mutual_info(matrix, condition_on=strata, backend=b, **options) for b in ("auto", backend))
        assert (ours != theirs).sum() == 0


def test_torch_takes_tensors(torch):
    X = random_matrix(np.random.default_rng(0), 100, 9)
    tensor = torch.from_numpy(X)
    for form in (tensor.bool(), tensor.bfloat16(), tensor.clone().requires_grad_(), tensor.to_sparse()):
        assert_array_equal(mio.mutual_info(form, device="cpu"), mio.mutual_info(X))


def test_torch_counts_are_exact_under_autocast_and_low_precision(torch):
    X = np.random.default_rng(0).random((3000, 1200)) < 0.9
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu", dtype=torch.bfloat16):
            assert_array_equal(mio.mutual_info(X, backend="torch"), mio.mutual_info(X))
    finally:
        torch.set_float32_matmul_precision(before)


def test_a_missing_device_says_what_to_install(torch):
    with pytest.raises(ValueError, match="CUDA build of PyTorch"):
        mio.mutual_info(np.eye(2), backend="torch", device="cuda:99")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "mi_omics._backends.pytorch", raising=False)
    with pytest.raises(ImportError, match="pip install torch"):
        mio.mutual_info(np.eye(2), backend="torch")


def best_partners(seed):
    return mio.mutual_info(random_matrix(np.random.default_rng(seed), 600, 600), top_k=3, n_jobs=2).toarray()


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(best_partners, range(8))), list(map(best_partners, range(8))))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_calls_from_forked_workers():
    expected = list(map(best_partners, range(2)))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(best_partners, range(2)).get(120), expected)


@pytest.mark.parametrize("fits", [True, False])
def test_torch_uploads_once_and_sends_back_few_pairs(torch, monkeypatch, fits):
    from mi_omics._backends.pytorch import TorchBackend

    rng = np.random.default_rng(0)
    X = rng.random((5000, 400)) < 10 ** rng.uniform(-2.5, -0.5, 400)
    X[:, :50] |= X[:, 50:100]
    matrix, uploads, returned = mio.BinaryMatrix(sp.csr_array(X)), [], []
    upload, promising = TorchBackend._upload, TorchBackend.candidates

    def noted_promising(*arguments):
        found = promising(*arguments)
        returned.append(found[1])
        return found

    monkeypatch.setattr(TorchBackend, "tile_shape", (64, 64))
    monkeypatch.setattr(TorchBackend, "_free_memory", lambda _: 1e9 * fits)
    monkeypatch.setattr(TorchBackend, "_upload", lambda self, array: uploads.append(array) or upload(self, array))
    monkeypatch.setattr(TorchBackend, "candidates", noted_promising)
    monkeypatch.setattr(TorchBackend, "count", None)  # no whole tile may come back
    ours = mio.mutual_info(matrix, min_mi=0.005, backend="torch")
    assert (ours != mio.mutual_info(matrix, min_mi=0.005)).nnz == 0
    assert 50 < ours.nnz < 2 * sum(returned) < 4000
    assert not any(array.dtype == np.float64 for array in uploads)
    assert (sum(array.dtype == np.int32 for array in uploads) == 1) == fits  # the lists
