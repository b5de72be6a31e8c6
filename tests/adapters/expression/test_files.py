import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from pandas.testing import assert_frame_equal

import mi_omics as mio
from tests.adapters.samples import COUNTS, edges

OTHER = COUNTS.assign(gA=COUNTS["gA"].to_numpy()[::-1])


def expected(counts):
    return mio.network(counts > 0).edges.set_index(["source", "target"]).sort_index()["mi"]


def assert_network_of(result, counts):
    assert edges(result)["mi"].to_dict() == pytest.approx(expected(counts).to_dict())


def ten_x(folder, prefix, counts, types=("Gene Expression",) * 6):
    scipy.io.mmwrite(folder / f"{prefix}matrix.mtx", sp.coo_array(counts.T.to_numpy()))
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(counts.index))
    features = (f"ENSG{k}\t{name}\t{kind}\n" for k, (name, kind) in enumerate(zip(counts, types, strict=True)))
    (folder / f"{prefix}features.tsv").write_text("".join(features))


def test_the_matrix_that_is_named_is_read(cli, tmp_path):
    ten_x(tmp_path, "", COUNTS)
    scipy.io.mmwrite(tmp_path / "UniqueAndMult-EM.mtx", sp.coo_array(OTHER.T.to_numpy()))
    assert_network_of(cli("expression", tmp_path / "UniqueAndMult-EM.mtx"), OTHER)
    assert_network_of(cli("expression", tmp_path), COUNTS)


def test_one_of_several_samples_in_a_folder(cli, tmp_path):
    ten_x(tmp_path, "GSM1_a_", COUNTS)
    ten_x(tmp_path, "GSM1_a_2_", OTHER[:20])
    assert_network_of(cli("expression", tmp_path / "GSM1_a_matrix.mtx"), COUNTS)
    assert_network_of(cli("expression", tmp_path / "GSM1_a_2_matrix.mtx"), OTHER[:20])
    assert f"Give one of '{tmp_path}/GSM1_a_2_matrix.mtx'" in cli("expression", tmp_path).stderr


def test_a_table_of_counts_keeps_its_numbers(cli, tmp_path):
    COUNTS.T.to_csv(path := tmp_path / "GSM1_counts.txt.gz", sep="\t", index_label=False)
    assert_network_of(cli("expression", path), COUNTS)
    assert_network_of(result := cli("expression", path, "--threshold", 3), COUNTS - 3)
    assert "rows are features ('gA'" in result.stderr
    COUNTS.to_csv(path)
    assert_network_of(cli("expression", path, "--no-transpose"), COUNTS)


def test_feature_types(cli, tmp_path):
    ten_x(tmp_path, "", COUNTS, ["Gene Expression"] * 4 + ["Antibody Capture"] * 2)
    assert (
        "Warning: The features are of several types" in cli("expression", tmp_path, "-o", tmp_path / "all.h5ad").stderr
    )
    assert_network_of(result := cli("expression", tmp_path, "--feature-type", "gene expression"), COUNTS.iloc[:, :4])
    assert "Warning" not in result.stderr
    assert "from 'Gene Expression', 'Antibody" in cli("expression", tmp_path, "--feature-type", "Peaks").stderr
    with pytest.warns(UserWarning, match="several types.*mask_var"):
        mio.tl.network(anndata.read_h5ad(tmp_path / "all.h5ad"))


def test_symbols_and_filters_reach_an_h5ad_result(cli, adata, tmp_path):
    adata.var["symbol"], adata.layers["kept"] = adata.var_names.str.upper(), adata.X
    adata.write_h5ad(path := tmp_path / "in.h5ad")
    common = np.ravel((adata.X > 0).sum(axis=0) >= 50)
    options = ["--gene-symbols", "symbol", "--min-count", 50, "--query", adata.var["symbol"][common].iloc[0]]
    assert cli("expression", path, *options, "-o", tmp_path / "out.h5ad").exit_code == 0
    result = anndata.read_h5ad(tmp_path / "out.h5ad")
    assert (result.var_names.tolist(), "kept" in result.layers) == (adata.var_names[common].tolist(), True)
    mio.tl.network(adata, mask_var=common, query=options[-1], gene_symbols="symbol")
    assert_frame_equal(mio.get.edges(result), mio.get.edges(adata, gene_symbols="symbol"))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("copy", [False, True])
