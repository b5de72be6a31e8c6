"""What the tables of all pairs have in common, and the counts that complete the table of any one pair."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.vector import WORDS, popcount, prefetch
from .._matrix.bits import Bits
from .._matrix.plane import Plane
from .._matrix.plane_kernels import count_both, count_marked, list_of, mark, unmark
from .._utils.arrays import Array, read_only

_LONG_STRATUM = 2048
"""In strata of so many samples on average, counting each by itself is quicker than cutting a running count."""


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
    def entropy_within(self) -> Array:
        """Each feature's entropy given the stratum, for complete binary data."""
        entropy = np.zeros(self.bits.n_features)
        _add_entropies(self.ones[0], self.bounds, self.table, entropy)
        return read_only(entropy)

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


@kernel
def _add_entropies(ones: Array, bounds: Array, table: Array, entropy: Array) -> None:
    """Add up the strata of ``ones[stratum, feature]``."""
    for z in range(len(ones)):
        size = bounds[z + 1] - bounds[z]
        for feature in range(len(entropy)):
            count = ones[z, feature]
            entropy[feature] += table[size] - table[count] - table[np.uint64(size - count)]


def shared_totals(a: Counted, source: Array, b: Counted, target: Array) -> Array:
    """The samples that each pair shares in all strata together, as ``uint32[pair]``."""
    return shared_counts(a, source, b, target, read_only(np.array([0, a.plane.n_samples], np.int64)))[:, 0]


def shared_counts(a: Counted, source: Array, b: Counted, target: Array, bounds: Array) -> Array:
    """``uint32[pair, stratum]``. It is quickest if consecutive pairs have a feature in common."""
    n_strata, n_words = len(bounds) - 1, a.plane.words.shape[1]
    out = np.empty((len(source), n_strata), np.uint32)
    marks = np.zeros((2, n_words * (a.plane.has_lists and b.plane.has_lists)), np.uint64)
    are_short = n_strata > 1 and bounds[0] == 0 < bounds[1] and a.plane.n_samples < _LONG_STRATUM * n_strata
    running = np.empty((n_words + 1) * are_short, np.uint32)
    ends = (read_only(np.asarray(end, np.int64)) for end in (source, target))
    _count_pairs(a, b, *ends, bounds, marks, running, out)
    return out


@kernel
def _count_pairs(
    a: Counted, b: Counted, source: Array, target: Array, bounds: Array, marks: Array, running: Array, out: Array
) -> None:
    """Of two lists, one is marked in a row of bits, where it stays for as long as it serves.

    ``running`` has room for a count for each word of a feature, or is empty if each stratum is counted by itself.
    """
    marked_a = marked_b = -1
    for pair in range(len(out)):
        i, j, row = source[pair], target[pair], out[pair]
        a_slot, b_slot = a.plane.slots[i], b.plane.slots[j]
        following = target[min(pair + 1, len(out) - 1)]
        prefetch(b.plane.samples, b.plane.starts[following])
        if not min(a.plane.sizes[i], b.plane.sizes[j]):
            for z in range(len(row)):
                row[z] = 0
        elif a_slot >= 0 and b_slot >= 0:
            ahead = b.plane.words[max(b.plane.slots[following], 0)]
            _intersect(a.plane.words[a_slot], b.plane.words[b_slot], ahead, bounds, running, row)
        else:
            if a_slot >= 0:
                words, probes_a = a.plane.words[a_slot], False
            elif b_slot >= 0:
                words, probes_a = b.plane.words[b_slot], True
            elif marked_a != i and (marked_b == j or (pair + 1 < len(out) and following == j)):
                marked_b = _hold(marks[1], b.plane, marked_b, j)
                words, probes_a = marks[1], True
            else:
                marked_a = _hold(marks[0], a.plane, marked_a, i)
                words, probes_a = marks[0], False
            samples = a.plane.samples[list_of(a.plane, i)] if probes_a else b.plane.samples[list_of(b.plane, j)]
            _probe(words, samples, a.ones[i] if probes_a else b.ones[j], running, row)


@step
def _intersect(a: Array, b: Array, ahead: Array, bounds: Array, running: Array, out: Array) -> None:
    """Count, in each stratum, the samples that are set in the words of both features, and fetch the words ``ahead``.

    A loop for each short stratum would be mispredicted. So one loop keeps a running count, which is cut at the bounds.
    """
    if not len(running):
        for z in range(len(out)):
            out[z] = count_both(a, b, bounds[z], bounds[z + 1]) if bounds[z + 1] > bounds[z] else 0
        return
    total = 0
    for line in range(0, len(a), WORDS):
        prefetch(ahead, line)
        for k in range(WORDS):
            w = np.uint64(line + k)
            running[w] = total
            total += popcount(a[w] & b[w])
    previous = 0
    for z in range(len(out)):
        last = np.uint64(bounds[z + 1] - 1)
        w, surplus = last >> np.uint64(6), ~last & np.uint64(63)
        total = np.int64(running[w]) + popcount((a[w] & b[w]) << surplus)
        out[z], previous = total - previous, total


@step
def _hold(marks: Array, plane: Plane, held: int, feature: int) -> int:
    """Let ``marks`` hold a feature in the place of another, or of none if that is -1."""
    if held != feature:
        if held >= 0:
            unmark(marks, plane.samples[list_of(plane, held)])
        mark(marks, plane.samples[list_of(plane, feature)])
    return feature


@step
def _probe(words: Array, samples: Array, ones: Array, running: Array, out: Array) -> None:
    """Count, in each stratum, the listed samples that are set in the words. ``ones`` cuts the list into strata."""
    first = 0
    if len(samples) >= len(running):
        for z in range(len(out)):
            length = np.int64(ones[z]) if len(out) > 1 else len(samples)
            out[z] = count_marked(words, samples, first, length)
            first += length
        return
    running[0] = total = 0
    for k in range(len(samples)):
        total += count_marked(words, samples, k, 1)
        running[k + 1] = total
    previous = np.uint32(0)
    for z in range(len(out)):
        first += np.int64(ones[z])
        reached = running[np.uint64(first)]
        out[z], previous = reached - previous, reached
