import tracemalloc
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import mi_omics as mio
from tests.oracles import definition_mi, select

CLOSE = {"rtol": 2e-7, "atol": 1e-12}


def test_the_slots(adata, counts):
    assert mio.tl.mutual_info(adata) is None
    expected = definition_mi(counts > 0)
    assert_allclose(adata.varp["mutual_info"], expected, **CLOSE)
    assert_array_equal(adata.var["mutual_info_count"], (counts > 0).sum(axis=0))
    assert_allclose(adata.var["mutual_info_entropy"], expected.diagonal(), atol=1e-12)
    assert adata.uns["mutual_info"]["format_version"] == 1
    assert adata.uns["mutual_info"]["params"]["threshold"] == 0
    assert_array_equal(adata.X.toarray(), counts)


def test_copy_and_views(adata):
    assert "x" in mio.tl.mutual_info(adata, copy=True, key_added="x").varp
    view = adata[:50, :5]
    with pytest.warns(anndata.ImplicitModificationWarning):
        mio.tl.mutual_info(view)
    assert_allclose(view.varp["mutual_info"], definition_mi(adata.X[:50, :5].toarray() > 0), **CLOSE)
    assert not adata.varp
    assert not adata.uns


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("threshold", [1.5, -0.5, "mean", "median", np.arange(24) / 8 - 1])
def test_thresholds_over_the_masked_cells(adata, counts, form, threshold):
    values = np.where(counts == 2, -1, counts)
    values[::9, 3] = np.nan
    adata.layers["other"], cells = form(values), np.arange(130) < 100
    mio.tl.mutual_info(adata, layer="other", threshold=threshold, mask_obs=cells)
    values = values[cells].astype(float)
    limit = getattr(np, f"nan{threshold}")(values, axis=0) if isinstance(threshold, str) else threshold
    assert_allclose(
        adata.varp["mutual_info"], definition_mi(np.where(np.isnan(values), np.nan, values > limit)), **CLOSE
    )


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("n_bins", [2, 3, 5])
def test_bins_are_zero_and_then_quantiles(adata, counts, form, n_bins):
    states = (counts > 0).astype(float)
    for state, column in zip(states.T, counts.T, strict=True):
        for cut in np.quantile(column[column > 0], np.arange(1, n_bins - 1) / (n_bins - 1), method="inverted_cdf"):
            state += column > cut
    adata.X = form(counts)
    mio.tl.mutual_info(adata, n_bins=n_bins, condition_on="batch")
    assert_allclose(adata.varp["mutual_info"], definition_mi(states, adata.obs["batch"].cat.codes), **CLOSE)


def test_masks_give_a_csr_over_all_genes_and_depth_comes_before_them(adata, counts):
    adata.var["wanted"] = genes = np.arange(24) % 3 > 0
    mio.tl.mutual_info(adata, mask_var="wanted", condition_on="depth", condition_bins=99)
    expected = definition_mi(counts > 0, (counts > 0).sum(axis=1)) * np.outer(genes, genes) * (1 - np.eye(24))
    assert_allclose(adata.varp["mutual_info"].toarray(), expected, **CLOSE)

    cells = np.arange(130) > 20
    mio.tl.mutual_info(adata, mask_var=genes, mask_obs=cells, condition_on=np.arange(130) % 3, query="g4", top_k=2)
    full = mio.mutual_info(counts[cells] > 0, condition_on=np.arange(130)[cells] % 3)
    assert_array_equal(
        adata.varp["mutual_info"].toarray(), select(full, 2, allowed=np.outer(genes, genes), choosers=[4])
    )
    mio.tl.mutual_info(adata)
    assert "mutual_info_stratum" not in adata.obs


def test_scaled_data_uses_raw_and_says_so():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata = sc.datasets.pbmc68k_reduced()
    with pytest.warns(UserWarning, match=r"Using \.raw"):
        mio.tl.mutual_info(adata)
    assert_array_equal(adata.varp["mutual_info"], mio.mutual_info(adata.raw.X > 0))
    assert adata.uns["mutual_info"]["params"]["use_raw"] is True


def test_raw_is_matched_by_gene_and_never_used_unasked_for_counts(adata, counts):
    adata.raw = adata.copy()
    adata = adata[:, [5, 2]].copy()
    adata.X = sp.csr_matrix(counts[:, :2])
    mio.tl.mutual_info(adata)
    assert_array_equal(adata.varp["mutual_info"], mio.mutual_info(counts[:, :2] > 0))
    mio.tl.mutual_info(adata, use_raw=True, threshold=[0, 1])
    assert_array_equal(adata.varp["mutual_info"], mio.mutual_info(counts[:, [5, 2]] > [0, 1]))


