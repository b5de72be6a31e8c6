"""Documents x terms."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import regex

from ..._io.outputs import PathLike
from ..._io.sources import path_list
from ..._matrix.encoders import Thresholds
from ..._matrix.matrix import BinaryMatrix, Meaning, changed, from_bits, keeps_remarks
from ..._matrix.packing import pack
from ..._options import gathered
from ..._presets import takes_preset
from ..._utils.arrays import Array
from ..._utils.checks import check_choice, check_number, check_whole
from ..._utils.docstrings import documented
from ..._utils.messages import listing, warn
from ..._utils.names import composed, warn_of_twins
from ..matrix_market import is_matrix_market, read_matrix_market
from .corpus import Corpus
from .tokens import Document, Tokenising, count_terms
from .vocabulary import counted, is_matrix, read_vocabulary

if TYPE_CHECKING:
    from ..._utils.types import Preset, Sparse, Values
    from .prose import Unit
    from .vocabulary import Vocabulary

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


@keeps_remarks
@documented
def from_documents(
    documents: Iterable[Document] | Iterable[Iterable[tuple[int, float]]] | Values,
    *,
    vocabulary: Vocabulary | None = None,
    obs: pd.DataFrame | None = None,
    lowercase: bool = True,
    stop_words: PathLike | Iterable[str] | None = None,
    ngram_range: tuple[int, int] = (1, 1),
    characters: bool = False,
    token_pattern: str | None = None,
    tokenizer: Callable[[str], Iterable[str]] | None = None,
    separator: str | None = None,
    min_df: int | float = 1,
    max_df: int | float = 1.0,
    max_features: int | None = None,
) -> BinaryMatrix:
    """Find which terms occur in which documents.

    Parameters
    ----------
    documents
        An iterable, which is read once, of strings, token lists or bags of words: dicts or lists of
        ``(term, count)``, or of ``(id, count)`` as in gensim. Or a documents x terms matrix or DataFrame.
    vocabulary
        For a matrix or ids: the terms in order, a mapping between terms and columns such as a gensim
        dictionary, or the fitted scikit-learn vectorizer.
    obs
        One row per document, for ``condition_on``. Matched by name if both it and ``documents`` have names.
    {terms}

    Examples
    --------
    >>> from_documents(["Cats chase mice", "Dogs chase cats"]).var.index.tolist()
    ['cats', 'chase', 'dogs', 'mice']
    """
    tokenising = gathered(Tokenising, locals())
    limits = _TermLimits(min_df=min_df, max_df=max_df, max_features=max_features)
    is_frame = isinstance(documents, pd.DataFrame)
    if isinstance(documents, str | bytes | os.PathLike | Mapping) or (
        isinstance(documents, pd.DataFrame) and not all(map(pd.api.types.is_numeric_dtype, documents.dtypes))
    ):
        raise TypeError(
            "`documents` must be an iterable of texts, such as a list or one column. For a file, use read_text."
        )
    given: Any = documents
    if isinstance(documents, pd.Series | pd.DataFrame):
        obs = _matched(obs, given.index)
    if is_frame and vocabulary is None:
        vocabulary = given.columns
    if vocabulary is not None or is_matrix(given):
        return _from_counts(*_ready(given, vocabulary, tokenising), limits, obs)
    tokenising, given = tokenising.with_language_of(given)
    return _from_counts(*_count(given, tokenising), limits, obs, tokenising)


@takes_preset
@keeps_remarks
@documented
def read_text(
    path: PathLike | Sequence[PathLike],
    *,
    preset: Preset | None = None,
    text_column: str | None = None,
    unit: Unit = None,
    drop_boilerplate: bool = False,
    vocabulary: PathLike | None = None,
    lowercase: bool = True,
    stop_words: PathLike | Iterable[str] | None = None,
    ngram_range: tuple[int, int] = (1, 1),
    characters: bool = False,
    token_pattern: str | None = None,
    tokenizer: Callable[[str], Iterable[str]] | None = None,
    separator: str | None = None,
    min_df: int | float = 1,
    max_df: int | float = 1.0,
    max_features: int | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a corpus as documents x terms.

    Parameters
    ----------
    path
        A file with one document a line, a folder with one a file, CSV, TSV, Excel, Parquet, JSON, or the records
        of RIS, PubMed or Web of Science, or several of these; compressed or not. Or one Matrix Market file of counts.
    {reading preset}
    text_column
        The column or key that holds the texts or token lists, ``text`` by default. The others become ``obs``.
        For records a tag, such as ``KW`` or ``MH``; by default their title and abstract.
    unit
        Make a document of each ``"line"``, ``"sentence"`` or ``"paragraph"``, or of every so many words. ``"auto"``
        takes a hard-wrapped file by paragraph, and leaves the rest as it is.
    drop_boilerplate
        Leave out Project Gutenberg's header and licence, copyright notices that end a text, and "no abstract".
    vocabulary
        For Matrix Market: a file with one term a line, a JSON mapping from term to column, or a gensim
        dictionary from ``save_as_text``.
    {terms}
    {sheet}
    delimiter
        Of a table. Found by default.
    {charset}

    Examples
    --------
    >>> read_text("example_data/notes.csv", preset="text")
    BinaryMatrix: 900 samples x 43 features, 4,808 present, 0 missing
    """
    tokenising = gathered(Tokenising, locals())
    limits = _TermLimits(min_df=min_df, max_df=max_df, max_features=max_features)
    paths = path_list(path)
    if isinstance(unit, str | None):
        check_choice("unit", unit, (None, "auto", "line", "sentence", "paragraph"))
    else:
        check_whole("unit", unit, least=2)
    if vocabulary is None and not any(map(is_matrix_market, paths)):
        corpus = Corpus(
            paths,
            text_column=text_column,
            sheet=sheet,
            delimiter=delimiter,
            charset=charset,
            unit=unit,
            drop_boilerplate=drop_boilerplate,
        )
        tokenising, texts = tokenising.with_language_of(corpus)
        counts, terms = _count(texts, tokenising)
        matrix = _from_counts(counts, terms, limits, corpus.obs(), tokenising)
        matrix = changed(matrix, reader={"unit": unit, "drop_boilerplate": drop_boilerplate or None})
        matrix.left_out |= corpus.left_out
        return matrix
    if unit not in (None, "auto"):
        raise ValueError("A document-term matrix has its documents already. Leave out `unit`.")
    if vocabulary is None or len(paths) > 1:
        raise ValueError("A Matrix Market file is read alone, with the file of its terms as `vocabulary`.")
    counts, listed = read_matrix_market(paths[0], charset), read_vocabulary(vocabulary, charset)
    if counts.shape[0] == len(listed) != counts.shape[1]:
        counts = counts.T
    return _from_counts(*_ready(counts, listed, tokenising), limits, None)


