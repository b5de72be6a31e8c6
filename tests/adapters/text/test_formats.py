import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mi_omics as mio
from mi_omics._adapters.text import tokens
from mi_omics._adapters.text.tokens import Tokenising
from tests.adapters.samples import COUNTS, edges
from tests.oracles import dense

TERMS = ["zebra", "yak", "apple", "mango", "berry", "common"]
TOKENS = [np.repeat(TERMS, row).tolist() for row in COUNTS.to_numpy()]
TEXTS = [" ".join(tokens) for tokens in TOKENS]
BAGS = [[(k, n) for k, n in enumerate(row) if n] for row in COUNTS.to_numpy().tolist()]


def assert_clean(matrix, terms=TERMS):
    assert sorted(matrix.var.index) == sorted(terms)
    assert_array_equal(dense(matrix[:, terms]), COUNTS > 0)


def ris(tokens):
    keywords = "".join(f"KW  - {term} pie\n" for term in set(tokens))
    abstract = "\n".join(tokens[1:])
    return f"TY  - JOUR\nTI  - {tokens[0]}\nAU  - Doe, J.\nAB  - {abstract}\n{keywords}PY  - 2020/01/\nER  - \n"


def pubmed(number, tokens):
    headings = "".join(f"MH  - *{term.title()} Pie/genetics\n" for term in set(tokens))
    return (
        f"PMID- {number}\nDP  - 2020 Jan\nTI  - {tokens[0]}\nAB  - {(chr(10) + ' ' * 6).join(tokens[1:])}\n{headings}"
    )


