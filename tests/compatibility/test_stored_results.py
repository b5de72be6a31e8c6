"""What a release stored still opens, plots and merges to the edges that it gave then."""

import json
from pathlib import Path

import anndata
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mi_omics as mio
from tests.compatibility.record import EDGE_FORMATS

RELEASES = sorted(Path(__file__).parent.glob("releases/*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
pytestmark = pytest.mark.filterwarnings("ignore:Variable names are not unique")


def each_stored(ending):
    found = [(release, file.name.removesuffix(ending)) for release in RELEASES for file in release.glob(f"*{ending}")]
    return pytest.mark.parametrize(("release", "name"), sorted(found), ids=lambda part: Path(part).name)


def read_edges(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".h5ad":
        return mio.get.edges(anndata.read_h5ad(path))
    if path.suffix == ".graphml":
        edges = nx.to_pandas_edgelist(nx.read_graphml(path))
        return edges.sort_values(["source", "target"], ignore_index=True)[sorted(edges.columns)]
    return pd.read_csv(path, sep="," if ".csv" in path.suffixes else "\t", converters={"source": str, "target": str})


def assert_same_edges(now, then):
    """The columns of then, with any new ones after them. Other CPUs and libraries may round the last digits."""
    assert len(then) > 5
    assert list(now.columns[: then.shape[1]]) == list(then.columns)
    assert_frame_equal(now[then.columns], then, check_dtype=False, check_column_type=False, rtol=1e-9, atol=1e-13)


@each_release
def test_slots_open_and_plot(release):
    adata = anndata.read_h5ad(release / "slots.h5ad")
    edges = read_edges(release / "slots.edges.tsv")
    assert_same_edges(mio.get.edges(adata), edges)
    assert mio.get.graph(adata).number_of_edges() == len(edges)
    gene = adata.var_names[1]
    for key in ("mi_network", "mutual_info", "best"):
        row = adata.varp[key][[1]]
        scores = np.delete(row.ravel() if isinstance(row, np.ndarray) else row.toarray().ravel(), 1)
        assert_allclose(mio.get.partners(adata, gene, n=2, key=key)["mi"], np.sort(scores)[:-3:-1], rtol=1e-6)
        assert mio.pl.partners(adata, gene, key=key, show=False).patches
        assert mio.pl.network(adata, key=key, show=False).texts
        drawn = mio.pl.heatmap(adata, key=key, show=False).images[0].get_array()
        assert np.ma.count_masked(drawn) == len(drawn)  # all but the diagonal: the data was recognised
        plt.close("all")
    mio.tl.modules(adata, key_added="again")
    assert adata.var["again"].notna().any()


@each_release
@pytest.mark.parametrize("ending", EDGE_FORMATS)
def test_edge_files_hold_what_is_written_today(release, ending, cli, example_data, tmp_path):
    path = tmp_path / f"edges.{ending}"
    as_then = ["--top-k", 1, "--modules", "--module-fdr", 1]
    assert cli("table", example_data / "pangenome.Rtab", *as_then, "-o", path).exit_code == 0
    now, then = read_edges(path), read_edges(release / path.name)
    assert_same_edges(now[then.columns] if ending == "graphml" else now, then)
    if (record := release / f"{path.name}.json").exists():
        now, then = (json.loads(file.read_text())["params"] for file in (tmp_path / record.name, record))
        assert now.keys() >= then.keys()


@each_stored(".mipack")
def test_packed_files_give_the_same_edges(release, name, cli, tmp_path):
    outputs = ["-o", tmp_path / "edges.tsv", "--plot", tmp_path / "edges.png"]
    assert cli("packed", release / f"{name}.mipack", "--top-k", 1, *outputs).exit_code == 0
    now, then = read_edges(tmp_path / "edges.tsv"), read_edges(release / f"{name}.edges.tsv")
    if (release.name, name) == ("0.1.0", "dosages"):  # its tests of dosages were approximate, or left out
        assert now["pvalue"].notna().all()
        then = then.assign(**{column: now[column] for column in ("pvalue", "qvalue", "neg_log10_pvalue")})
    assert_same_edges(now, then)


@each_stored(".1.shard")
def test_shards_merge_to_the_same_edges(release, name, cli, tmp_path):
    outputs = ["-o", tmp_path / "edges.tsv", "--plot", tmp_path / "edges.png"]
    assert cli("merge", *release.glob(f"{name}.*.shard"), *outputs).exit_code == 0
    assert_same_edges(read_edges(tmp_path / "edges.tsv"), read_edges(release / f"{name}.edges.tsv"))
