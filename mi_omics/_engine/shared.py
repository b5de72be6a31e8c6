"""The samples that listed pairs of features share in each stratum, whatever the features' forms."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.planes import count_both, count_marked, list_of, mark, unmark
from .._matrix.plane import Plane
from .._utils.arrays import Array, read_only


class Counted(NamedTuple):
    """A plane with its margins."""

    plane: Plane
    ones: Array
    """The set samples, as ``uint32[feature, stratum]``."""


def shared_counts(a: Counted, source: Array, b: Counted, target: Array, bounds: Array) -> Array:
    """``uint32[pair, stratum]``. It is quickest if consecutive pairs have a feature in common."""
    out = np.empty((len(source), len(bounds) - 1), np.uint32)
    marks = np.zeros((2, a.plane.words.shape[1] * (a.plane.has_lists and b.plane.has_lists)), np.uint64)
    ends = (read_only(np.asarray(end, np.int64)) for end in (source, target))
    _count_pairs(a, b, *ends, bounds, marks, out)
    return out


@kernel
def _count_pairs(a: Counted, b: Counted, source: Array, target: Array, bounds: Array, marks: Array, out: Array) -> None:
    """Of two lists, one is marked in a row of bits, where it stays for as long as it serves."""
    marked_a = marked_b = -1
    for pair in range(len(out)):
        i, j, row = source[pair], target[pair], out[pair]
        a_slot, b_slot, a_ones, b_ones = a.plane.slots[i], b.plane.slots[j], a.ones[i], b.ones[j]
        if not min(a.plane.sizes[i], b.plane.sizes[j]):
            for z in range(len(row)):
                row[z] = 0
        elif a_slot >= 0 and b_slot >= 0:
            a_bits, b_bits = a.plane.words[a_slot], b.plane.words[b_slot]
            for z in range(len(row)):
                row[z] = count_both(a_bits, b_bits, bounds[z], bounds[z + 1]) if min(a_ones[z], b_ones[z]) else 0
        elif a_slot >= 0:
            _probe(a.plane.words[a_slot], b.plane.samples[list_of(b.plane, j)], b_ones, row)
        elif b_slot >= 0:
            _probe(b.plane.words[b_slot], a.plane.samples[list_of(a.plane, i)], a_ones, row)
        elif marked_a != i and (marked_b == j or (pair + 1 < len(out) and target[pair + 1] == j)):
            marked_b = _hold(marks[1], b.plane, marked_b, j)
            _probe(marks[1], a.plane.samples[list_of(a.plane, i)], a_ones, row)
        else:
            marked_a = _hold(marks[0], a.plane, marked_a, i)
            _probe(marks[0], b.plane.samples[list_of(b.plane, j)], b_ones, row)


@step
def _hold(marks: Array, plane: Plane, held: int, feature: int) -> int:
    """Let ``marks`` hold a feature in the place of another, or of none if that is -1."""
    if held != feature:
        if held >= 0:
            unmark(marks, plane.samples[list_of(plane, held)])
        mark(marks, plane.samples[list_of(plane, feature)])
    return feature


@step
def _probe(words: Array, samples: Array, ones: Array, out: Array) -> None:
    """Count, in each stratum, the listed samples that are set in the words."""
    first = 0
    for z in range(len(out)):
        out[z] = count_marked(words, samples, first, np.int64(ones[z]))
        first += int(np.int64(ones[z]))
