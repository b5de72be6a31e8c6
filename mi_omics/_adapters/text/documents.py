"""Documents x terms."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import regex

from ..._io.decoding import lines, settle_charset
from ..._io.outputs import PathLike
from ..._io.sources import extension, opened, path_list
from ..._matrix.blocks import is_sparse
from ..._matrix.encoders import Thresholds
from ..._matrix.matrix import BinaryMatrix, from_bits
from ..._matrix.packing import pack
from ..._utils.arrays import Array
from ..._utils.checks import check_number, check_whole
from ..._utils.docstrings import documented
from ..._utils.messages import progress, warn
from ..matrix_market import read_matrix_market
from .corpus import Corpus
from .tokens import Document, Tokenising

if TYPE_CHECKING:
    from sklearn.feature_extraction.text import CountVectorizer

    from ..._utils.types import Sparse

    Vocabulary: TypeAlias = Sequence[str] | Mapping[str, int] | CountVectorizer

_UNSPACED_PHRASE = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]{5}")


@dataclass(frozen=True, kw_only=True)
class _TermLimits:
    """The options that leave out terms by their number of documents."""

    min_df: int | float = 1
    max_df: int | float = 1.0
    max_features: int | None = None

    def __post_init__(self) -> None:
        check_whole("max_features", self.max_features, least=1)
        for name in ("min_df", "max_df"):
            check_number(name, getattr(self, name), 0, 2**31 if isinstance(getattr(self, name), Integral) else 1)

    def kept(self, frequency: Array, n_documents: int) -> tuple[Array, dict[str, int]]:
        least, most = (
            limit if isinstance(limit, Integral) else limit * n_documents for limit in (self.min_df, self.max_df)
        )
        rare, common = frequency < least, (frequency > most) & (frequency >= least)
        within = np.flatnonzero(~rare & ~common)
        kept = np.sort(within[np.argsort(-frequency[within], kind="stable")[: self.max_features]])
        if not len(kept):
            raise ValueError(f"None of the {len(frequency):,} terms is left. Lower `min_df` or raise `max_df`.")
        return kept, {
            "terms in too few documents": int(rare.sum()),
            "terms in too many documents": int(common.sum()),
            "terms beyond the most frequent": len(within) - len(kept),
        }


@documented
def from_documents(
    documents: Iterable[Document] | Sparse,
    *,
    vocabulary: Vocabulary | None = None,
    obs: pd.DataFrame | None = None,
    lowercase: bool = True,
    stop_words: PathLike | Iterable[str] | None = None,
    ngram_range: tuple[int, int] = (1, 1),
    characters: bool = False,
    token_pattern: str | None = None,
    tokenizer: Callable[[str], Iterable[str]] | None = None,
    min_df: int | float = 1,
    max_df: int | float = 1.0,
    max_features: int | None = None,
) -> BinaryMatrix:
    """Find which terms occur in which documents.

    Parameters
    ----------
    documents
        An iterable of strings or of token lists, which is read once; or a documents x terms matrix.
    vocabulary
        For a matrix: its terms in order, a mapping from term to column, or the fitted scikit-learn vectorizer.
    obs
        One row per document, for ``condition_on``.
    {terms}

    Examples
    --------
    >>> from_documents(["Cats chase mice", "Dogs chase cats"]).var.index.tolist()
    ['cats', 'chase', 'dogs', 'mice']
    """
    tokenising = Tokenising(
        lowercase=lowercase,
        stop_words=stop_words,
        ngram_range=ngram_range,
        characters=characters,
        token_pattern=token_pattern,
        tokenizer=tokenizer,
    )
    limits = _TermLimits(min_df=min_df, max_df=max_df, max_features=max_features)
    if isinstance(documents, str | bytes | os.PathLike | pd.DataFrame | Mapping):
        raise TypeError(
            "`documents` must be an iterable of texts, such as a list or one column. For a file, use read_text."
        )
    if vocabulary is not None or is_sparse(documents):
        return _from_counts(documents, _ready_terms(documents, vocabulary, tokenising), limits, obs)
    if obs is None and isinstance(documents, pd.Series):
        obs = pd.DataFrame(index=documents.index)
    return _from_counts(*_count(documents, tokenising), limits, obs, tokenising.recorded())


@documented
def read_text(
    path: PathLike | Sequence[PathLike],
    *,
    text_column: str | None = None,
    vocabulary: PathLike | None = None,
    lowercase: bool = True,
    stop_words: PathLike | Iterable[str] | None = None,
    ngram_range: tuple[int, int] = (1, 1),
    characters: bool = False,
    token_pattern: str | None = None,
    tokenizer: Callable[[str], Iterable[str]] | None = None,
    min_df: int | float = 1,
    max_df: int | float = 1.0,
    max_features: int | None = None,
    delimiter: str | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a corpus as documents x terms.

    Parameters
    ----------
    path
        A file with one document a line, a folder with one a file, CSV, TSV or JSON Lines, or several of
        these; compressed or not. Or one Matrix Market file of counts.
    text_column
        The column or key that holds the documents, ``text`` by default. The others become ``obs``.
    vocabulary
        For Matrix Market: a file with one term a line, or a JSON mapping from term to column.
    {terms}
    delimiter
        Of a table. Found by default.
    {charset}
    """
    tokenising = Tokenising(
        lowercase=lowercase,
        stop_words=stop_words,
        ngram_range=ngram_range,
        characters=characters,
        token_pattern=token_pattern,
        tokenizer=tokenizer,
        charset=charset,
    )
    limits = _TermLimits(min_df=min_df, max_df=max_df, max_features=max_features)
    paths = path_list(path)
    if vocabulary is None and extension(paths[0]) != ".mtx":
        corpus = Corpus(paths, text_column, delimiter, charset)
        counts, terms = _count(corpus, tokenising)
        matrix = _from_counts(counts, terms, limits, corpus.obs(), tokenising.recorded())
        matrix.left_out |= corpus.left_out
        return matrix
    if vocabulary is None or len(paths) > 1:
        raise ValueError("A Matrix Market file is read alone, with the file of its terms as `vocabulary`.")
    counts, listed = read_matrix_market(paths[0], charset), _read_vocabulary(vocabulary, charset)
    if counts.shape[0] == len(listed) != counts.shape[1]:
        counts = counts.T
    return _from_counts(counts, _ready_terms(counts, listed, tokenising), limits, None)


