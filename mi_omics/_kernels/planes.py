"""Kernels that fill, count and rearrange bit planes."""

import numpy as np

from .._utils.arrays import Array
from .jit import kernel, step
from .vector import drop_lowest_bit, lowest_bit, popcount

ALL_ONES = np.uint64(2**64 - 1)


@step
def set_bit(plane: Array, feature: int, sample: int, value: bool) -> None:
    """Set one entry, if ``value`` is true."""
    plane[np.uint64(feature), np.uint64(sample >> 6)] |= np.uint64(value) << np.uint64(sample & 63)


@step
def range_mask(word: int, start: int, stop: int) -> np.uint64:
    """The bits of this word that belong to samples ``start:stop``, which must reach into it."""
    below, above = max(start - 64 * word, 0), max(64 * word + 64 - stop, 0)
    return (ALL_ONES << np.uint64(below)) & (ALL_ONES >> np.uint64(above))


@step
def count_both(a: Array, b: Array, start: int, stop: int) -> int:
    """The samples in ``start:stop``, a range that is not empty, that are set in both features."""
    first, last = start >> 6, (stop - 1) >> 6
    total = popcount(a[first] & b[first] & range_mask(first, start, stop))
    if last > first:
        total += popcount(a[last] & b[last] & range_mask(last, start, stop))
    for word in range(first + 1, last):
        total += popcount(a[np.uint64(word)] & b[np.uint64(word)])
    return total


@kernel
def count_ranges(plane: Array, first: int, last: int, bounds: Array, out: Array) -> None:
    """Count the set samples of some features in each range of samples."""
    for feature in range(first, last):
        for z in range(len(bounds) - 1):
            start, stop = bounds[z], bounds[z + 1]
            out[z, feature] = count_both(plane[feature], plane[feature], start, stop) if stop > start else 0


@kernel
def add_depth(plane: Array, depth: Array) -> None:
    """Add to each sample the number of features set in it."""
    for feature in range(plane.shape[0]):
        for w in range(plane.shape[1]):
            word = plane[feature, w]
            while word:
                depth[64 * w + lowest_bit(word)] += 1
                word = drop_lowest_bit(word)


@kernel
def add_by_group(plane: Array, groups: Array, counts: Array) -> None:
    """Add to each feature's count of each group the samples of that group that are set in it."""
    for feature in range(plane.shape[0]):
        for w in range(plane.shape[1]):
            word = plane[feature, w]
            while word:
                counts[feature, np.uint64(groups[np.uint64(64 * w + lowest_bit(word))])] += 1
                word = drop_lowest_bit(word)


@kernel
def move_samples(plane: Array, destination: Array, out: Array) -> None:
    """Copy each sample to its destination, or leave it out where that is -1."""
    for feature in range(plane.shape[0]):
        for w in range(plane.shape[1]):
            word = plane[feature, w]
            while word:
                sample = destination[64 * w + lowest_bit(word)]
                if sample >= 0:
                    set_bit(out, feature, sample, True)
                word = drop_lowest_bit(word)


@kernel
def is_canonical(indptr: Array, indices: Array, size: int) -> bool:
    """Whether the indices of every line rise strictly and lie in ``range(size)``."""
    descents = outside = 0
    for k in range(len(indices)):
        outside += np.uint64(indices[k]) >= np.uint64(size) or indices[k] < 0
    for k in range(len(indices) - 1):
        descents += indices[k + 1] <= indices[np.uint64(k)]
    for line in range(1, len(indptr) - 1):
        first = indptr[line]
        if 0 < first < indptr[line + 1]:
            descents -= indices[first] <= indices[first - 1]
    return descents == 0 and outside == 0


@kernel
def pack_csr(indptr: Array, indices: Array, chosen: Array, plane: Array, first_sample: int, words: Array) -> None:
    """Set the chosen entries of some CSR rows.

    ``words`` holds a zero per feature. Gathering 64 samples there spares the cache, unless entries are few.
    """
    n_rows = len(indptr) - 1
    gathering = 32 * len(indices) > n_rows * len(words)
    for row in range(n_rows):
        sample, entries = first_sample + row, range(np.uint64(indptr[row]), np.uint64(indptr[row + 1]))
        if gathering:
            for k in entries:
                words[np.uint64(indices[k])] |= np.uint64(chosen[k]) << np.uint64(sample & 63)
            if sample & 63 == 63 or row == n_rows - 1:
                _move_words(words, plane, sample >> 6)
        else:
            for k in entries:
                set_bit(plane, indices[k], sample, chosen[k])


@kernel
def pack_csc(indptr: Array, indices: Array, chosen: Array, plane: Array, first_sample: int) -> None:
    """Set the chosen entries of some CSC columns."""
    for column in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[column]), np.uint64(indptr[column + 1])):
            set_bit(plane, column, first_sample + indices[k], chosen[k])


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
