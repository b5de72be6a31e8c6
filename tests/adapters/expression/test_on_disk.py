import anndata
import numpy as np
import pytest
import scipy.sparse as sp
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._matrix import blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr", "ignore::anndata.ExperimentalFeatureWarning")
OPTIONS = [{"condition_on": "batch"}, {"layer": "more", "threshold": "median"}, {"layer": "more", "n_bins": 3}]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 8000)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("storage", ["backed", "lazy h5ad", "lazy zarr"])
def test_on_disk_equals_in_memory(adata, counts, tmp_path, form, storage):
    adata.X, adata.layers["more"] = form(counts), form(counts[::-1])
    path = tmp_path / f"a.{'zarr' if 'zarr' in storage else 'h5ad'}"
    (adata.write_zarr if "zarr" in storage else adata.write_h5ad)(path)
    if storage == "backed":
        stored = anndata.read_h5ad(path, backed="r")
    else:
        pytest.importorskip("dask")
        stored = anndata.experimental.read_lazy(path)
    for options in OPTIONS:
        mio.tl.network(stored, **options)
        assert_frame_equal(mio.get.edges(stored), mio.get.edges(mio.tl.network(adata, copy=True, **options)))
    mio.tl.modules(stored)
    assert "mi_module" in stored.var


@pytest.mark.parametrize("chunks", [(37, 24), (50, 7)])
def test_dask_arrays(adata, counts, chunks):
    dask_array = pytest.importorskip("dask.array")
    expected = mio.tl.mutual_info(adata, threshold="mean", copy=True).varp["mutual_info"]
    adata.X = dask_array.from_array(counts, chunks=chunks)
    mio.tl.mutual_info(adata, threshold="mean")
    assert np.array_equal(adata.varp["mutual_info"], expected)


def test_a_dask_array_with_chunks_of_unknown_size(counts):
    X = pytest.importorskip("dask.array").from_array(counts, chunks=(37, 24))
    expected = mio.mutual_info(counts[counts[:, 0] > 0] > 0)
    assert np.array_equal(mio.mutual_info(X[X[:, 0] > 0] > 0), expected)


def write_in_small_chunks(adata, path, zarr_format):
    import zarr

    if hasattr(anndata.settings, "zarr_write_format"):
        with anndata.settings.override(zarr_write_format=zarr_format):
            adata.write_zarr(path)
    elif zarr_format == 3:
        adata.write_zarr(path)
    else:
        pytest.skip("this anndata has no setting for Zarr 2")
    group = zarr.open_group(path, mode="r+", use_consolidated=False)["X"]
    for name in ("data", "indices", "indptr"):
        group.create_array(name, data=group[name][...], chunks=(10,), overwrite=True)
    zarr.consolidate_metadata(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix])
def test_a_sparse_zarr_matrix_that_lacks_a_chunk_is_refused(cli, adata, counts, tmp_path, zarr_format, form):
    adata.X = form(counts)
    write_in_small_chunks(adata, tmp_path / "a.zarr", zarr_format)
    for name in ("data", "indices", "indptr"):
        for number in range(3):
            (chunk,) = (tmp_path / "a.zarr/X" / name).rglob(str(number))
            away = chunk.rename(tmp_path / "away")
            result = cli("expression", tmp_path / "a.zarr")
            assert result.exit_code == 1
            assert f"lacks the chunk {chunk.relative_to(tmp_path / 'a.zarr')}," in result.stderr
            away.rename(chunk)


def test_chunks_that_zarr_leaves_out_because_they_are_zeros_are_no_loss(cli, adata, counts, tmp_path):
    counts[:25], counts[25:55] = 0, np.eye(24)[0]
    adata.X = sp.csr_matrix(counts)
    adata.write_h5ad(tmp_path / "a.h5ad")
    write_in_small_chunks(adata, tmp_path / "a.zarr", 2)
    assert not any((tmp_path / f"a.zarr/X/{name}/0").exists() for name in ("indices", "indptr"))
    assert cli("expression", tmp_path / "a.zarr").stdout == cli("expression", tmp_path / "a.h5ad").stdout != ""
