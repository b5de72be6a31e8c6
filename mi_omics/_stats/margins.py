"""What the tables of all pairs have in common, and the counts that complete the table of any one pair."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.planes import count_both, count_marked, list_of, mark, unmark
from .._matrix.bits import Bits
from .._matrix.plane import Plane
from .._utils.arrays import Array, read_only


class Counted(NamedTuple):
    """A plane with its margins."""

    plane: Plane
    ones: Array
    """The set samples, as ``uint32[feature, stratum]``."""


class Margins:
    """Packed values, with each feature's counts in each stratum.

    ``bounds`` cuts the samples into strata. A ``sign`` of 1 or -1 scores pairs of the other sign as 0, and so does
    ``min_overlap`` with the pairs that are observed together in fewer samples.
    """

    def __init__(self, bits: Bits, bounds: Array, *, sign: int = 0, min_overlap: int = 0) -> None:
        self.bits, self.sign, self.min_overlap = bits, sign, min_overlap
        self.bounds = read_only(bounds.astype(np.int64))
        self.table, self.noise = information_table(bits.n_samples, bits.n_states, len(bounds) - 1)
        self.ones = bits.counts(bounds)
        totals = self.ones.sum(axis=1, dtype=np.int64)
        n_planes = bits.n_states - 1
        by_state = np.vstack([bits.n_samples - totals.sum(axis=0), totals[:n_planes]])
        self.state_counts: Array = by_state
        self.rarity: Array = by_state.sum(axis=0) - by_state.max(axis=0)
        """For each feature, the samples outside its most common state: 0 if it is constant."""
        self.has_gaps: Array = totals[n_planes:].any(axis=0)
        self.is_plain = n_planes == 1 and len(bounds) == 2
        self.entropy = -self.table[by_state].sum(axis=0)

    @cached_property
    def ones_by_feature(self) -> Array:
        """``ones`` as ``[plane, feature, stratum]``, for work that goes pair by pair."""
        return read_only(self.ones.transpose(0, 2, 1))

    @cached_property
    def counted(self) -> tuple[Counted, ...]:
        return tuple(map(Counted, self.bits.stored, self.ones_by_feature))

    def shared(self, source: Array, target: Array) -> tuple[Array, ...]:
        """For each plane of the sources and each of the targets, the samples in both as ``uint32[pair, stratum]``."""
        return tuple(shared_counts(a, source, b, target, self.bounds) for a in self.counted for b in self.counted)


def information_table(n_samples: int, n_states: int, n_strata: int) -> tuple[Array, float]:
    """``p log2 p`` at ``p = k / n_samples`` for every count ``k``, and the noise floor of a sum of them.

    The entries are rounded to multiples of a power of two (about 1e-15), chosen so that float64 adds them
    without any further rounding. A score is then the same in whatever order its terms are added, and
    whichever feature comes first. A sum that is not above the noise floor is zero, up to that rounding.
    """
    largest_sum = 2 * math.log2(n_states) + math.log2(n_strata) + 4
    quantum = 2.0 ** (math.ceil(math.log2(largest_sum)) - 53)
    table = np.arange(n_samples + 1, dtype=np.float64)
    table /= n_samples
    table[1:] *= np.log2(table[1:])
    table /= quantum
    np.rint(table, out=table)
    table *= quantum
    return read_only(table), 0.75 * quantum * n_strata * (n_states + 1) ** 2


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
