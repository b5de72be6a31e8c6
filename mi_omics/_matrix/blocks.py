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
from .zarr_chunks import check_chunks

if TYPE_CHECKING:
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
        yield Block(0, 0, _in_memory(X))
        return
    room = min(_BLOCK_BYTES, (resources.current().memory - reserved) // 2)
    pieces = pieces_of(X, room)
    with progress("Reading", len(pieces), "blocks") as advance:
        for rows, columns in pieces:
            yield Block(rows.start, columns.start, _in_memory(X[rows, columns]))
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
            check_chunks(X.group, indptr)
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


def _in_memory(values: Sliceable) -> Array | Sparse:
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
