import gzip
import json

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._io.frames import write_table
from mi_omics._io.outputs import Outputs

NAMES = ["=SUM(A1)", "<b>&", 'say "hi", then\ttab', "001", "NA", "é$x$", "-1", "two\nlines"]


@pytest.fixture
def network():
    X = np.random.default_rng(0).random((40, len(NAMES))) < 0.5
    return mio.network(mio.BinaryMatrix(X, var=pd.DataFrame({"kind": ["a", None] * 4}, index=NAMES)))


def read_text_table(path, separator):
    names = {"source": str, "target": str}
    return pd.read_csv(path, sep=separator, dtype=names, keep_default_na=False, float_precision="round_trip")


@pytest.mark.parametrize("name", ["e.tsv", "e.tsv.gz"])
def test_tsv_loses_nothing(network, tmp_path, name):
    network.write(tmp_path / name)
    assert_frame_equal(read_text_table(tmp_path / name, "\t"), network.edges, check_exact=True, check_dtype=False)
    record = json.loads((tmp_path / f"{name}.json").read_text())
    assert record == {"format_version": 1, "version": mio.__version__, "params": network.parameters}


def test_csv_keeps_formulas_as_text(network, tmp_path):
    network.write(tmp_path / "e.csv.gz")
    with gzip.open(tmp_path / "e.csv.gz") as file:
        edges = read_text_table(file, ",")
    assert {*edges["source"], *edges["target"]} == {"'" * (name[0] in "=-") + name for name in NAMES}
    assert edges["phi"].tolist() == network.edges["phi"].tolist()


def test_parquet(network, tmp_path):
    network.write(tmp_path / "e.parquet")
    assert_frame_equal(pd.read_parquet(tmp_path / "e.parquet"), network.edges, check_exact=True)
    assert json.loads(pq.read_schema(tmp_path / "e.parquet").metadata[b"mi_omics"])["params"]["top_k"] == 20


def test_graphml_opens_in_networkx_and_igraph(network, tmp_path):
    network.find_modules(min_size=1, fdr=None)
    network.write(tmp_path / "e.graphml")
    graph, first = nx.read_graphml(tmp_path / "e.graphml"), network.edges.iloc[0]
    assert list(graph) == NAMES
    assert graph.edges[first.source, first.target]["mi"] == first.mi
    assert graph.nodes["=SUM(A1)"].keys() >= {"kind", "count", "entropy", "module"}
    other = igraph.Graph.Read_GraphML(str(tmp_path / "e.graphml"))
    assert (other.vs["name"], other.ecount()) == (NAMES, len(network.edges))


def test_h5ad_is_what_the_tools_would_store(network, tmp_path):
    modules = network.find_modules(min_size=1, fdr=None)
    network.write(tmp_path / "e.h5ad")
    adata = anndata.read_h5ad(tmp_path / "e.h5ad")
    assert_frame_equal(mio.get.edges(adata), network.edges, check_exact=True)
    assert adata.var["mi_module"].tolist() == modules.tolist()
    assert adata.X.sum() == network.nodes["count"].sum()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "e.graphml").write_text("old")
    with pytest.raises(ValueError, match="control character"):
        mio.network(pd.DataFrame({"a\x01": [0, 1] * 4, "b": [0, 1] * 4})).write(tmp_path / "e.graphml")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("e.graphml", "old")]


def test_an_unknown_extension_lists_the_known_ones(network, tmp_path):
    with pytest.raises(ValueError, match=r"End it in one of \.tsv"):
        network.write(tmp_path / "e.xlsx")


def test_tsv_quotes_only_what_a_reader_could_not_split(tmp_path):
    X = pd.DataFrame({'5" end': [0, 1] * 4, '"b': [0, 1] * 4})
    mio.network(X).write(tmp_path / "e.tsv")
    assert (tmp_path / "e.tsv").read_text().splitlines()[1].startswith('5" end\t"""b"\t')
    assert read_text_table(tmp_path / "e.tsv", "\t").loc[0, ["source", "target"]].tolist() == list(X)


@pytest.mark.parametrize("n_rows", [0, 1, 2, 300])
def test_cells_of_any_length_and_empty_ones_keep_their_place(tmp_path, n_rows):
    rng = np.random.default_rng(n_rows)
    sizes = rng.choice([0, 1, 7, 63, 64, 65, 200], (n_rows, 3))
    rows = [["".join(rng.choice(list("ACGT"), size)) for size in row] for row in sizes]
    frame = pd.DataFrame(rows, columns=["a", "b", "c"], dtype=object)
    frame["c"] = frame["c"].where(frame["c"] != "", None)
    with Outputs() as outputs:
        write_table(frame, tmp_path / "table.tsv", {}, outputs)
    assert (tmp_path / "table.tsv").read_text() == "".join("\t".join(row) + "\n" for row in ["abc", *rows])