def _matched(obs: pd.DataFrame | None, names: pd.Index) -> pd.DataFrame:
    """The rows of ``obs`` in the order of the documents. A range is no names, and numbers are not matched to text."""
    if obs is None:
        return pd.DataFrame(index=names)
    obs = pd.DataFrame(obs)
    unnamed = [index.equals(pd.RangeIndex(len(index))) for index in (names, obs.index)]
    if names.equals(obs.index) or any(unnamed) or (names.dtype.kind in "iu") != (obs.index.dtype.kind in "iu"):
        return obs
    ours, theirs = (index.map(lambda name: composed(str(name))) for index in (names, obs.index))
    if not theirs.is_unique or not ours.isin(theirs).all():
        problem = f"lacks the documents {listing(names[~ours.isin(theirs)])}" if theirs.is_unique else "repeats names"
        raise ValueError(f"`obs` {problem}. Make the names agree, or reset its index to match by position.")
    return obs.iloc[theirs.get_indexer(ours)]


def _ready(counts: object, vocabulary: Vocabulary | None, tokenising: Tokenising) -> tuple[Sparse, list[str]]:
    if vocabulary is None:
        raise ValueError("A document-term matrix needs its terms. Give them as `vocabulary`.")
    if tokenising not in [Tokenising(charset=tokenising.charset, stop_words=words) for words in (None, "auto")]:
        raise ValueError(
            "A document-term matrix is tokenised already. Only `min_df`, `max_df` and `max_features` apply."
        )
    return counted(counts, vocabulary)


def _count(documents: Iterable[Document], tokenising: Tokenising) -> tuple[Sparse, list[str]]:
    counts, terms = count_terms(documents, tokenising)
    if not terms:
        raise ValueError(
            f"No term was found in {counts.shape[0]:,} documents. A word needs two letters or digits, unless you set "
            "`token_pattern` or `characters=True`."
        )
    if tokenising.separator:
        warn_of_twins(terms, "terms")
    elif tokenising.has_default_tokens:
        phrases = sum(bool(_UNSPACED_PHRASE.search(term)) for term in terms if not term.isascii())
        if 2 * phrases > len(terms):
            warn("This script puts no spaces between words, so the terms are whole phrases. Set `characters=True`.")
    return counts, terms


def _from_counts(
    present: Sparse,
    terms: list[str],
    limits: _TermLimits,
    obs: pd.DataFrame | None,
    tokenising: Tokenising | None = None,
) -> BinaryMatrix:
    """``present`` is a boolean CSR matrix of our own."""
    present.sum_duplicates()
    kept, left_out = limits.kept(np.bincount(present.indices, minlength=len(terms)), present.shape[0])
    bits = pack(present if len(kept) == len(terms) else present[:, kept], Thresholds([0]))
    var = pd.DataFrame(index=[terms[k] for k in kept.tolist()])
    are_phrases = tokenising is not None and tokenising.ngram_range[1] > 1 and not tokenising.characters
    reader = {**(tokenising.recorded() if tokenising else {}), **vars(limits)}
    return from_bits(
        bits, obs=obs, var=var, left_out=left_out, reader=reader, meaning=Meaning(are_phrases=are_phrases, kind="text")
    )
