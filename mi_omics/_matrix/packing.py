"""Pack a dense, sparse or on-disk matrix into bits, piece by piece. The input is only read."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.planes import is_canonical, pack_csc, pack_csr, pack_dense
from .._utils import resources
from .._utils.arrays import Array, read_only
from .._utils.threads import T, for_each, spans
from .bits import Bits, empty_plane, plane_bytes, require_room
from .blocks import Block, Sliceable, blocks, is_sparse, line_spans
from .encoders import Encoder, Features

if TYPE_CHECKING:
    from .._utils.types import Sparse

_PIECE_ENTRIES = 1 << 18
# Threads split samples at whole cache lines of a plane, and so never write to the same word.
_SAMPLES_PER_LINE = 512


def pack(X: Sliceable, encoder: Encoder) -> Bits:
    n_samples, n_features = X.shape
    n_planes = encoder.n_states - 1
    require_room(n_samples, n_features, n_planes)
    packer = _Packer(n_samples, n_features, encoder)
    for block in blocks(X, reserved=n_planes * plane_bytes(n_samples, n_features)):
        packer.add(block)
    return Bits(n_samples, tuple(packer.states), packer.missing)


class _Packer:
    """The planes of a matrix, which its blocks fill."""

    def __init__(self, n_samples: int, n_features: int, encoder: Encoder) -> None:
        self.shape = n_samples, n_features
        self.encoder = encoder
        self.states = [empty_plane(*self.shape) for _ in range(encoder.n_states - 1)]
        self.missing: Array | None = None
        self.resources = resources.current()
        self.lock = threading.Lock()
        room = self.resources.memory - sum(plane.nbytes for plane in self.states)
        self.piece_entries = min(_PIECE_ENTRIES, max(room // (64 * self.resources.threads), 1024))

    def add(self, block: Block) -> None:
        if is_sparse(block.values):
            self._add_sparse(block)
        else:
            self._run(lambda piece: self._add_dense(block, *piece), self._dense_pieces(block))

    def _run(self, work: Callable[[T], None], pieces: list[T]) -> None:
        for_each(work, pieces, min(self.resources.threads, len(pieces)))

    def _dense_pieces(self, block: Block) -> list[tuple[slice, slice]]:
        n_rows, n_columns = block.values.shape
        entries = 4 * self.piece_entries
        by_column = block.values.strides[0] < block.values.strides[1]
        height = entries if by_column else entries // max(n_columns, 1)
        height = max(height - height % _SAMPLES_PER_LINE, 64)
        rows = spans(-(block.first_sample % height), n_rows, height)
        columns = spans(0, n_columns, entries // max(min(height, n_rows), 1))
        return [(slice(max(r.start, 0), r.stop), c) for r in rows for c in columns]

    def _add_dense(self, block: Block, rows: slice, columns: slice) -> None:
        features = slice(block.first_feature + columns.start, block.first_feature + columns.stop)
        first_sample = block.first_sample + rows.start
        for plane, chosen in self._masks(block.values[rows, columns], lambda: features):
            if chosen.strides[0] < chosen.strides[1] and first_sample % 8 == 0:
                packed = np.packbits(chosen.T, axis=1, bitorder="little")
                plane[features].view(np.uint8)[:, first_sample // 8 :][:, : packed.shape[1]] |= packed
            else:
                words = np.zeros(chosen.shape[1], np.uint64)
                pack_dense(read_only(chosen), plane[features], first_sample, words)

    def _add_sparse(self, block: Block) -> None:
        matrix = block.values
        features = slice(block.first_feature, block.first_feature + matrix.shape[1])
        # Below a negative threshold the entries that are not stored are in a state too. There we mark
        # the entries that differ from a zero, and invert afterwards.
        of_zero = self.encoder(np.zeros(matrix.shape[1], matrix.dtype), lambda: features)
        inverted = of_zero if any(mask.any() for mask in of_zero) else None
        multiple = _SAMPLES_PER_LINE if matrix.format == "csr" else 1
        pieces = line_spans(matrix.indptr, self.piece_entries, multiple, block.first_sample)
        self._run(lambda lines: self._add_lines(block, lines, inverted), pieces)
        if inverted:
            samples = np.zeros((1, self.shape[0]), np.int8)
            samples[0, block.first_sample : block.first_sample + matrix.shape[0]] = 1
            for plane, mask in zip(self.states, inverted, strict=True):
                part = plane[features]
                np.bitwise_xor(part, Bits.from_codes(samples).states[0], out=part, where=mask[:, None])

    def _add_lines(self, block: Block, lines: slice, inverted: list[Array] | None) -> None:
        indptr, indices, values = canonical_lines(block.values, lines)
        by_row = block.values.format == "csr"

        def columns() -> Array:
            return indices if by_row else np.repeat(np.arange(lines.start, lines.stop), np.diff(indptr))

        for k, (plane, chosen) in enumerate(self._masks(values, lambda: block.first_feature + columns())):
            if inverted and k < len(inverted):
                chosen = chosen ^ inverted[k][columns()]
            entries = indptr, indices, read_only(chosen)
            if by_row:
                words = np.zeros(block.values.shape[1], np.uint64)
                pack_csr(*entries, plane[block.first_feature :], block.first_sample + lines.start, words)
            else:
                pack_csc(*entries, plane[block.first_feature + lines.start :], block.first_sample)

    def _masks(self, values: Array, features: Features) -> Iterator[tuple[Array, Array]]:
        """Each plane, and which of the values belong in it."""
        yield from zip(self.states, self.encoder(values, features), strict=True)
        if values.dtype.kind == "f" and np.isnan(values.min(initial=0)):
            with self.lock:
                if self.missing is None:
                    size = plane_bytes(*self.shape)
                    parts = {"the packed input": len(self.states) * size, "its missing values": size}
                    self.resources.require(parts, "Use fewer features or samples")
                    self.missing = empty_plane(*self.shape)
            yield self.missing, np.isnan(values)


def canonical_lines(matrix: Sparse, lines: slice) -> tuple[Array, Array, Array]:
    """``indptr``, ``indices`` and values of some rows (columns, for CSC), repeated entries summed."""
    import scipy.sparse as sp

    indptr = matrix.indptr[lines.start : lines.stop + 1].astype(np.int64)
    entries = slice(indptr[0], indptr[-1])
    indptr = read_only(indptr - indptr[0])
    indices, values = read_only(matrix.indices[entries]), matrix.data[entries]
    size = matrix.shape[1] if matrix.format == "csr" else matrix.shape[0]
    damaged = ValueError("The sparse matrix is damaged: its indices do not fit its shape. Build it again.")
    if not len(indices) == len(values) == indptr[-1] or (indptr[1:] < indptr[:-1]).any():
        raise damaged
    if is_canonical(indptr, indices, size):
        return indptr, indices, values
    if indices.min() < 0 or indices.max() >= size:
        raise damaged
    piece = sp.csr_array((values, indices, indptr), shape=(len(indptr) - 1, size), copy=True)
    piece.sum_duplicates()
    return (read_only(piece.indptr.astype(np.int64)), read_only(piece.indices.astype(indices.dtype)), piece.data)
