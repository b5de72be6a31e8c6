"""Pack a dense, sparse or on-disk matrix into planes, piece by piece. The input is only read.

In the kernels, ``indptr`` and ``indices`` are some lines of a CSR or CSC matrix, and ``chosen`` is ``bool[entry]``.
``plane`` is ``uint64[slot, word]``, and ``slots`` is ``int64[feature]``, with -1 for a feature that is listed.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.vector import prefetch
from .._utils import resources
from .._utils.arrays import Array, paged_empty, read_only, round_up
from .._utils.threads import T, for_each, spans
from .bits import Bits, require_room
from .blocks import Block, Sliceable, blocks, is_sparse, line_spans
from .encoders import Encoder, Features
from .plane import Plane, are_rare, empty_plane, plane_bytes, slots_for
from .plane_kernels import set_bit

if TYPE_CHECKING:
    from .._utils.types import Sparse


_PIECE_ENTRIES = 1 << 20
_FEWEST_ENTRIES = 1 << 17  # a smaller piece does not repay a thread
# Threads split samples at whole cache lines of a plane, and so never write to the same word.
_SAMPLES_PER_LINE = 512
_SAMPLED_RUNS, _SAMPLED_ROWS = 16, 64


def pack(X: Sliceable, encoder: Encoder) -> Bits:
    n_samples, n_features = X.shape
    n_planes, pieces = encoder.n_states - 1, None
    if is_sparse(X) or hasattr(X, "compute"):  # only a block tells what these hold
        pieces = blocks(X)
        head = list(islice(pieces, 1))
        listed, pieces = _seem_rare(head[0].values if head else None, X.shape, encoder), chain(head, pieces)
    else:
        listed = _seem_rare(X, X.shape, encoder)
    n_common = n_features - np.count_nonzero(listed)
    require_room(n_samples, n_common, n_planes)
    packer = _Packer(n_samples, listed, encoder)
    for block in pieces or blocks(X, reserved=n_planes * plane_bytes(n_samples, n_common)):
        packer.add(block)
    return Bits.from_planes(n_samples, encoder.n_states, [packer.finish(k) for k in range(len(packer.words))])


def _seem_rare(X: Sliceable, shape: tuple[int, int], encoder: Encoder) -> Array:
    """The features to list, judged from a sparse matrix or its first rows. A wrong guess only costs time."""
    n_samples, n_features = shape
    none = np.zeros(n_features, bool)
    if not (is_sparse(X) or hasattr(X, "group")) or X.shape[1] != n_features or not are_rare(np.zeros(1), n_samples):
        return none
    if any(mask.any() for mask in encoder(np.zeros(n_features, X.dtype), lambda: slice(None))):
        return none  # the entries that are not stored are in a state too
    indptr, indices = (X.indptr, X.indices) if is_sparse(X) else (X.group["indptr"], X.group["indices"])
    if X.format == "csc":
        return are_rare(np.diff(indptr[...]) * (n_samples / max(X.shape[0], 1)), n_samples)
    seen, n_seen = np.zeros(n_features, np.int64), 0
    for run in spans(0, X.shape[0], -(-X.shape[0] // _SAMPLED_RUNS)):
        stop = min(run.start + _SAMPLED_ROWS, run.stop)
        count_indices(read_only(indices[int(indptr[run.start]) : int(indptr[stop])]), seen)
        n_seen += stop - run.start
    return are_rare(seen * (n_samples / max(n_seen, 1)), n_samples)


class _Fragment(NamedTuple):
    """The entries of listed features in some rows or columns of the input."""

    first_sample: int
    first_feature: int
    by_row: bool
    indptr: Array
    indices: Array


class _Packer:
    """The planes of a matrix, which its blocks fill. Bits are set at once, and lists are put together at the end."""

    def __init__(self, n_samples: int, listed: Array, encoder: Encoder) -> None:
        self.n_samples, self.encoder = n_samples, encoder
        self.slots, self.has_lists = slots_for(listed), bool(listed.any())
        self.words = [empty_plane(n_samples, int((~listed).sum())) for _ in range(encoder.n_states - 1)]
        self.fragments: list[list[_Fragment]] = [[] for _ in range(encoder.n_states)]
        self.n_listed = 0
        self.resources = resources.current()
        self.lock = threading.Lock()
        room = self.resources.memory - sum(words.nbytes for words in self.words)
        self.piece_entries = min(_PIECE_ENTRIES, max(room // (64 * self.resources.threads), 1024))

    def add(self, block: Block) -> None:
        if is_sparse(block.values):
            self._add_sparse(block)
        elif self.has_lists:  # a dense chunk among sparse ones
            import scipy.sparse as sp

            self._add_sparse(block._replace(values=sp.csr_array(block.values)))
        else:
            self._run(lambda piece: self._add_dense(block, *piece), self._dense_pieces(block))

    def finish(self, k: int) -> Plane:
        """Plane ``k``. Each thread deals out a run of its fragments, after the entries of the runs before."""
        fragments, self.fragments[k] = sorted(self.fragments[k], key=lambda fragment: fragment[:2]), []
        if not self.has_lists:
            return Plane.from_words(self.n_samples, self.words[k])
        runs = spans(0, len(fragments), -(-len(fragments) // min(self.resources.threads, 8)))
        ends = np.zeros((len(runs) + 1, len(self.slots)), np.int64)

        def count(run: int) -> None:
            for _, first, by_row, indptr, indices in fragments[runs[run]]:
                if by_row:
                    count_indices(indices, ends[run + 1, first:])
                else:
                    ends[run + 1, first : first + len(indptr) - 1] += np.diff(indptr)

        def deal(run: int) -> None:
            for first_sample, first, by_row, indptr, indices in fragments[runs[run]]:
                deal_out(indptr, indices, by_row, first_sample, ends[run, first:], samples)

        self._run(count, list(range(len(runs))))
        np.cumsum(ends, axis=0, out=ends)
        starts = np.append(0, np.cumsum(ends[-1]))
        ends += starts[:-1]
        samples = paged_empty((int(starts[-1]),), np.uint32)
        self._run(deal, list(range(len(runs))))
        fragments.clear()
        return Plane.of(self.n_samples, self.slots, self.words[k], starts, samples)

    def _run(self, work: Callable[[T], None], pieces: list[T]) -> None:
        for_each(work, pieces, min(self.resources.threads, len(pieces)))

    def _dense_pieces(self, block: Block) -> list[tuple[slice, slice]]:
        n_rows, n_columns = block.values.shape
        entries = min(4 * self.piece_entries, _PIECE_ENTRIES)
        by_column = block.values.strides[0] < block.values.strides[1]
        height = entries if by_column else entries // max(n_columns, 1)
        height = max(height - height % _SAMPLES_PER_LINE, 64)
        rows = spans(-(block.first_sample % height), n_rows, height)
        columns = spans(0, n_columns, entries // max(min(height, n_rows), 1))
        return [(slice(max(r.start, 0), r.stop), c) for r in rows for c in columns]

    def _add_dense(self, block: Block, rows: slice, columns: slice) -> None:
        features = slice(block.first_feature + columns.start, block.first_feature + columns.stop)
        first_sample = block.first_sample + rows.start
        for k, chosen in self._masks(block.values[rows, columns], lambda: features):
            plane = self.words[k]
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
        threads, n_entries = self.resources.threads, int(matrix.indptr[-1])
        n_pieces = round_up(n_entries // self.piece_entries + 1, threads)
        entries = max(n_entries // n_pieces + 1, min(_FEWEST_ENTRIES, self.piece_entries))
        pieces = line_spans(matrix.indptr, entries, multiple, block.first_sample)
        self._run(lambda lines: self._add_lines(block, lines, inverted), pieces)
        if inverted:
            samples = np.zeros((1, self.n_samples), np.int8)
            samples[0, block.first_sample : block.first_sample + matrix.shape[0]] = 1
            for plane, mask in zip(self.words, inverted, strict=False):
                part = plane[features]
                np.bitwise_xor(part, Bits.from_codes(samples).states[0], out=part, where=mask[:, None])

    def _add_lines(self, block: Block, lines: slice, inverted: list[Array] | None) -> None:
        indptr, indices, values = canonical_lines(block.values, lines)
        by_row = block.values.format == "csr"
        first_sample = block.first_sample + lines.start * by_row
        first_feature = block.first_feature + lines.start * (not by_row)
        slots = self.slots[first_feature:]

        def columns() -> Array:
            return indices if by_row else np.repeat(np.arange(lines.start, lines.stop), np.diff(indptr))

        for k, chosen in self._masks(values, lambda: block.first_feature + columns()):
            if inverted and k < len(inverted):
                chosen = chosen ^ inverted[k][columns()]
            chosen, plane, are_all = read_only(chosen), self.words[k], bool(chosen.all())
            if not by_row:
                pack_csc(indptr, indices, chosen, slots, plane, first_sample)
            elif len(plane):
                rows = plane if self.has_lists else plane[first_feature : first_feature + block.values.shape[1]]
                picked = None if are_all else chosen, slots if self.has_lists else None
                pack_csr(indptr, indices, *picked, rows, first_sample, np.zeros(len(rows) + 1, np.uint64))
            if self.has_lists:
                if are_all and not len(plane) and indices.dtype == np.int32:
                    ends, kept = indptr, indices.view(np.uint32)
                else:
                    ends, kept = np.empty(len(indptr), np.int64), np.empty(len(indices), np.uint32)
                    keep_listed(indptr, indices, chosen, by_row, slots, ends, kept)
                    ends, kept = read_only(ends), read_only(kept[: ends[-1]].copy())
                with self.lock:
                    self.fragments[k].append(_Fragment(first_sample, first_feature, by_row, ends, kept))
                    self.n_listed += len(kept)
                    self._require({"listing its rare features": 8 * self.n_listed})

    def _masks(self, values: Array, features: Features) -> Iterator[tuple[int, Array]]:
        """The number of each plane, and which of the values belong in it."""
        masks = self.encoder(values, features)
        yield from enumerate(masks)
        if values.dtype.kind == "f" and not masks[0].all() and np.isnan(values.min(initial=0)):
            with self.lock:
                if len(self.words) < self.encoder.n_states:
                    self._require({"its missing values": self.words[0].nbytes})
                    self.words.append(empty_plane(self.n_samples, len(self.words[0])))
            yield len(self.words) - 1, np.isnan(values)

    def _require(self, more: dict[str, int]) -> None:
        self.resources.require(
            {"the packed input": sum(words.nbytes for words in self.words), **more}, resources.USE_LESS_DATA
        )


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


@kernel
def is_canonical(indptr: Array, indices: Array, size: int) -> bool:
    """Whether the indices of every line rise strictly and lie in ``range(size)``."""
    if not len(indices):
        return True
    descents, lowest, highest = np.int32(0), indices[0], indices[0]
    for k in range(len(indices) - 1):
        following = indices[np.uint64(k + 1)]
        descents = np.int32(descents + (following <= indices[k]))
        lowest, highest = min(lowest, following), max(highest, following)
    for line in range(1, len(indptr) - 1):
        first = indptr[line]
        if 0 < first < indptr[line + 1]:
            descents = np.int32(descents - (indices[first] <= indices[first - 1]))
    return bool(descents == 0 and lowest >= 0 and highest < size)


@kernel
def pack_csr(
    indptr: Array,
    indices: Array,
    chosen: Array | None,
    slots: Array | None,
    plane: Array,
    first_sample: int,
    words: Array,
) -> None:
    """Set the chosen entries of some CSR rows, for the features that have slots. None stands for all.

    ``words`` holds a zero per slot, after a spare one. Gathering 64 samples there spares the cache, unless
    entries are few.
    """
    n_rows = len(indptr) - 1
    gathering = 32 * len(indices) > n_rows * len(words)
    for row in range(n_rows):
        sample = first_sample + row
        entries, bit = range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])), np.uint64(1) << np.uint64(sample & 63)
        if gathering:
            for k in entries:
                slot = np.int64(indices[k]) if slots is None else slots[np.uint64(indices[k])]
                words[np.uint64(slot + 1)] |= bit if chosen is None else bit * np.uint64(chosen[k])
        else:
            for k in entries:
                slot = np.int64(indices[k]) if slots is None else slots[np.uint64(indices[k])]
                if slot >= 0:
                    set_bit(plane, slot, sample, True if chosen is None else chosen[k])
        if gathering and (sample & 63 == 63 or row == n_rows - 1):
            _move_words(words[1:], plane, sample >> 6)


@kernel
def pack_csc(indptr: Array, indices: Array, chosen: Array, slots: Array, plane: Array, first_sample: int) -> None:
    """Set the chosen entries of those CSC columns that have slots."""
    for column in range(len(indptr) - 1):
        slot = slots[column]
        if slot >= 0:
            for k in range(np.uint64(indptr[column]), np.uint64(indptr[column + 1])):
                set_bit(plane, slot, first_sample + indices[k], chosen[k])


@kernel
def keep_listed(
    indptr: Array, indices: Array, chosen: Array, by_row: bool, slots: Array, ends: Array, kept: Array
) -> None:
    """Copy the chosen entries of the features without slots, as the same lines."""
    n_kept = ends[0] = 0
    for line in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            kept[np.uint64(n_kept)] = indices[k]
            n_kept += chosen[k] & (slots[np.uint64(indices[k] if by_row else line)] < 0)
        ends[line + 1] = n_kept


@kernel
def count_indices(indices: Array, counts: Array) -> None:
    """Add to each feature its entries in some CSR rows. A damaged index is left for others to report."""
    for index in indices:
        if np.uint64(index) < np.uint64(len(counts)):
            counts[np.uint64(index)] += 1


@kernel
def deal_out(indptr: Array, indices: Array, by_row: bool, first_sample: int, ends: Array, lists: Array) -> None:
    """Append each entry's sample to its feature's list."""
    for line in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[line]), np.uint64(indptr[line + 1])):
            feature, sample = (np.int64(indices[k]), line) if by_row else (line, np.int64(indices[k]))
            end = ends[np.uint64(feature)]
            lists[np.uint64(end)], ends[np.uint64(feature)] = first_sample + sample, end + 1
            prefetch(lists, end + 16)


@kernel
def pack_dense(chosen: Array, plane: Array, first_sample: int, words: Array) -> None:
    """Set the chosen entries of a dense block.

    ``words`` holds a zero per feature. Gathering 64 samples there lets the loop vectorise.
    """
    n_rows, n_columns = chosen.shape
    for row in range(n_rows):
        sample = first_sample + row
        bit = np.uint64(1) << np.uint64(sample & 63)
        for column in range(n_columns):
            words[column] |= bit if chosen[row, column] else np.uint64(0)
        if sample & 63 == 63 or row == n_rows - 1:
            _move_words(words, plane, sample >> 6)


@step
def _move_words(words: Array, plane: Array, word: int) -> None:
    """Move one gathered word per feature into the plane."""
    for feature in range(len(words)):
        plane[feature, np.uint64(word)] |= words[feature]
        words[feature] = 0
