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
