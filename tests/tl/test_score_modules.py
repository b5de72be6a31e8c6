import anndata
import numpy as np
import pytest

import mi_omics as mio


def test_a_score_is_the_share_of_the_best_connected_genes_that_are_present(clustered, tmp_path):
    adata = mio.tl.score_modules(clustered, n_modules=3, n_genes=5, copy=True)
    module, edges = adata.var["mi_module"], mio.get.edges(adata).query("phi > 0")
    for number in "012":
        own = edges[(edges["source"].map(module) == number) & (edges["target"].map(module) == number)]
        hubs = own.melt("mi", ["source", "target"]).groupby("value")["mi"].sum().nlargest(5).index.tolist()
        assert adata.uns["mi_score"]["genes"][f"mi_score_{number}"] == hubs
        np.testing.assert_allclose(adata.obs[f"mi_score_{number}"], (adata[:, hubs].X.toarray() > 0).mean(axis=1))
    assert "mi_score_0" not in clustered.obs

    adata.write_h5ad(tmp_path / "cells.h5ad")
    fewer = anndata.read_h5ad(tmp_path / "cells.h5ad")[::2].copy()
    mio.tl.score_modules(fewer, n_modules=1, n_genes=5)
    assert fewer.obs.filter(like="mi_score").equals(adata.obs[["mi_score_0"]][::2])


@pytest.mark.filterwarnings("ignore")  # anndata's own, about lazy tables
def test_a_lazy_anndata_keeps_its_columns_and_gives_the_same_scores(clustered, example_data):
    lazy = anndata.experimental.read_lazy(example_data / "cells.h5ad")
    mio.tl.network(lazy, condition_on="depth", fdr=0.01)
    mio.tl.modules(lazy)
    mio.tl.score_modules(lazy)
    expected = mio.tl.score_modules(clustered, copy=True)
    assert lazy.var["mi_network_count"].tolist() == expected.var["mi_network_count"].tolist()
    for column in ("mi_network_stratum", "mi_score_0"):
        assert lazy.obs[column].tolist() == expected.obs[column].tolist()


def test_values_that_changed_are_not_scored(clustered):
    adata = clustered.copy()
    adata.X = adata.X.toarray() + 1
    with pytest.raises(ValueError, match="have changed"):
        mio.tl.score_modules(adata)


def test_scores_need_modules(adata):
    mio.tl.network(adata)
    with pytest.raises(KeyError, match=r"tl\.modules"):
        mio.tl.score_modules(adata)
