import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.oracles import dense

CLEAN = "sample,é,1e5,c\n001,1,0,3\nNA,0,,0\n1e5,1,1,0\n"
VALUES = [[1, 0, 1], [0, np.nan, 0], [1, 1, 0]]


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "t.csv.gz").write_bytes(content if isinstance(content, bytes) else content.encode())
        return mio.read_table(tmp_path / "t.csv.gz", **options)

    return call


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(";3", ";0,5").replace(";0\n", ";0,0\n"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "title": "My table\n" + CLEAN,
    "padded title": "My table,,,\n,,,\n" + CLEAN,
    "title with a comma": "Exported on May 5, 2024\n" + CLEAN,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "no corner, as R writes": CLEAN.removeprefix("sample,"),
    "blank corner": CLEAN.removeprefix("sample"),
    "full-width digits": CLEAN.replace(",1,", ",１,"),
    "words": CLEAN.replace(",1,", ",TRUE,").replace(",0", ",no").replace(",,", ",NA,"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, content):
    matrix = read(content)
    assert (matrix.obs.index.tolist(), matrix.var.index.tolist()) == (["001", "NA", "1e5"], ["é", "1e5", "c"])
    assert_array_equal(dense(matrix), VALUES)


def test_code_pages(read):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert read(CLEAN.encode("cp1252")).var.index[0] == "é"
    russian = CLEAN.replace("é", "белок").encode("cp1251")
    with pytest.raises(ValueError, match=r"line 1.*charset"):
        read(russian)
    assert read(russian, charset="cp1251").var.index[0] == "белок"


def test_a_row_of_totals_is_no_sample_if_it_adds_up(read):
    assert read(CLEAN + "Total,2,1,3\n").left_out == {"rows of totals": 1}
    with pytest.warns(UserWarning, match="'Total', is read as data"):
        assert read(CLEAN + "Total,2,0,3\n").shape == (4, 3)


def test_options(read):
    assert_array_equal(dense(read(CLEAN, transpose=True, missing="absent")), np.nan_to_num(VALUES).T)
    assert read("a,b\n1,0\n1,1\n").var.index.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match=r"names or counts.*row_names"):
        read("a,b\n17,0\n5,1\n")
    assert read("a,b\n17,0\n5,1\n", row_names=True).obs.index.tolist() == ["17", "5"]
    assert read("a,b\n17,0\n5,1\n", row_names=False).shape == (2, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-3], "line 4: this row has 3 cells"),
        (CLEAN.replace(",3", ",3,1"), "line 2: this row has 5 cells"),
        (CLEAN.replace(",3", ",-3"), "line 2: column 'c' holds '-3'"),
        (CLEAN.replace(",3", ",high"), "line 2: column 'c' holds 'high'"),
        (CLEAN.replace("NA", '"NA'), "line 3: a quoted value does not close"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        ("x,1,0,1\ny,0,0,1\n", "has no header"),
        ("a;b,c\nx;1,0\n", "Say which with `delimiter`"),
        (CLEAN.replace("NA", ""), "line 3: this row has no name"),
        (b"sample,\xe9,b\nJos\xc3\xa9,1,0\n", "line 1: this is not UTF-8"),
        ("sample,a\n", "has no values"),
        ("", "is empty"),
        (b"PK\x03\x04....", "Save it as CSV"),
    ],
    ids=range(13),
)
def test_bad_files_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("index", [True, False])
def test_parquet(tmp_path, index):
    frame = pd.DataFrame({"sample": ["001", "NA", "1e5"], "a": [True, False, True], "b": [0, None, 1], "c": [3, 0, 0]})
    (frame.set_index("sample") if index else frame).to_parquet(tmp_path / "t.parquet")
    matrix = mio.read_table(tmp_path / "t.parquet")
    assert matrix.obs.index.tolist() == ["001", "NA", "1e5"]
    assert_array_equal(dense(matrix), VALUES)


@pytest.mark.parametrize("more", [("", ""), (',"No. isolates","QC"', ',"1",""')], ids=["Panaroo", "Roary"])
def test_gene_presence_absence(read, more):
    matrix = read(
        f'"Gene","Non-unique Gene name","Annotation"{more[0]},"i1","i2"\n'
        f'"dnaA","","initiator, protein"{more[1]},"i1_001;i1_002",""\n"group_1","",""{more[1]},"0","i2_007"\n'
    )
    assert matrix.obs.index.tolist() == ["i1", "i2"]
    assert matrix.var.loc["dnaA", "Annotation"] == "initiator, protein"
    assert_array_equal(dense(matrix), np.eye(2))


def test_a_real_rtab(data):
    path = data / "presence_absence/pyseer_pneumococcus.Rtab.gz"
    expected = pd.read_csv(path, sep="\t", index_col=0).iloc[:, :-1].T
    assert expected.shape == (1837, 1499)
    assert_array_equal(dense(mio.read_table(path)), expected)