@pytest.mark.parametrize("tool", [mio.tl.mutual_info, mio.tl.network])
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"layer": "count"}, KeyError, "no layer 'count'; the layers are 'scaled'"),
        ({"layer": "scaled"}, ValueError, "negative values.*`threshold=0`"),
        ({"use_raw": True}, ValueError, "there is no .raw"),
        ({"threshold": [1, 2]}, ValueError, "one for each of the 24 genes"),
        ({"mask_var": "nope"}, KeyError, "names the column 'nope'"),
        ({"mask_var": np.arange(24)}, ValueError, "must hold 24 booleans"),
        ({"mask_obs": np.zeros(130, bool)}, ValueError, "The matrix is empty"),
        ({"mask_var": np.arange(24) > 0, "query": "g0"}, ValueError, "outside `mask_var`"),
        ({"max_memory": 3000}, MemoryError, "the limit is 3 KB"),
        ({"key_added": "a/b"}, ValueError, "without '/'"),
    ],
)
def test_errors_leave_the_anndata_unchanged(adata, counts, tool, options, error, message):
    adata.layers["scaled"] = counts - 1
    with pytest.raises(error, match=message):
        tool(adata, **options)
    assert (len(adata.varp), len(adata.uns), adata.var.shape[1], adata.obs.shape[1]) == (0, 0, 0, 1)


def test_binarize(adata, counts):
    mio.pp.binarize(adata, threshold=1)
    assert_array_equal(adata.layers["binary"].toarray(), counts > 1)


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_everything_survives_writing_and_subsetting(adata, tmp_path, form):
    mio.tl.mutual_info(adata, query=["g1", "g2"], threshold=np.zeros(24))
    mio.tl.network(adata, top_k=4, condition_on=["batch", "depth"], clr=True)
    mio.tl.modules(adata)
    edges = mio.get.edges(adata)
    getattr(adata, f"write_{form}")(tmp_path / "a")
    loaded = getattr(anndata, f"read_{form}")(tmp_path / "a")
    assert_frame_equal(mio.get.edges(loaded), edges, check_exact=True)
    assert_frame_equal(
        mio.get.partners(loaded, "g1", key="mutual_info"), mio.get.partners(adata, "g1", key="mutual_info")
    )
    subset = loaded[:, ::-2]
    expected = edges[edges["source"].isin(subset.var_names) & edges["target"].isin(subset.var_names)]
    assert_frame_equal(mio.get.edges(subset), expected.reset_index(drop=True))
    assert mio.get.graph(subset).number_of_edges() == subset.varp["mi_network"].nnz / 2 == len(expected)


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_repeated_gene_names_stay_apart(adata):
    expected = mio.get.edges(mio.tl.network(adata, copy=True)).replace({"g1": "g0-1"})
    adata.var_names = ["g0", "g0", *adata.var_names[2:]]
    mio.tl.network(adata)
    assert_frame_equal(mio.get.edges(adata), expected)
    assert_frame_equal(mio.get.partners(adata[:, 1:], "g0-1", None), mio.get.partners(adata, "g0-1", None).drop("g0"))


def test_getters_explain_themselves(adata):
    mio.tl.mutual_info(adata)
    with pytest.raises(KeyError, match=r"Run mi_omics\.tl\.network"):
        mio.get.edges(adata)
    from_matrix = mio.get.partners(adata, "g3", 5)
    mio.tl.network(adata)
    assert mio.get.partners(adata, "g3", 5).index.equals(from_matrix.index)
    adata.var_names = adata.var_names.str.upper()
    with pytest.raises(ValueError, match="renamed"):
        mio.get.edges(adata)
    adata.uns["mi_network"]["format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade"):
        mio.get.edges(adata)


def test_modules_are_the_planted_ones_and_seeded(clustered):
    markers = clustered.var["mi_module"].iloc[:45]
    assert pd.crosstab(markers, markers.index.str[0]).max().tolist() == [15, 15, 15]
    assert markers.nunique() == 3
    assert mio.tl.modules(clustered, copy=True).var["mi_module"].equals(clustered.var["mi_module"])
    adata = clustered.copy()
    sc.tl.score_genes(adata, adata.var_names[adata.var["mi_module"] == markers["A1"]])
    assert adata.obs.groupby("cell_type", observed=True)["score"].mean().idxmax() == "A"


def test_pbmc_markers_fall_in_separate_modules(data):
    adata = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad")
    mio.tl.network(adata, condition_on="depth", fdr=0.05)
    mio.tl.modules(adata)
    markers = [["MS4A1", "CD79A", "CD79B"], ["GNLY", "NKG7", "GZMB"], ["CD14", "S100A8", "FCN1"]]
    modules = [set(adata.var.loc[genes, "mi_module"]) for genes in markers]
    assert [len(found) for found in modules] == [1, 1, 1]
    assert len(set.union(*modules)) == 3


def test_all_pbmc_genes_in_under_a_gigabyte(data, tmp_path):
    adata = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad")
    tracemalloc.start()
    mio.tl.mutual_info(adata, top_k=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9
    adata.write_h5ad(tmp_path / "a.h5ad")
    loaded = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert (loaded.varp["mutual_info"] != adata.varp["mutual_info"]).nnz == 0
    assert mio.get.partners(loaded, "MS4A1").index[0] == "CD79A"
