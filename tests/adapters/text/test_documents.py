import gzip
import json
import unicodedata

import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from sklearn.feature_extraction.text import CountVectorizer

import mi_omics as mio
from tests.oracles import dense

DOCUMENTS = ["The cat sat; the cat ran.", '"Dogs", she said, ran_far 42 times', "A cat and the Dogs", "the end"]


def assert_same(matrix, vectorizer, documents=DOCUMENTS):
    counts = vectorizer.fit_transform(documents)
    assert matrix.var.index.tolist() == vectorizer.get_feature_names_out().tolist()
    assert_array_equal(dense(matrix), counts.toarray() > 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lowercase": False},
        {"stop_words": "english", "ngram_range": (1, 2)},
        {"stop_words": ["cat"]},
        {"min_df": 2},
        {"min_df": 0.3, "max_df": 2},
        {"max_df": 0.5},
        {"max_features": 3},
        {"token_pattern": r"[a-z]+"},
        {"tokenizer": str.split, "token_pattern": None},
    ],
)
def test_agrees_with_scikit_learn(options):
    assert_same(mio.from_documents(iter(DOCUMENTS), **options), CountVectorizer(binary=True, **options))


def test_token_lists():
    assert mio.from_documents([["New York", "a"], ["a"]]).var.index.tolist() == ["a", "new york"]


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_marks_stay_inside_their_words(form):
    terms = mio.from_documents([unicodedata.normalize(form, "¿Qué año? हिन्दी भाषा Tiếng")]).var.index
    assert set(terms) == {"qué", "año", "हिन्दी", "भाषा", "tiếng"}


def test_characters():
    poems = ["床前明月光，疑是地上霜。", "明月出天山"]
    with pytest.warns(UserWarning, match="characters=True"):
        mio.from_documents(poems)
    matrix = mio.from_documents(poems, characters=True, ngram_range=(1, 2), min_df=2)
    assert matrix.var.index.tolist() == ["明", "明月", "月"]
    assert "光疑" not in mio.from_documents(poems, characters=True, ngram_range=(2, 2)).var.index


def test_a_ready_matrix(tmp_path):
    vectorizer = CountVectorizer()
    counts = vectorizer.fit_transform(DOCUMENTS)
    for vocabulary in (vectorizer, vectorizer.vocabulary_, vectorizer.get_feature_names_out()):
        assert_same(mio.from_documents(counts, vocabulary=vocabulary, min_df=2), CountVectorizer(min_df=2))
    (tmp_path / "terms.txt").write_text("\n".join(vectorizer.get_feature_names_out()))
    for stored in (counts, counts.T):
        scipy.io.mmwrite(tmp_path / "m.mtx", stored)
        assert_same(mio.read_text(tmp_path / "m.mtx", vocabulary=tmp_path / "terms.txt"), vectorizer)
    (tmp_path / "m.mtx").write_text("".join((tmp_path / "m.mtx").read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(ValueError, match="truncated"):
        mio.read_text(tmp_path / "m.mtx", vocabulary=tmp_path / "terms.txt")


FRAME = pd.DataFrame({"year": [1990, 1990, 2000, 2000], "Body": DOCUMENTS, "code": ["001", "NA", "001", "7"]})
TABLES = {
    "a.csv": FRAME.to_csv(index=False).encode(),
    "b.csv.gz": gzip.compress(("Title\n\n" + FRAME.to_csv(index=False, sep=";")).encode("utf-16")),
    "quoted.tsv": FRAME.to_csv(index=False, sep="\t").encode(),
    "plain.tsv": "\n".join("\t".join(map(str, row)) for row in [FRAME.columns, *FRAME.to_numpy()]).encode(),
    "a.jsonl": "\n\n".join(map(json.dumps, FRAME.to_dict("records"))).encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_and_json_lines(tmp_path, name):
    (tmp_path / name).write_bytes(TABLES[name])
    matrix = mio.read_text(tmp_path / name, text_column="body")
    assert_same(matrix, CountVectorizer())
    assert matrix.obs.to_dict("list") == FRAME[["year", "code"]].to_dict("list")
    with pytest.raises(ValueError, match="`text_column`"):
        mio.read_text(tmp_path / name)


def test_a_table_of_one_column(tmp_path):
    FRAME[["Body"]].to_csv(tmp_path / "a.csv", index=False)
    assert_same(mio.read_text(tmp_path / "a.csv", text_column="Body"), CountVectorizer())


def test_lines_and_folders(tmp_path):
    (tmp_path / "lines.txt").write_text("\r\n\r\n".join(DOCUMENTS))
    matrix = mio.read_text(tmp_path / "lines.txt")
    assert_same(matrix, CountVectorizer())
    assert matrix.left_out == {"blank lines": 3}
    (tmp_path / "corpus").mkdir()
    for name, text in {".hidden": "x", **dict(enumerate(DOCUMENTS))}.items():
        (tmp_path / "corpus" / f"{name}.txt").write_text(text.replace(" ", "\n"))
    assert_same(mio.read_text(tmp_path / "corpus"), CountVectorizer())


def test_bad_input_is_named(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"text": "one two"}\n{"text": "thr')
    with pytest.raises(ValueError, match=r"line 2.*truncated"):
        mio.read_text(tmp_path / "a.jsonl")
    with pytest.raises(TypeError, match="use read_text"):
        mio.from_documents("corpus.txt")
    with pytest.raises(TypeError, match="Document 1 is nan"):
        mio.from_documents(["one", float("nan")])
    with pytest.raises(ValueError, match="No term was found in 2 documents"):
        mio.from_documents(["a", ""])
    with pytest.raises(ValueError, match="Lower `min_df`"):
        mio.from_documents(DOCUMENTS, min_df=9)


def test_real_corpora(data):
    quijote = mio.read_text(data / "text/quijote_es_paragraphs.txt")
    assert quijote.shape[0] == 5192
    assert (
        mio.get.partners(mio.network(quijote, query="dulcinea", condition_on="depth"), "dulcinea").index[0] == "toboso"
    )
    assert mio.read_text(data / "text/tang_poems_zh.txt", characters=True).var.index.str.len().max() == 1
