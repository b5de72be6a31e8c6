"""Rare features kept as lists give what they give as bits, and what the definition gives."""

import pickle
import tracemalloc

import anndata
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.metrics import mutual_info_score

import mi_omics as mio
from mi_omics._backends import native, walk
from mi_omics._matrix import plane
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import bits_of

N_SAMPLES = 5000


def skewed(seed, n_states=2, missing=False, n_features=300):
    """From absent to nearly fixed, most of them rare, with some copies."""
    rng = np.random.default_rng(seed)
    shares = np.append([0, 0.99], 10 ** rng.uniform(-3.7, -1.2, n_features - 2))
    X = (rng.random((N_SAMPLES, n_features)) < shares) * rng.integers(1, n_states, (N_SAMPLES, n_features))
    X[:, 10:40] = X[:, 40:70] * (rng.random((N_SAMPLES, 30)) < np.linspace(0.5, 1.2, 30))
    X = X[:, rng.permutation(n_features)].astype(np.float32)
    if missing:
        X[rng.random(X.shape) < rng.choice([0, 0.002, 0.1], n_features, p=[0.9, 0.07, 0.03])] = np.nan
    return X


def both_forms(X, monkeypatch):
    listed = mio.BinaryMatrix(sp.csr_array(X), categorical=True)
    assert bits_of(listed).stored[0].has_lists
    yield listed
    monkeypatch.setattr(plane, "FEWEST_SAMPLES", 10**9)
    as_bits = mio.BinaryMatrix(X, categorical=True)
    assert not any(stored.has_lists for stored in bits_of(as_bits).stored)
    yield as_bits


@pytest.fixture(params=["auto", "walk"])
def small_tiles(request, monkeypatch):
    cheapest = native._cheapest
    monkeypatch.setattr(native.NumbaBackend, "tile_shape", (32, 96))
    if request.param == "walk":
        monkeypatch.setattr(
            native, "_cheapest", lambda a, b, n: "walk" if walk.is_possible(a, b) else cheapest(a, b, n)
        )


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(("n_states", "missing"), [(2, False), (2, True), (3, True)])
@pytest.mark.parametrize(
    "options",
    [
        {"top_k": 3},
        {"top_k": 3, "sign": "negative"},
        {"top_k": None, "min_mi": 1e-6, "query": [3, 4, 200]},
        {"top_k": 3, "condition_on": np.arange(N_SAMPLES) % 3},
        {"fdr": 0.05},
        {"fdr": 0.05, "condition_on": "depth", "collapse": True, "clr": True},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.filterwarnings("ignore:Samples differ")
def test_networks_are_the_same(n_states, missing, options, monkeypatch):
    ours, theirs = (
        mio.network(form, **options).edges for form in both_forms(skewed(0, n_states, missing), monkeypatch)
    )
    assert len(ours)
    assert_frame_equal(ours, theirs, check_exact=True)


@pytest.mark.usefixtures("small_tiles")
def test_best_partners_include_pairs_that_never_meet():
    X = skewed(1)
    full, kept = mio.mutual_info(sp.csc_array(X)), mio.mutual_info(sp.csc_array(X), top_k=5).toarray()
    np.fill_diagonal(full, 0)
    assert_array_equal(np.sort(kept)[:, -5:], np.sort(full)[:, -5:])
    i, j = np.nonzero(kept * (X.T @ X == 0))
    assert len(i) > 100
    expected = [mutual_info_score(X[:, a], X[:, b]) / np.log(2) for a, b in zip(i[:30], j[:30], strict=True)]
    assert_allclose(kept[i[:30], j[:30]], expected, rtol=1e-5)


@pytest.mark.parametrize("backend", ["numpy", "sparse"])
def test_other_backends_read_lists(backend):
    X, strata = sp.csr_array(skewed(2, missing=True, n_features=80)), np.arange(N_SAMPLES) % 3
    assert_array_equal(*(mio.mutual_info(X, condition_on=strata, backend=name) for name in (backend, "auto")))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array, sp.coo_array])
def test_rearranging(form):
    rng, X = np.random.default_rng(3), skewed(3, 3, missing=True)
    bits, codes = bits_of(mio.BinaryMatrix(form(X), categorical=True)), np.nan_to_num(X, nan=-1).T.astype(np.int8)
    features, groups = rng.permutation(300)[:100], rng.integers(4, size=N_SAMPLES)
    assert_array_equal(pickle.loads(pickle.dumps(bits)).to_codes(), codes)
    assert_array_equal(bits.take_features(features).to_codes(), codes[features])
    for samples in (rng.permutation(N_SAMPLES)[:size] for size in (0, 100, 4500)):
        assert_array_equal(bits.take_samples(samples).to_codes(), codes[:, samples])
    complete = Bits.from_codes(codes[:9].clip(0), 3)
    assert_array_equal(Bits.concatenate([complete, bits]).to_codes(), np.vstack([codes[:9].clip(0), codes]))
    assert_array_equal(bits.counts(np.array([7, 900, 4000]))[1, 1], (codes[:, 900:4000] == 2).sum(axis=1))
    assert_array_equal(bits.depth(), (codes > 0).sum(axis=0))
    assert_array_equal(bits.present_by_group(groups), (codes > 0) @ np.eye(4)[groups])
    assert_array_equal(Bits.from_planes(N_SAMPLES, 3, bits.planes).to_codes(), codes)
    assert_array_equal(mio.BinaryMatrix(form(X), categorical=True).to_anndata().X.toarray(), X)


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix])
def test_lists_from_disk_in_many_blocks(form, tmp_path):
    X = skewed(4)
    anndata.AnnData(form(X)).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    with mio._utils.resources.limited(max_memory="300kB"):
        bits = bits_of(mio.BinaryMatrix(backed.X))
    backed.file.close()
    assert bits.stored[0].has_lists
    assert_array_equal(bits.to_codes(), X.T)


@pytest.mark.parametrize("options", [{}, {"fdr": 0.05, "condition_on": "depth", "collapse": True}])
@pytest.mark.filterwarnings("ignore:Samples differ")
def test_no_plane_of_bits_is_built(options):
    X = sp.random_array((200_000, 4000), density=1e-4, format="csr", rng=0) > 0  # 100 MB as bits
    mio.network(X[:5000], top_k=2, **options)  # compiling allocates too
    tracemalloc.start()
    try:
        mio.network(X, top_k=2, max_memory="50MB", **options)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