def _read_vocabulary(path: PathLike, charset: str | None) -> Vocabulary:
    with opened(path) as source:
        terms = [line.strip() for line in lines(source, settle_charset(source, charset)) if line.strip()]
    try:
        return json.loads("".join(terms)) if extension(path) == ".json" else terms
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from None


def _ready_terms(counts: Sparse, vocabulary: Vocabulary | None, tokenising: Tokenising) -> list[str]:
    if tokenising != Tokenising(charset=tokenising.charset):
        raise ValueError(
            "A document-term matrix is tokenised already. Only `min_df`, `max_df` and `max_features` apply."
        )
    if vocabulary is None or len(getattr(counts, "shape", ())) != 2:
        raise ValueError("`vocabulary` and a document-term matrix go together. Give both, or give texts alone.")
    if hasattr(vocabulary, "get_feature_names_out"):
        vocabulary = vocabulary.get_feature_names_out()
    elif isinstance(vocabulary, Mapping):
        if set(vocabulary.values()) != set(range(len(vocabulary))):
            raise ValueError("As a mapping, `vocabulary` must give each term its own column number, from 0 up.")
        vocabulary = sorted(vocabulary, key=vocabulary.__getitem__)
    if len(vocabulary) != counts.shape[1]:
        raise ValueError(f"`vocabulary` has {len(vocabulary):,} terms, but the matrix has the shape {counts.shape}.")
    return [str(term) for term in vocabulary]


def _count(documents: Iterable[Document], tokenising: Tokenising) -> tuple[Sparse, list[str]]:
    from sklearn.feature_extraction.text import CountVectorizer

    n_documents, analyzer = 0, tokenising.analyzer()

    def checked(advance: Callable[[int], object]) -> Iterator[Document]:
        nonlocal n_documents
        for document in documents:
            if isinstance(document, bytes) or not isinstance(document, Iterable):
                raise TypeError(
                    f"Document {n_documents:,} is {document!r:.40}, not a string or a list of tokens. "
                    "Drop or convert it."
                )
            n_documents += 1
            advance(1)
            yield document

    vectorizer = CountVectorizer(analyzer=analyzer, binary=True, dtype=np.int32)
    with progress("Reading", unit="documents") as advance:
        try:
            counts = vectorizer.fit_transform(checked(advance))
        except ValueError as error:
            if "empty vocabulary" not in str(error):
                raise
            raise ValueError(
                f"No term was found in {n_documents:,} documents. A word needs two letters or digits, unless you set "
                "`token_pattern` or `characters=True`."
            ) from None
    terms = vectorizer.get_feature_names_out().tolist()
    by_default = not (tokenising.characters or tokenising.tokenizer or tokenising.token_pattern)
    if by_default and 2 * sum(bool(_UNSPACED_PHRASE.search(term)) for term in terms) > len(terms):
        warn("This script puts no spaces between words, so the terms are whole phrases. Set `characters=True`.")
    return counts, terms


def _from_counts(
    counts: Sparse,
    terms: list[str],
    limits: _TermLimits,
    obs: pd.DataFrame | None,
    recorded: Mapping[str, Any] | None = None,
) -> BinaryMatrix:
    import scipy.sparse as sp

    counts = sp.csr_array(counts, copy=recorded is None)  # SciPy sorts and sums entries in place
    if not (counts.data >= 0).all():
        raise ValueError("A document-term matrix holds counts or weights, but this one has negative or missing values.")
    present = counts > 0
    kept, left_out = limits.kept(np.bincount(present.indices, minlength=len(terms)), counts.shape[0])
    bits = pack(present[:, kept], Thresholds([0]))
    var = pd.DataFrame(index=[terms[k] for k in kept])
    return from_bits(bits, obs=obs, var=var, left_out=left_out, reader={**(recorded or {}), **vars(limits)})
