import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._utils.names import position_of, positions_of

TABLE = pd.DataFrame(
    {"rsid": ["rs1;rs2", "", "rs3", "rs3"], "members": [None, "b;x;y", "c", "d;a"], "symbol": ["b", "B", "C", None]},
    index=list("abcd"),
)


@pytest.mark.parametrize(
    ("wanted", "symbols", "rows"),
    [
        ("rs2", None, [0]),
        ("rs3", None, [2, 3]),
        (["y", "rs1", "d"], None, [0, 1, 3]),
        ("a", None, [0]),
        ("b", "symbol", [0]),
        (["C", "d", "a"], "symbol", [0, 2, 3]),
    ],
)
def test_a_feature_is_found_under_its_other_names(wanted, symbols, rows):
    assert positions_of(wanted, TABLE, "query", symbols).tolist() == rows


def test_names_that_fail_say_what_would_work():
    with pytest.raises(KeyError, match='gene_symbols="symbol"'):
        positions_of("C", TABLE, "query")
    with pytest.raises(KeyError, match="not in the data: '', 'rs'"):
        positions_of(["", "rs"], TABLE, "query")
    with pytest.raises(ValueError, match="Choose one of 'c', 'd'"):
        position_of("rs3", TABLE)


@pytest.mark.parametrize("tool", [mio.tl.network, mio.tl.mutual_info])
def test_gene_symbols_equal_renaming(adata, tool):
    adata.var["symbol"] = pd.Categorical(adata.var_names.str.upper())
    renamed = adata.copy()
    renamed.var_names = adata.var_names.str.upper()
    tool(adata, query=["G3", "G5"], gene_symbols="symbol")
    tool(renamed, query=["G3", "G5"])
    assert_frame_equal(mio.get.partners(adata, "G3", gene_symbols="symbol"), mio.get.partners(renamed, "G3"))
    if tool is mio.tl.network:
        assert_frame_equal(mio.get.edges(adata, gene_symbols="symbol"), mio.get.edges(renamed))
        assert mio.get.graph(adata, gene_symbols="symbol").edges == mio.get.graph(renamed).edges
    for plot, names in ((mio.pl.heatmap, ["G3", "G5", "G7"]), (mio.pl.partners, "G3")):
        ours, theirs = plot(adata, names, gene_symbols="symbol", show=False), plot(renamed, names, show=False)
        assert [t.get_text() for t in ours.get_yticklabels()] == [t.get_text() for t in theirs.get_yticklabels()]
    ax = mio.pl.network(adata, ["G3", "G5"], gene_symbols="symbol", show=False)
    assert [text.get_text() for text in ax.texts if text.get_bbox_patch()] == ["G3", "G5"]