FILES = {
    "empty_abstracts.csv": pd.DataFrame({"text": [*TEXTS, "", " "], "y": 1}).to_csv(index=False),
    "refs.ris": "Provider: a database\n\n" + "\n".join(map(ris, TOKENS)),
    "pubmed-set.txt": "\n".join(pubmed(k + 1, tokens) for k, tokens in enumerate(TOKENS)),
    "tokens.jsonl": "\n".join(json.dumps({"text": tokens}) for tokens in TOKENS),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_clean_corpus(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    assert_clean(mio.read_text(tmp_path / name))
    assert_clean(mio.read_text(tmp_path))


@pytest.mark.parametrize(("name", "tag"), [("refs.ris", "KW"), ("pubmed-set.txt", "mh")])
def test_the_keywords_of_records_stay_whole(tmp_path, name, tag):
    (tmp_path / name).write_text(FILES[name])
    assert_clean(matrix := mio.read_text(tmp_path / name, text_column=tag), [f"{term} pie" for term in TERMS])
    assert set(matrix.obs["year"]) == {2020}
    with pytest.raises(ValueError, match="Choose `text_column` from 'AB'"):
        mio.read_text(tmp_path / name, text_column="abstract")


def test_a_record_that_is_cut_off(tmp_path):
    (tmp_path / "a.ris").write_text(FILES["refs.ris"][:-20])
    with pytest.raises(ValueError, match="truncated"):
        mio.read_text(tmp_path / "a.ris")


def test_a_folder_of_tables_parquet_and_excel(cli, tmp_path):
    frame = pd.DataFrame({"text": TEXTS, "year": 2020})
    frame[:8].to_csv(tmp_path / "a.csv", index=False)
    frame[8:16].assign(text=TOKENS[8:16]).to_parquet(tmp_path / "b.parquet")
    frame[16:].to_excel(tmp_path / "c.xlsx", index=False)
    assert_clean(matrix := mio.read_text(tmp_path, text_column="text"))
    assert (set(matrix.obs["year"]), matrix.obs["file"].nunique()) == ({2020}, 3)
    assert "Read 8 samples" in cli("text", tmp_path / "b.parquet").stderr


@pytest.mark.parametrize("first_line", ["", "24\n"])
def test_the_files_of_gensim(cli, tmp_path, first_line):
    with (tmp_path / "corpus.mm").open("wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(COUNTS.to_numpy(float)))
    (tmp_path / "dict.txt").write_text(first_line + "".join(f"{TERMS.index(t)}\t{t}\t9\n" for t in sorted(TERMS)))
    assert_clean(mio.read_text(tmp_path / "corpus.mm", vocabulary=tmp_path / "dict.txt"))
    assert "its terms as --vocabulary" in cli("text", tmp_path / "corpus.mm").stderr


def test_words_of_one_character_in_segmented_chinese():
    words = ["猫", "狗", "天气", "学习", "山", "今天"]
    assert_clean(mio.from_documents(" ".join(np.repeat(words, row)) for row in COUNTS.to_numpy()), words)


def test_keywords_with_a_separator(cli, tmp_path):
    (tmp_path / "s.csv").write_text("Title,Author Keywords\nt,Gut  microbiome; r;\nt,covid-19; gut microbiome;R.\n")
    result = cli("text", tmp_path / "s.csv", "--text-column", "Author Keywords", "--separator", ";", "--matrix")
    assert result.stdout.splitlines()[0].split("\t")[1:] == ["covid-19", "gut microbiome", "r", "r."]
    assert "'r' and 'r.' differ only" in result.stderr


def test_a_label_in_two_unicode_forms_is_one_stratum(cli, tmp_path):
    labels = ["\u00e9", "e\u0301", "sky", "sky"] * 6
    pd.DataFrame({"text": TEXTS, "two": labels, "one": ["e", "e", "sky", "sky"] * 6}).to_csv(path := tmp_path / "a.csv")
    assert edges(cli("text", path, "--condition-on", "two")).equals(edges(cli("text", path, "--condition-on", "one")))


@pytest.mark.parametrize(
    ("documents", "vocabulary"),
    [
        (BAGS, dict(enumerate(TERMS))),
        ([dict(bag) for bag in BAGS], TERMS),
        ([Counter(tokens) | {"never": 0} for tokens in TOKENS], None),
        ([list(zip(TERMS, row, strict=True)) for row in COUNTS.to_numpy()], None),
        (COUNTS.to_numpy(), TERMS),
        (COUNTS.to_numpy().tolist(), TERMS),
        (COUNTS.set_axis(TERMS, axis=1), None),
    ],
)
def test_bags_of_words_and_dense_matrices(documents, vocabulary):
    assert_clean(mio.from_documents(documents, vocabulary=vocabulary))


@pytest.mark.parametrize(
    "documents", [BAGS, COUNTS.to_numpy(), COUNTS.to_numpy().tolist(), [{0: 1}], [{"text": "a b"}]]
)
def test_counts_without_their_terms_are_refused(documents):
    with pytest.raises((TypeError, ValueError), match="`vocabulary`"):
        mio.from_documents(documents)


def test_obs_is_matched_by_name():
    texts, obs = pd.Series(TEXTS, COUNTS.index), pd.DataFrame({"k": range(24)}, COUNTS.index)
    assert mio.from_documents(texts[:20], obs=obs[::-1]).obs.equals(obs[:20])
    assert mio.from_documents(texts, obs=obs[::-1].reset_index()).obs["k"].iloc[0] == 23
    with pytest.raises(ValueError, match="lacks the documents 's00'"):
        mio.from_documents(texts, obs=obs.rename({"s00": "x"}))


@pytest.mark.parametrize("seed", range(6))
def test_splitting_in_batches_equals_analysing_each_document(monkeypatch, seed):
    monkeypatch.setattr(tokens, "_CHARACTERS_AT_ONCE", 300)
    rng = np.random.default_rng(seed)
    letters = [*"aAbe_1  .'\n-<ΣΑİß猫é—\u00a0\u0301\u0338\u200d\x00", "\ud800"]
    texts = ["".join(letters[k] for k in rng.integers(len(letters), size=rng.integers(40))) for _ in range(200)]
    options = {"lowercase": bool(seed % 2), "stop_words": ["ab", "éa"]}
    matrix, analyse = mio.from_documents(texts, **options), Tokenising(**options).analyzer()
    assert [set(matrix.var.index[row > 0]) for row in dense(matrix)] == [set(analyse(text)) for text in texts]
    assert matrix.var.index.tolist() == sorted(matrix.var.index)
