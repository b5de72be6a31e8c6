"""Documents that are counted already: matrices and bags of words, and the vocabularies that name their terms."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..._io.decoding import lines, settle_charset
from ..._io.outputs import PathLike
from ..._io.sources import extension, opened
from ..._matrix.blocks import is_sparse
from ..._utils.names import composed

if TYPE_CHECKING:
    from sklearn.feature_extraction.text import CountVectorizer

    from ..._utils.types import Sparse

    Vocabulary: TypeAlias = Sequence[str] | Mapping[str, int] | Mapping[int, str] | CountVectorizer

_GENSIM_ENTRY = re.compile(r'"?(\d+)(?:\.0+|E\+00)?"? *[\t,;] *"?(.*?)"? *[\t,;] *"?[\d.E+]+"?[,;]?')


def read_vocabulary(path: PathLike, charset: str | None) -> Vocabulary:
    """One term a line, JSON, or a gensim dictionary: an id, a term and a count a line, below a number of documents."""
    with opened(path) as source:
        if source.head(1) == b"\x80":
            raise ValueError(f"{path} is a pickle, which is unsafe to load. Write it with gensim's save_as_text().")
        terms = [line.strip() for line in lines(source, settle_charset(source, charset)) if line.strip()]
    if extension(path) == ".json":
        try:
            return json.loads("".join(terms))
        except ValueError as error:
            raise ValueError(f"{path} is not valid JSON: {error}.") from None
    rows = terms[1:] if terms and terms[0].isdecimal() else terms
    entries = [match for row in rows if (match := _GENSIM_ENTRY.fullmatch(row))]
    if len(rows) > len(entries) > len(rows) / 2:
        raise ValueError(f"{path} is a gensim dictionary, but some lines lack an id, a term or a count. Save it again.")
    return {int(match[1]): match[2].strip() for match in entries} if entries and len(entries) == len(rows) else terms


def counted(documents: Any, vocabulary: Vocabulary) -> tuple[Sparse, list[str]]:
    """Documents x terms, from a matrix or from bags of ``(id, count)``."""
    by_id = isinstance(vocabulary, Mapping) and all(isinstance(key, Integral) for key in vocabulary)
    terms = _terms(vocabulary, by_id)
    counts = (
        sp.csr_array(documents if is_sparse(documents) else np.asarray(documents, float), copy=True)
        if is_matrix(documents)
        else _from_bags(documents, len(terms))
    )
    if by_id and counts.shape[1] < len(terms):  # gensim's matrix ends at the last term that it uses
        counts.resize((counts.shape[0], len(terms)))
    if len(terms) != counts.shape[1]:
        raise ValueError(f"`vocabulary` has {len(terms):,} terms, but the matrix has the shape {counts.shape}.")
    if not (counts.data >= 0).all():
        raise ValueError("A document-term matrix holds counts or weights, but this one has negative or missing values.")
    counts = counts > 0
    if len(place := {term: k for k, term in enumerate(dict.fromkeys(terms))}) < len(terms):
        entries = np.ones(len(terms), bool), (np.arange(len(terms)), [place[term] for term in terms])
        counts = counts @ sp.csr_array(entries)
    return counts, list(place)


def is_matrix(documents: Any) -> bool:
    """Whether these are rows of numbers, all as long."""
    if not isinstance(documents, list | tuple):
        return (
            len(getattr(documents, "shape", ())) == 2
            and getattr(getattr(documents, "dtype", None), "kind", "f") not in "OUT"
        )
    rows = (row if isinstance(row, list | tuple | np.ndarray) else () for row in documents)
    return bool(documents) and all(
        0 < len(row) == len(documents[0]) and isinstance(row[0], Real | np.bool_) for row in rows
    )


def _terms(vocabulary: Any, by_id: bool) -> list[str]:
    if hasattr(vocabulary, "get_feature_names_out"):
        vocabulary = vocabulary.get_feature_names_out()
    elif isinstance(vocabulary, Mapping):
        term_of = dict(vocabulary.items()) if by_id else {column: term for term, column in vocabulary.items()}
        if set(term_of) != set(range(len(vocabulary))):
            raise ValueError("As a mapping, `vocabulary` must give each term its own column number, from 0 up.")
        vocabulary = [term_of[column] for column in range(len(term_of))]
    return [composed(str(term)) for term in vocabulary]


def _from_bags(documents: Iterable[Any], n_terms: int) -> Sparse:
    ends, columns, counts = [0], [], []
    for number, bag in enumerate(documents):
        for pair in bag.items() if isinstance(bag, Mapping) else bag if isinstance(bag, Iterable) else [bag]:
            if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], Integral)):
                raise ValueError(
                    f"`vocabulary` goes with a matrix or with bags of (id, count), but document {number:,} holds "
                    f"{pair!r:.40}. Give texts and tokens without it."
                )
            if not 0 <= int(pair[0]) < n_terms:
                raise ValueError(f"Document {number:,} has the id {pair[0]}, but `vocabulary` has {n_terms:,} terms.")
            columns.append(pair[0])
            counts.append(pair[1])
        ends.append(len(columns))
    return sp.csr_array((np.array(counts, float), np.array(columns, np.int64), ends), shape=(len(ends) - 1, n_terms))
