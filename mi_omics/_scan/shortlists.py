"""Each feature's best partners so far, in shortlists that all threads share.

An entry is one integer: the float32 score above the inverted index of the partner. A larger entry is a
better partner, and ties go to the lower index. Entries are appended until a list is full; it is then cut
to its best ``k``, and the worst of those becomes the bar for later ones. That is several times quicker
than a heap.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, routine, step
from .._kernels.vector import drop_lowest_bit, lowest_bit, try_lock, unlock
from .._utils.arrays import Array, aligned_zeros
from .edges import Edges
from .layout import Layout

_LOW_HALF = 2**32 - 1
BAR, LENGTH, LOCK = range(3)


class Shortlists:
    """Each feature's ``top_k`` best partners that score at least ``least``. Without ``top_k``, only the cutoffs."""

    def __init__(self, layout: Layout, top_k: int | None, least: float | None) -> None:
        order = layout.order
        self.cutoffs = np.full(len(order), max(np.float32(least or 0), np.finfo(np.float32).tiny), np.float32)
        """By position in the layout, the least score that each feature could still keep. A score of 0 is never kept."""
        self.cutoffs[layout.n_queries :] = np.inf
        self._position = np.zeros(order.max(initial=0) + 1, np.int32)
        self._position[order] = np.arange(len(order))
        k, n_lists = max(min(int(top_k or 1), len(order) - 1), 1), layout.n_queries if top_k else 0
        entries, states = np.empty((n_lists, _capacity(k)), np.int64), aligned_zeros((n_lists, 4), np.int64)
        self._lists = _Lists(k, entries, states, self.cutoffs.view(np.int32), order)

    @staticmethod
    def size(layout: Layout, top_k: int) -> int:
        """In bytes, with the pairs that it gives."""
        k = min(top_k, len(layout.order))
        return layout.n_queries * (8 * _capacity(k) + 32 + 12 * k)

    def offer_at(self, i: Array, j: Array, scores: Array) -> None:
        """Take pairs as int32 positions, with float32 scores. Any thread may."""
        if len(self._lists.entries):
            _offer_pairs(self._lists, i, j, scores.view(np.int32))

    def offer(self, edges: Edges, scores: Array) -> None:
        self.offer_at(self._position[edges.source], self._position[edges.target], np.array(scores, np.float32))

    def may_keep(self, edges: Edges, scores: Array) -> Array:
        """Whether either feature of each pair could keep it at this score."""
        cutoffs = (self.cutoffs[self._position[end]] for end in (edges.source, edges.target))
        return scores.astype(np.float32) >= np.minimum(*cutoffs)

    def settle(self) -> None:
        """Raise the cutoffs as far as the pairs so far allow. No thread may be offering any."""
        _settle(self._lists)

    def chosen(self) -> Edges:
        self.settle()
        source, target, scores = np.empty((3, len(self._lists.entries) * self._lists.k), np.int32)
        n_pairs = _list_pairs(self._lists, self._position, source, target, scores)
        return Edges(source[:n_pairs], target[:n_pairs], scores[:n_pairs].view(np.float32))


class _Lists(NamedTuple):
    """The shortlists of all features, as kernels take them.

    By position in ``order``. Scores are float32 seen as int32, which sorts them alike as none is negative.
    """

    k: int
    entries: Array
    states: Array
    """``int64[position, 4]``, padded so that no row straddles two cache lines."""
    cutoffs: Array
    order: Array


def _capacity(k: int) -> int:
    return k + max(k, 8)


@step
def _entry(score: int, partner: int) -> int:
    """A score and a partner as one integer."""
    return (np.int64(score) << 32) | (_LOW_HALF - partner)


@routine
def _keep_best(entries: Array, length: int, k: int) -> int:
    """Quickselect without unpredictable branches: move the best ``k`` to the front, and give the worst of them."""
    start, stop = 0, length
    while True:
        middle = (start + stop) >> 1
        pivot = entries[middle]
        entries[middle] = entries[stop - 1]
        better = start
        for at in range(start, stop - 1):
            entry = entries[np.uint64(at)]
            entries[np.uint64(at)] = entries[np.uint64(better)]
            entries[np.uint64(better)] = entry
            better += entry > pivot
        entries[stop - 1] = entries[better]
        entries[better] = pivot
        if better == k - 1:
            return pivot
        start, stop = (better + 1, stop) if better < k else (start, better)


@step
def _offer_to(lists: _Lists, owner: int, partner: int, score: int) -> None:
    """Append a partner to a feature's shortlist, if it may be among the best."""
    # Cutoffs and bars only rise, so a stale one that is read without the lock is safe.
    at, states = np.uint64(owner), lists.states
    if score >= lists.cutoffs[at]:
        entry = _entry(score, lists.order[np.uint64(partner)])
        if entry > states[at, BAR]:
            while not try_lock(states, 4 * owner + LOCK):
                pass
            length = states[at, LENGTH] + 1
            lists.entries[at, np.uint64(length - 1)] = entry
            if length == lists.entries.shape[1]:
                bar = _keep_best(lists.entries[at], length, lists.k)
                states[at, BAR], lists.cutoffs[at], length = bar, bar >> 32, lists.k
            states[at, LENGTH] = length
            unlock(states, 4 * owner + LOCK)


@kernel
def _offer_pairs(lists: _Lists, i: Array, j: Array, scores: Array) -> None:
    """Offer each listed pair to both its features. Cutoffs are first compared 64 at a time, which takes no branch."""
    for first in range(0, len(scores), 64):
        for owners, partners in ((i, j), (j, i)):
            wanted = np.uint64(0)
            for k in range(min(64, len(scores) - first)):
                at = np.uint64(first + k)
                wanted |= np.uint64(scores[at] >= lists.cutoffs[np.uint64(owners[at])]) << np.uint64(k)
            while wanted:
                at, wanted = np.uint64(first + lowest_bit(wanted)), drop_lowest_bit(wanted)
                _offer_to(lists, owners[at], partners[at], scores[at])


@kernel
def _settle(lists: _Lists) -> None:
    """Cut every list to its best ``k``, and raise its bar to the worst of them."""
    states = lists.states
    for owner in range(len(states)):
        if states[owner, LENGTH] >= lists.k:
            bar = _keep_best(lists.entries[owner], states[owner, LENGTH], lists.k)
            states[owner, BAR], lists.cutoffs[owner], states[owner, LENGTH] = bar, bar >> 32, lists.k


@kernel
def _list_pairs(lists: _Lists, position: Array, source: Array, target: Array, scores: Array) -> int:
    """Write every pair of the settled lists once, lower index first, and give their number."""
    states, n_pairs = lists.states, 0
    for owner in range(len(states)):
        feature = lists.order[owner]
        for entry in lists.entries[owner, : states[owner, LENGTH]]:
            partner, score = _LOW_HALF - (entry & _LOW_HALF), entry >> 32
            other = position[partner]
            mutual = other < len(states) and _entry(score, feature) >= states[other, BAR]
            source[n_pairs], target[n_pairs] = min(feature, partner), max(feature, partner)
            scores[n_pairs] = score
            n_pairs += (feature < partner) | (not mutual)
    return n_pairs