def test_a_view_of_a_backed_file(adata, tmp_path, dense, copy):
    adata.X = adata.X.toarray() if dense else adata.X
    adata.write_h5ad(tmp_path / "a.h5ad")
    backed, cells = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r"), adata.obs["batch"] == "a"
    view = backed[cells, 2:]
    result = mio.tl.network(view, copy=copy)
    wanted = mio.get.edges(mio.tl.network(adata[cells, 2:], copy=True))
    assert_frame_equal(mio.get.edges(result if copy else view), wanted)
    mio.tl.network(backed)
    assert_frame_equal(mio.get.edges(backed), mio.get.edges(mio.tl.network(adata, copy=True)))
    backed.file.close()


def test_changed_cells_are_warned_of(adata):
    mio.tl.mutual_info(adata)
    mio.tl.network(adata, mask_obs=adata.obs["batch"] == "a")
    assert len(mio.get.edges(adata[adata.obs["batch"] == "a"]))
    for read in (
        mio.get.edges,
        lambda data: mio.get.partners(data, "g1", key="mutual_info"),
        lambda data: mio.pl.heatmap(data, show=False),
    ):
        with pytest.warns(UserWarning, match=r"computed from (65|130) cells, but the data now has (25|50)"):
            read(adata[:50])


@pytest.fixture
def mdata(adata):
    mudata = pytest.importorskip("mudata")
    proteins = adata[::-1, 18:][:120].copy()
    proteins.X, proteins.var_names = proteins.X.toarray() + 5, ["g0", *(f"p{k}" for k in range(5))]
    return mudata.MuData({"atac": adata[:, :3].copy(), "rna": adata[:, :18].copy(), "prot": proteins})


@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:The inplace keyword", "ignore:.*(not unique|same name|Cannot join)"
)
class TestMuData:
    def test_one_modality(self, mdata):
        mio.tl.network(mdata, modality="rna", condition_on="batch")
        assert_frame_equal(
            mio.get.edges(mdata), mio.get.edges(mio.tl.network(mdata["rna"], condition_on="batch", copy=True))
        )
        with pytest.raises(ValueError, match=r"'atac', 'rna', 'prot'. Choose one or two"):
            mio.tl.network(mdata)

    def test_across_two_in_python_and_from_the_file(self, cli, adata, mdata, tmp_path):
        if writable := None not in adata.layers:  # anndata 0.13 lists X as a layer, which mudata 0.3 cannot write
            mdata.write(tmp_path / "m.h5mu")
        mio.tl.network(mdata, modality=["rna", "prot"], threshold={"prot": 5}, top_k=None)
        names = ["rna:g0", *adata.var_names[1:18], "prot:g0", *(f"p{k}" for k in range(5))]
        mi = pd.DataFrame(mio.mutual_info(adata.X[10:] > 0), names, names).iloc[:18, 18:].stack()
        found = mio.get.edges(mdata).set_index(["source", "target"])["mi"]
        assert found.to_dict() == pytest.approx(mi[mi > 0].to_dict(), abs=1e-6)
        assert not np.isnan(mio.pl.heatmap(mdata, ["g1", "g2"], show=False).images[0].get_array().filled(np.nan)[0, 1])
        if not writable:
            pytest.skip("this mudata cannot write files with this anndata")
        mdata.write(tmp_path / "result.h5mu")
        options = ["--modality", "rna,prot", "--threshold", "prot=5", "--all"]
        result = cli("expression", tmp_path / "m.h5mu", *options)
        assert edges(result)["mi"].to_dict() == pytest.approx(found.to_dict())
        assert "cells that a modality lacks (10)" in result.stderr
        assert cli("expression", tmp_path / "m.h5mu", *options, "-o", tmp_path / "out.h5ad").exit_code == 0
        assert len(mio.get.edges(anndata.read_h5ad(tmp_path / "out.h5ad"))) == len(found)
