"""Kernels that fill planes from dense and sparse matrices."""

import numpy as np

from .._utils.arrays import Array
from .jit import kernel, step
from .planes import set_bit
from .vector import prefetch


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
