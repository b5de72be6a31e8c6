"""From documents to a sparse matrix of their terms. pyarrow splits and numbers them, on several threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..._utils import resources
from ..._utils.messages import progress
from .tokens import Document, Tokenising

if TYPE_CHECKING:
    from ..._utils.types import Sparse

_CHARACTERS_AT_ONCE = 1 << 21
_LISTS = pa.large_list(pa.large_string())
# Spaces in place of the ASCII characters that no default token holds.
_SPACED = bytes(byte if byte > 127 or chr(byte).isalnum() or chr(byte) == "_" else 32 for byte in range(256))


def count_terms(documents: Iterable[Document], tokenising: Tokenising) -> tuple[Sparse, list[str]]:
    """Which document has which term, and the terms in order. Documents and a user's tokenizer stay on this thread."""
    analyse, threads = tokenising.analyzer(), resources.current().threads
    parts: list[tuple[Sparse, pa.Array]] = []
    pending: deque[Future[tuple[Sparse, pa.Array]]] = deque()
    with ThreadPoolExecutor(threads) as pool, progress("Reading", unit="documents") as advance:
        for batch in _batches(documents):
            texts = [document for document in batch if isinstance(document, str)]
            if tokenising.is_by_word and len(texts) == len(batch):
                encoded = [tokenising.normalise(text).encode(errors="replace") for text in texts]
                pending.append(
                    pool.submit(_by_word, pa.array(encoded, pa.large_binary()), analyse, tokenising.keeps_word)
                )
            else:
                pending.append(pool.submit(_numbered, pa.array(map(analyse, batch), _LISTS)))
            while len(pending) >= threads + (threads > 1):
                parts.append(pending.popleft().result())
            advance(len(batch))
        parts += [part.result() for part in pending]
    if not parts:
        return sp.csr_array((0, 0), dtype=bool), []
    terms = pa.concat_arrays([own for _, own in parts]).dictionary_encode()
    order = pc.sort_indices(terms.dictionary).to_numpy()
    columns = np.argsort(order).astype(np.int32)[terms.indices.to_numpy()]
    rows, start = [], 0
    for part, own in parts:
        renumbered = columns[start : (start := start + len(own))][part.indices]
        rows.append(sp.csr_array((part.data, renumbered, part.indptr), shape=(part.shape[0], len(order))))
    return sp.vstack(rows, format="csr"), terms.dictionary.take(order).to_pylist()


def _batches(documents: Iterable[Any]) -> Iterator[list[Document]]:
    batch: list[Document] = []
    size = 0
    for number, document in enumerate(documents):
        if not isinstance(document, str):
            if isinstance(document, bytes) or not isinstance(document, Iterable):
                raise TypeError(
                    f"Document {number:,} is {document!r:.40}, not a string or a list of tokens. Drop or convert it."
                )
            document = document if isinstance(document, Sequence) or hasattr(document, "items") else list(document)
        batch.append(document)
        size += len(document) * (1 if isinstance(document, str) else 8) + 8
        if size > _CHARACTERS_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _by_word(
    texts: pa.Array, analyse: Callable[[Document], list[str]], keeps: Callable[[str], bool]
) -> tuple[Sparse, pa.Array]:
    """No term spans an ASCII space or punctuation mark, so each distinct piece between those is analysed once."""
    _, offsets, content = texts.buffers()
    spaced = pa.py_buffer(content.to_pybytes().translate(_SPACED))
    has_piece, pieces = _numbered(
        pc.ascii_split_whitespace(pa.LargeStringArray.from_buffers(len(texts), offsets, spaced))
    )
    found = [[piece] * keeps(piece) if piece.isascii() else analyse(piece) for piece in pieces.to_pylist()]
    has_term, terms = _numbered(pa.array(found, _LISTS))
    return has_piece @ has_term, terms


def _numbered(lists: pa.Array) -> tuple[Sparse, pa.Array]:
    """Which list holds which string, and the distinct strings."""
    encoded = lists.flatten().dictionary_encode()
    entries = np.ones(len(encoded), bool), encoded.indices.to_numpy(), lists.offsets.to_numpy()
    return sp.csr_array(entries, shape=(len(lists), len(encoded.dictionary))), encoded.dictionary
