"""Trees and collapsed nodes in an AnnData, against the same calls on a plain matrix."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mi_omics as mio

pytestmark = pytest.mark.filterwarnings("ignore:The samples fall into related groups")


@pytest.fixture
def frame():
    """Two groups of linked features, and copies of some. One name holds the character that joins members."""
    rng = np.random.default_rng(0)
    values = (rng.random((80, 2)) < 0.5).repeat(4, axis=1) ^ (rng.random((80, 8)) < 0.1)
    frame = pd.DataFrame(values, [f"s{k}" for k in range(80)], list("abcdefgh")).astype(np.float32)
    return frame.assign(**{"a2": frame["a"], "k;a": frame["a"], "f2": frame["f"]})


def drawn(data, names):
    return mio.pl.heatmap(data, names, show=False).images[0].get_array().filled(np.nan)


def test_a_collapsed_network_knows_its_members(frame, tmp_path):
    expected, adata = mio.network(frame, collapse=True, top_k=3), anndata.AnnData(frame)
    expected.find_modules()
    expected.write(tmp_path / "written.h5ad")
    mio.tl.network(adata, collapse=True, top_k=3)
    mio.tl.modules(adata)
    adata.write_h5ad(tmp_path / "stored.h5ad")
    for name in ("written", "stored"):
        stored = anndata.read_h5ad(tmp_path / f"{name}.h5ad")
        assert stored.var["mi_network_node"].tolist() == list("abcdefghaaf")
        assert stored.var["mi_module"].tolist() == expected.nodes["module"][list("abcdefghaaf")].tolist()
        assert_frame_equal(mio.get.edges(stored), expected.edges)
        assert dict(mio.get.graph(stored).nodes(data="members")) == expected.nodes["members"].to_dict()
        for subset in (stored, stored[:, 1:]):
            assert_frame_equal(mio.get.partners(subset, "a2"), mio.get.partners(expected, "a"))
    for collapsed in (stored, expected):
        assert_allclose(drawn(collapsed, ["a2", "b", "f2"]), drawn(mio.network(frame), ["a", "b", "f"]))


def test_genes_outside_the_mask_have_no_node_until_the_next_run(frame):
    adata = anndata.AnnData(frame)
    mio.tl.network(adata, collapse=True, mask_var=np.arange(11) > 0)
    assert adata.var["mi_network_node"].tolist() == ["", *"bcdefgh", "a2", "a2", "f"]
    mio.tl.network(adata)
    assert "mi_network_node" not in adata.var


def test_a_tree_is_stored_and_its_pairs_are_not_recounted_over_samples(frame):
    expected, adata = mio.network(frame, tree="infer", top_k=1), anndata.AnnData(frame)
    mio.tl.network(adata, tree="infer", top_k=1)
    assert_frame_equal(mio.get.edges(adata), expected.edges)
    assert adata.uns["mi_network"]["tree"] == expected.tree
    assert "mi_network_stratum" not in adata.obs
    shown = drawn(adata, list(frame))
    assert 0 < np.count_nonzero(~np.isnan(shown)) <= 2 * len(expected.edges)
    assert set(np.abs(shown[~np.isnan(shown)])) <= set(expected.edges["mi"])
    for name in frame:
        for partner, row in mio.get.partners(adata, name).iterrows():
            assert row["samples_n10"] == (frame[name] > frame[partner]).sum()


def test_partners_have_their_own_rsid(frame):
    matrix = mio.BinaryMatrix(frame, var=pd.DataFrame({"rsid": "rs_" + frame.columns}, frame.columns))
    found = mio.get.partners(mio.network(matrix), "rs_d")
    assert found["rsid"].tolist() == ("rs_" + found.index).tolist()
    assert not any(column.endswith("_rsid") for column in found)
