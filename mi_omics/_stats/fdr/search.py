"""The scan that finds every significant pair, and the verdict on what it found."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backends.base import Backend
from ..._scan.layout import Layout, Tile
from ..._scan.pairs import Pairs
from ..._scan.scorer import Scorer
from ..._scan.sinks import Goal, Sink, TopK
from ..._utils import resources
from ..._utils.arrays import Array, Scratch
from ..._utils.resources import format_size
from ..._utils.threads import for_spans, spans
from . import screen
from .judges import Judge
from .limits import Limits
from .qvalues import N_BINS, bin_qvalues, bins, qvalues

_BYTES_PER_TESTED = 96
"""A pair and its p-value, and the copies made while the verdict is found."""


class Tested(NamedTuple):
    """Pairs as in ``Pairs``, with the logarithms of their p-values."""

    source: Array
    target: Array
    score: Array
    log_pvalue: Array

    @classmethod
    def concatenate(cls, parts: Sequence[Tested]) -> Tested:
        nothing = cls(*Pairs.concatenate([]), np.empty(0))
        return cls(*(np.concatenate(column) for column in zip(nothing, *parts, strict=True)))

    def at(self, chosen: Array) -> Tested:
        return Tested(*(column[chosen] for column in self))

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.source, self.target, self.score)


class Found(NamedTuple):
    """What a search of some pairs found. The findings of separate searches add up."""

    tested: Tested
    histogram: Array
    """Of upper bounds on the p-values, if too many pairs pass to hold them. Otherwise it is empty."""


class Verdict(NamedTuple):
    """The edges that a search settles on."""

    edges: Tested
    qvalues: Array
    n_significant: int
    are_bounds: bool
    """Whether the q-values are upper bounds, and ``n_significant`` a lower one."""


@dataclass(frozen=True)
class SignificantPairs(Goal["Search"]):
    """The goal of finding all pairs that pass a false discovery rate, of which ``top_k`` and ``min_mi`` choose."""

    judge_of: Callable[[Scorer], Judge]
    limits: Limits
    top_k: int | None
    min_mi: float | None

    def tile_bytes(self, scorer: Scorer) -> int:
        return screen.BYTES_PER_PAIR_WITH_GAPS if scorer.bits.has_missing else screen.BYTES_PER_PAIR

    def held(self, scorer: Scorer, layout: Layout) -> dict[str, int]:
        n_more = scorer.bits.n_states - 2
        cuts = {"the cuts between states": n_more * scorer.bits.nbytes // scorer.bits.n_planes + scorer.ones.nbytes}
        if self.top_k is None:
            return cuts
        return cuts | {f"`top_k` of {self.top_k:,}": TopK.size(layout.n_queries, min(self.top_k, len(layout.order)))}

    def sink(self, scorer: Scorer, layout: Layout, room: int) -> Search:
        return Search(self, self.judge_of(scorer), layout, room)


class Search(Sink[Found]):
    """The sink that screens each tile, and tests the promising pairs exactly.

    It holds all pairs below the upper limit. If those are too many, it counts them in a histogram instead, and
    holds only the ones that ``top_k`` and ``min_mi`` may choose.
    """

    def __init__(self, goal: SignificantPairs, judge: Judge, layout: Layout, room: int) -> None:
        super().__init__(judge.scorer, layout)
        self.goal, self.judge, self.room = goal, judge, room
        self._is_counting = self.ends_first = goal.limits.lower is not None
        self._histogram = np.zeros(N_BINS * self._is_counting, np.int64)
        # Offered only the pairs that are sure to pass, so that no edge is below its cutoffs.
        self._best = self._top_k() if self._is_counting else None
        self._parts: list[Tested] = []
        self._n_held, self._has_failed = 0, False
        self._lock = threading.Lock()

    def _top_k(self) -> TopK | None:
        return None if self.goal.top_k is None else TopK(self.scorer, self.layout, self.goal.top_k, self.goal.min_mi)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        rows, columns = self.layout.order[tile.rows], self.layout.order[tile.columns]
        try:
            i, j = self.judge.promising(rows, columns, self.goal.limits.upper, backend, scratch)
            for span in spans(0, len(i), self.judge.pairs_at_once):
                if self._has_failed:  # on another thread, which must not wait for a whole tile of tests
                    return
                a, b = self.layout.features_at(tile.rows.start + i[span], tile.columns.start + j[span])
                (self._count if self._is_counting else self._test)(a, b)
        except BaseException:
            self._has_failed = True
            raise

    def _test(self, source: Array, target: Array) -> None:
        log_pvalues = self.judge.log_pvalues(source, target, self.goal.limits.upper)
        low = np.flatnonzero(log_pvalues <= self.goal.limits.upper)
        scores = self.judge.scores(source[low], target[low])
        self._hold(Tested(source[low], target[low], scores, log_pvalues[low]).at(scores > 0))

    def _count(self, source: Array, target: Array) -> None:
        upper, lower = self.goal.limits
        scores = self.judge.scores(source, target)
        found = Tested(source, target, scores, self.judge.upper_bounds(source, target, upper)).at(scores > 0)
        counted = bins(found.log_pvalue[found.log_pvalue <= upper])
        with self._lock:
            np.add.at(self._histogram, counted, 1)
        found = found.at(self._may_be_chosen(found))
        unsure = found.log_pvalue > lower
        found.log_pvalue[unsure] = self.judge.log_pvalues(found.source[unsure], found.target[unsure], upper)
        found.log_pvalue[~unsure] = -np.inf  # tested at the end, if still wanted then
        self._hold(found.at(found.log_pvalue <= upper))

    def _may_be_chosen(self, found: Tested) -> Array:
        if self._best is None:
            return found.score >= np.float32(self.goal.min_mi or 0)
        return self._best.reaches_a_cutoff(found.pairs)

    def _hold(self, found: Tested) -> None:
        if self._best is not None:
            self._best.merge(found.at(found.log_pvalue <= self.goal.limits.lower).pairs)
            found = found.at(self._may_be_chosen(found))
        with self._lock:
            self._parts.append(found)
            self._n_held += len(found.score)
            if self._n_held * _BYTES_PER_TESTED > self.room and self._drop_the_beaten() * _BYTES_PER_TESTED > self.room:
                raise MemoryError(
                    f"At least {self._n_held:,} pairs may pass `fdr`, which is too many for the "
                    f"{format_size(self.room)} of memory left. Lower it, keep fewer with `top_k` or `min_mi`, "
                    "or raise `max_memory`."
                )

    def _drop_the_beaten(self) -> int:
        """Give the number still held."""
        if self._best is not None:
            self._parts = [part.at(self._may_be_chosen(part)) for part in self._parts]
            self._n_held = sum(len(part.score) for part in self._parts)
        return self._n_held

    def found(self) -> Found:
        """In the order of the features."""
        held = Tested.concatenate(self._parts)
        if self._best is not None:
            self._best.settle()
            held = held.at(self._may_be_chosen(held))
        held = held.at(np.argsort(held.pairs.keys()))
        untested = np.flatnonzero(held.log_pvalue == -np.inf)

        def test(span: slice) -> None:
            at = untested[span]
            held.log_pvalue[at] = self.judge.log_pvalues(held.source[at], held.target[at])

        for_spans(test, len(untested), self.judge.pairs_at_once, resources.current().threads)
        self._parts = [held]
        return Found(held, self._histogram)

    def partial(self, features: Array) -> Found:
        held, histogram = self.found()
        return Found(held._replace(source=features[held.source], target=features[held.target]), histogram)

    def merge(self, partial: Found) -> None:
        self._histogram += partial.histogram
        self._hold(partial.tested)

    def verdict(self, fdr: float, n_tests: int) -> Verdict:
        held = self.found().tested
        if not self._is_counting:
            q = qvalues(np.exp(held.log_pvalue), n_tests)
            chosen = self._chosen(held, q <= fdr)
            return Verdict(held.at(chosen), q[chosen], int(np.count_nonzero(q <= fdr)), are_bounds=False)
        by_bin = bin_qvalues(self._histogram, n_tests)
        q = by_bin[bins(held.log_pvalue)]
        chosen = self._chosen(held, q <= fdr if self.goal.top_k else np.ones(len(q), bool))
        q = np.minimum(q[chosen], qvalues(np.exp(held.log_pvalue[chosen]), n_tests))  # both are upper bounds
        n_significant = max(int(self._histogram[by_bin <= fdr].sum()), int(np.count_nonzero(q <= fdr)))
        return Verdict(held.at(chosen[q <= fdr]), q[q <= fdr], n_significant, are_bounds=True)

    def _chosen(self, held: Tested, passes: Array) -> Array:
        """The places in ``held`` of the pairs that ``min_mi`` and ``top_k`` choose among those that pass."""
        passing = np.flatnonzero(passes & (held.score >= np.float32(self.goal.min_mi or 0)))
        if (best := self._top_k()) is None:
            return passing
        best.merge(held.at(passing).pairs)
        return np.searchsorted(held.pairs.keys(), np.sort(best.pairs().keys()))
