"""Walk a matrix that may live on disk, one block in memory at a time."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import progress
from .._utils.threads import spans

if TYPE_CHECKING:
    import zarr
    from distributed import Client

    from .._utils.types import Sparse


_BLOCK_BYTES = 128_000_000
# An 8-byte value and index, and the copy that a reader may make of them.
_BYTES_PER_ENTRY = 32

Sliceable: TypeAlias = Any
"""Whatever has a shape and can be sliced: NumPy's, SciPy's, h5py's, Zarr's and Dask's arrays share no type."""


class Block(NamedTuple):
    """A rectangle of a matrix, in memory."""

    first_sample: int
    first_feature: int
    values: Any
    """A NumPy array, or a CSR or CSC matrix: ``is_sparse`` tells which."""


def is_sparse(X: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # whoever holds a sparse matrix has imported it
    return sparse is not None and sparse.issparse(X)


def blocks(X: Sliceable, reserved: int = 0) -> Iterator[Block]:
    """The whole matrix if it is in memory, or else pieces that fit beside ``reserved`` bytes."""
    if isinstance(X, np.ndarray) or is_sparse(X):
        yield Block(0, 0, in_memory(X))
        return
    room = min(_BLOCK_BYTES, (resources.current().memory - reserved) // 2)
    pieces = pieces_of(X, room)
    with progress("Reading", len(pieces), "blocks") as advance:
        for rows, columns in pieces:
            yield Block(rows.start, columns.start, in_memory(X[rows, columns]))
            advance(1)


def pieces_of(X: Sliceable, room: int) -> list[tuple[slice, slice]]:
    """Rectangles that take about so many bytes to read."""
    (n_samples, n_features), entries = X.shape, room // _BYTES_PER_ENTRY
    if hasattr(X, "compute"):  # Dask computes a whole chunk for any part of it
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in X.chunks]
        rows, columns = ([slice(a, b) for a, b in pairwise(axis) if b > a] for axis in edges)
        return list(product(rows, columns))
    all_rows, all_columns = slice(0, n_samples), slice(0, n_features)
    if hasattr(X, "group"):  # compressed sparse storage in HDF5 or Zarr
        indptr = np.asarray(X.group["indptr"][...])
        if hasattr(X.group, "store"):
            _check_chunks(X.group, indptr)
        lines = line_spans(indptr, entries)
        return [(span, all_columns) if X.format == "csr" else (all_rows, span) for span in lines]
    height = max(4 * entries // max(n_features, 1), 1)
    chunk_height = (getattr(X, "chunks", None) or (1,))[0]
    if height > chunk_height:
        height -= height % chunk_height
    return [(span, all_columns) for span in spans(0, n_samples, height)]


def line_spans(indptr: Array, entries: int, multiple: int = 1, offset: int = 0) -> list[slice]:
    """Runs of rows (columns, for CSC) of about ``entries`` entries, cut where ``offset + row`` is a multiple."""
    n_lines = len(indptr) - 1
    cuts = np.searchsorted(indptr, np.arange(0, indptr[-1], max(entries, 1), dtype=indptr.dtype))
    cuts = (cuts - (cuts + offset) % multiple).clip(0, n_lines)
    return [slice(a, b) for a, b in pairwise(sorted({0, *cuts.tolist(), n_lines}))]


def _client_of(X: Sliceable) -> Client | None:
    """The client on whose workers a Dask array was persisted. No other scheduler can compute it."""
    futures = sys.modules["distributed"].futures_of(X) if "distributed" in sys.modules else []
    return futures[0].client if futures else None


def in_memory(values: Sliceable) -> Array | Sparse:
    if hasattr(values, "compute"):
        values = values.compute(scheduler=_client_of(values) or "synchronous")
    if is_sparse(values):
        values = values if values.format in ("csr", "csc") else values.tocsr()
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    else:
        values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The matrix must hold real numbers or booleans, not {values.dtype}.")
    return values


def _check_chunks(group: zarr.Group, indptr: Array) -> None:
    """Refuse a CSR or CSC matrix in Zarr that has lost a chunk.

    Zarr reads a lacking chunk as zeros, and by default writes none that is all zeros. So a lacking chunk counts as lost
    unless zeros make sense there. In a dense matrix they always do.
    """
    for name in ("indptr", "indices", "data"):
        for key, entries in _lacking(group[name]):  # type: ignore[arg-type]
            if name == "data" or not _zeros_fit(group, indptr, name, entries):
                stored = " If all those values are stored zeros, write it after eliminate_zeros()." * (name == "data")
                raise ValueError(
                    f"The Zarr store is incomplete: it lacks the chunk {group.path}/{name}/{key}, which would be read "
                    f"as zeros. Copy or download it again.{stored}"
                )


def _lacking(array: zarr.Array) -> list[tuple[str, slice]]:
    """The key and the entries of each chunk, or shard of chunks, that the store does not have."""
    size = (getattr(array, "shards", None) or array.chunks)[0]
    chunks = spans(0, array.shape[0], size)
    if not hasattr(array, "store_path"):  # Zarr 2
        return [(str(k), chunk) for k, chunk in enumerate(chunks) if f"{array.path}/{k}" not in array.chunk_store]  # type: ignore[attr-defined]
    from zarr.core.sync import sync

    keys = [array.metadata.encode_chunk_key((k,)) for k in range(len(chunks))]
    return [
        (key, chunk) for key, chunk in zip(keys, chunks, strict=True) if not sync((array.store_path / key).exists())
    ]


def _zeros_fit(group: zarr.Group, indptr: Array, name: str, entries: slice) -> bool:
    if name == "indices":  # no line has the index 0 twice
        return bool(np.diff(indptr.clip(entries.start, entries.stop)).max(initial=0) <= 1)
    indices: zarr.Array = group["indices"]  # type: ignore[assignment]
    if indptr[: entries.start].any() or indptr[-1] != indices.shape[0]:
        return False
    # If the lines before it are not truly empty, the first line has taken their entries, and repeats indices.
    first = np.asarray(indices[: min(int(indptr[np.argmax(indptr > 0)]), 1 << 22)])
    return len(np.unique(first)) == len(first)
