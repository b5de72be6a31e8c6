"""The compiled loops of ``plane.py``, which stand apart so that a matrix can be held without loading Numba.

An argument ``plane`` that is an array is ``uint64[feature, word]``. ``a``, ``b`` and ``words`` are one row of that.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.vector import drop_lowest_bit, lowest_bit, popcount
from .._utils.arrays import Array

if TYPE_CHECKING:
    from .plane import Plane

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


@step
def list_of(plane: Plane, feature: int) -> slice:
    """Where a feature's list is in ``plane.samples``. It is empty if the feature is kept as bits."""
    return slice(plane.starts[np.uint64(feature)], plane.starts[np.uint64(feature + 1)])


@step
def first_from(plane: Plane, feature: int, sample: int) -> int:
    """The place in ``plane.samples`` of a feature's first listed sample from this one on."""
    low, high = plane.starts[np.uint64(feature)], plane.starts[np.uint64(feature + 1)]
    while sample and low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if plane.samples[np.uint64(middle)] < sample else (low, middle)
    return low


@step
def mark(words: Array, samples: Array) -> None:
    """Set these samples in one feature's bits."""
    for sample in samples:
        words[np.uint64(sample >> 6)] |= np.uint64(1) << np.uint64(sample & 63)


@step
def unmark(words: Array, samples: Array) -> None:
    """Clear the bits that ``mark`` has set."""
    for sample in samples:
        words[np.uint64(sample >> 6)] = 0


@step
def count_marked(words: Array, samples: Array, first: int, length: int) -> int:
    """How many of so many samples from place ``first`` are set in one feature's bits."""
    total = np.uint64(0)
    for k in range(length):
        sample = np.uint64(samples[np.uint64(first + k)])
        total += (words[sample >> np.uint64(6)] >> (sample & np.uint64(63))) & np.uint64(1)
    return np.int64(total)


@kernel
def count_listed(plane: Plane, bounds: Array, out: Array) -> None:
    """Count the samples of the listed features in each range of samples."""
    for feature in range(len(plane.slots)):
        z = 0
        for sample in plane.samples[list_of(plane, feature)]:
            while z < len(bounds) and sample >= bounds[z]:
                z += 1
            if 0 < z < len(bounds):
                out[z - 1, feature] += 1


@kernel
def copy_features(plane: Plane, features: Array, slots: Array, words: Array, starts: Array, samples: Array) -> None:
    """Copy some features into the arrays of an empty plane, each in the form that it has there."""
    for k in range(len(features)):
        slot, listed, at = plane.slots[features[k]], plane.samples[list_of(plane, features[k])], starts[k]
        if slot < 0 and slots[k] < 0:
            for e in range(len(listed)):
                samples[np.uint64(at + e)] = listed[e]
        elif slot < 0:
            mark(words[slots[k]], listed)
        elif slots[k] >= 0:
            source, target = plane.words[slot], words[slots[k]]
            for w in range(len(source)):
                target[w] = source[w]
        else:
            for w in range(plane.words.shape[1]):
                word = plane.words[slot, w]
                while word:
                    samples[np.uint64(at)] = 64 * w + lowest_bit(word)
                    word, at = drop_lowest_bit(word), at + 1


@kernel
def copy_bytes(plane: Plane, octets: Array, features: Array, first: int, out: Array) -> None:
    """Copy some features' bits, from byte ``first`` on, into zeros. ``octets`` is the plane's words as bytes."""
    for k in range(len(features)):
        slot, row = plane.slots[features[k]], out[k]
        for at in range(len(row) * (slot >= 0)):
            row[at] = octets[np.uint64(slot), np.uint64(first + at)]
        for sample in plane.samples[first_from(plane, features[k], 8 * first) : plane.starts[features[k] + 1]]:
            if (sample >> 3) - first >= len(row):
                break
            row[(sample >> 3) - first] |= 1 << (sample & 7)


@kernel
def add_depth(plane: Plane, first: int, last: int, depth: Array) -> None:
    """Add to each sample the number of these features that are set in it."""
    for feature in range(first, last):
        for sample in plane.samples[list_of(plane, feature)]:
            depth[sample] += 1
        slot = plane.slots[feature]
        for w in range(plane.words.shape[1] * (slot >= 0)):
            word = plane.words[np.uint64(slot), w]
            while word:
                depth[64 * w + lowest_bit(word)] += 1
                word = drop_lowest_bit(word)


@kernel
def add_by_group(plane: Plane, first: int, last: int, groups: Array, counts: Array) -> None:
    """Add to each feature's count of each group the samples of that group that are set in it."""
    for feature in range(first, last):
        row, slot = counts[feature], plane.slots[feature]
        for sample in plane.samples[list_of(plane, feature)]:
            row[np.uint64(groups[sample])] += 1
        for w in range(plane.words.shape[1] * (slot >= 0)):
            word = plane.words[np.uint64(slot), w]
            while word:
                row[np.uint64(groups[np.uint64(64 * w + lowest_bit(word))])] += 1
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
