"""The kernel that goes pair by pair, with no set-up: AND and popcount for bits, and look-ups for lists."""

import numpy as np

from .._kernels.jit import kernel
from .._kernels.vector import LANES, WORDS, load, popcount_words, sum_words, zero
from .._matrix.plane_kernels import count_both, count_marked, first_from, mark, unmark
from .._utils.arrays import Array
from .base import Columns

_BLOCK = 32 * LANES  # the samples of eight features then stay in the L1 cache


def count(a: Columns, b: Columns, samples: slice, out: Array) -> None:
    a_slots, b_slots = a.plane.slots[a.features], b.plane.slots[b.features]
    if a_slots.min() >= 0 and b_slots.min() >= 0:
        count_words(a.plane.words, a_slots, b.plane.words, b_slots, samples.start, samples.stop, out)
        return
    marks = np.zeros(a.plane.words.shape[1], np.uint64)
    if len(a_slots) * int(b.ones.sum()) <= len(b_slots) * int(a.ones.sum()):
        _probe_tile(a, b, samples.start, samples.stop, marks, out, False)
    else:
        _probe_tile(b, a, samples.start, samples.stop, marks, out, True)


@kernel
def _probe_tile(a: Columns, b: Columns, start: int, stop: int, marks: Array, out: Array, mirrored: bool) -> None:
    """Count a tile that has listed features. A listed feature of ``a`` is marked, for those of ``b`` to look up."""
    for i in range(len(a.features)):
        a_slot, first = a.plane.slots[a.features[i]], first_from(a.plane, a.features[i], start)
        listed = a.plane.samples[first : first + np.int64(a.ones[i]) * (a_slot < 0)]
        mark(marks, listed)
        for j in range(len(b.features)):
            b_slot = b.plane.slots[b.features[j]]
            if b_slot < 0:
                at, length = first_from(b.plane, b.features[j], start), np.int64(b.ones[j])
                if a_slot < 0:
                    both = count_marked(marks, b.plane.samples, at, length)
                else:
                    both = count_marked(a.plane.words[a_slot], b.plane.samples, at, length)
            elif a_slot < 0:
                both = count_marked(b.plane.words[b_slot], listed, 0, len(listed))
            else:
                both = count_both(a.plane.words[a_slot], b.plane.words[b_slot], start, stop)
            out[j if mirrored else i, i if mirrored else j] = both
        unmark(marks, listed)


@kernel
def count_words(
    a_plane: Array, a_features: Array, b_plane: Array, b_features: Array, start: int, stop: int, out: Array
) -> None:
    """Count a tile of features that are all bits, four columns at a time."""
    n_rows, n_columns = len(a_features), len(b_features)
    # Whole vectors between `left` and `right`; the ragged ends go word by word.
    left = min((start + LANES - 1) // LANES * LANES, stop)
    right = max(stop // LANES * LANES, left)
    for i in range(n_rows):
        for j in range(n_columns):
            a, b = a_plane[np.uint64(a_features[i])], b_plane[np.uint64(b_features[j])]
            head = count_both(a, b, start, left) if left > start else 0
            out[i, j] = head + (count_both(a, b, right, stop) if stop > right else 0)
    for first in range(left, right, _BLOCK):
        for j in range(0, n_columns, 4):  # surplus columns repeat the last one, and land in the padding
            b0, b1 = b_plane[b_features[j]], b_plane[b_features[min(j + 1, n_columns - 1)]]
            b2, b3 = (b_plane[b_features[min(j + 2, n_columns - 1)]], b_plane[b_features[min(j + 3, n_columns - 1)]])
            for i in range(n_rows):
                a = a_plane[a_features[i]]
                sum0 = sum1 = sum2 = sum3 = zero()
                for word in range(first >> 6, min(first + _BLOCK, right) >> 6, WORDS):
                    vector = load(a, word)
                    sum0 = sum0 + popcount_words(vector & load(b0, word))
                    sum1 = sum1 + popcount_words(vector & load(b1, word))
                    sum2 = sum2 + popcount_words(vector & load(b2, word))
                    sum3 = sum3 + popcount_words(vector & load(b3, word))
                out[i, j] += sum_words(sum0)
                out[i, j + 1] += sum_words(sum1)
                out[i, j + 2] += sum_words(sum2)
                out[i, j + 3] += sum_words(sum3)
