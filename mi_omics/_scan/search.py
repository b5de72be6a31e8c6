"""The sink that keeps pairs by their p-values.

Each tile is screened, and its candidates get a quick estimate of their p-values. What follows depends on the limits:

- If few pairs pass, all that may pass are tested exactly, and held.
- If many do, their estimates are counted in a histogram, which gives the ranks for the q-values. Only those are held
  that ``top_k`` and ``min_mi`` may choose, and the most significant of all, whose ranks are too small to be estimated.
  They get their exact tests after the scan, when most have been beaten.
- If very many do, a sample gives all but the first ranks, and the scan looks only for pairs to count or to choose.

Every decision rests on a pair's own numbers, or on bounds that only tighten, so the order of the tiles does not matter.
"""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.base import Backend
from .._backends.scores import score_listed
from .._kernels.jit import kernel
from .._stats.testing.association import WORST_ERROR, WORST_SHARE
from .._stats.testing.base import MakeTest
from .._stats.testing.qvalues import BINS_PER_UNIT, N_BINS, bins, qvalues_among
from .._utils.arrays import Array, Scratch
from .._utils.resources import format_size
from .._utils.threads import spans
from . import screen
from .edges import Edges
from .layout import Layout, Tile
from .limits import Limits
from .scorer import Cutoffs, Scorer
from .shortlists import Shortlists
from .sinks import Partial, Sink

_BYTES_PER_HELD = 112
"""A pair and its test, and the copies made while the q-values are found."""
_MOST_SIGNIFICANT = 10_000
_ROUNDING = 0.01  # in the screen's logarithms
_SAFETY = 0.25  # in log p, for an estimate that is off by more than its error
_FEW_FEATURES = 0.02  # of a tile's rows and columns


class Choice(NamedTuple):
    """The options that choose among the pairs that pass."""

    top_k: int | None
    min_mi: float | None
    rank_by: str


class _Batch(NamedTuple):
    """Some candidates, as int32 positions in the layout, with what the tile has already told of them."""

    i: Array
    j: Array
    both: Array | None
    scores: Array | None


class SignificantPairs(Sink):
    """The sink of the pairs below the ``limits``, among which it chooses. Without limits, all pairs pass."""

    def __init__(
        self, scorer: Scorer, layout: Layout, make_test: MakeTest, choice: Choice, limits: Limits | None
    ) -> None:
        super().__init__(scorer, layout)
        self._make_test, self._choice, self._limits = make_test, choice, limits or Limits(0.0, 0.0)
        self._holds_all = self._limits.lower is None
        self._by_pvalue, self.ends_first = choice.rank_by == "pvalue", not self._holds_all
        self.is_counting = limits is not None and not self._holds_all
        self._histogram = np.zeros(N_BINS * self.is_counting, np.int64)
        """Of the estimates that are counted, those of the held pairs included."""
        self._least_mi = np.float32(0 if self._by_pvalue else choice.min_mi or 0)
        self._far_tail = -np.inf
        """Estimates from here down may be among the most significant of all."""
        self._parts: list[Edges] = []
        self._n_held, self._has_failed = 0, False
        self._lock = threading.Lock()

    def tile_bytes(self) -> int:
        screening = screen.BYTES_PER_PAIR_WITH_GAPS if self.scorer.bits.has_missing else screen.BYTES_PER_PAIR
        return screening + self.scorer.bytes_per_pair() * (self.is_counting and not self.scorer.is_plain)

    def held(self) -> dict[str, int]:
        bits, top_k = self.scorer.bits, self._choice.top_k
        cuts = {"the cuts between states": (bits.n_states - 2) * bits.nbytes // bits.n_planes + self.scorer.ones.nbytes}
        return cuts if top_k is None else cuts | {f"`top_k` of {top_k:,}": Shortlists.size(self.layout, top_k)}

    def open(self, room: int) -> None:
        self._room, self._order, self._test = room, self.layout.order.astype(np.int32), self._make_test(self.scorer)
        # Offered only the pairs that are sure to pass, at the least that they can rank, so no edge is below a cutoff.
        self._best = Shortlists(self.layout, self._choice.top_k, None)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        cutoffs = self._mi_cutoffs(tile)
        batches = (
            self._by_screen(tile, backend, scratch) if cutoffs is None else self._by_mi(tile, cutoffs, backend, scratch)
        )
        try:
            for batch in batches:
                if self._has_failed:  # on another thread, which must not wait for a whole tile of tests
                    return
                (self._test_all if self._holds_all else self._keep_the_best)(batch)
        except BaseException:
            self._has_failed = True
            raise

    def _by_screen(self, tile: Tile, backend: Backend, scratch: Scratch) -> Iterator[_Batch]:
        """The pairs whose p-value may be low enough."""
        rows, columns = (screen.Side(self.layout.order[span], self._evidence_needed(span)) for span in tile)
        found, are_counted = screen.candidates(self._test, rows, columns, backend, scratch)
        found, tile_scores = self.layout.placed(tile, found, least=0), None
        if are_counted and self._is_crowded(tile, found.shape[1]):
            tile_scores = self.scorer.score(rows.features, columns.features, backend, scratch)
        for span in spans(0, found.shape[1], self._test.pairs_at_once):
            i, j, both = found[:, span]
            scores = None if tile_scores is None else tile_scores[i - tile.rows.start, j - tile.columns.start]
            yield _Batch(i, j, both if are_counted else None, scores)

    def _by_mi(self, tile: Tile, cutoffs: Cutoffs, backend: Backend, scratch: Scratch) -> Iterator[_Batch]:
        """The pairs that reach either feature's cutoff."""
        rows, columns = (self.layout.order[span] for span in tile)
        for candidates in self.scorer.candidates(rows, columns, cutoffs, backend, scratch):
            found = self.layout.placed(tile, candidates, least=1)
            for span in spans(0, found.shape[1], self._test.pairs_at_once):
                i, j, scores = found[:, span]
                yield _Batch(i, j, None, scores.view(np.float32))

    def _evidence_needed(self, positions: slice) -> Array:
        """For each feature, the least -log p with which a pair may pass, and be either counted or chosen."""
        needed = np.full(positions.stop - positions.start, -self._limits.upper - _ROUNDING, np.float32)
        if self._holds_all or not self._by_pvalue:
            return needed
        to_be_counted = -self._limits.counted * (1 - WORST_SHARE) - WORST_ERROR
        return np.maximum(needed, np.minimum(self._best.cutoffs[positions], to_be_counted) - _SAFETY)

    def _mi_cutoffs(self, tile: Tile) -> Cutoffs | None:
        """The least MI with which a pair is counted or chosen, if that rules out more of a tile than the limit does.

        With MI in nats, one table's probability is ``exp(-n * MI)`` times the modes of two binomials over that of a
        third, so it is at least ``exp(-n * MI) / n``.
        """
        if self._by_pvalue or not len(self._limits.sampled):
            return None
        n = self.scorer.bits.n_samples
        to_pass = -self._limits.upper / (n * math.log(2))
        to_be_counted = (-self._limits.counted - math.log(n)) / (n * math.log(2))
        rows, columns = (np.maximum(self._best.cutoffs[span], self._least_mi) for span in tile)
        if to_be_counted < to_pass or (rows < to_pass).mean() + (columns < to_pass).mean() > _FEW_FEATURES:
            return None
        return np.minimum(rows, np.float32(to_be_counted)), np.minimum(columns, np.float32(to_be_counted))

    def _is_crowded(self, tile: Tile, n_candidates: int) -> bool:
        """Whether MI within strata costs less for the whole tile than for its candidates one by one."""
        if not self.is_counting or self._by_pvalue or self.scorer.is_plain:
            return False
        n_samples, n_strata = self.scorer.bits.n_samples, len(self.scorer.bounds) - 1
        return n_candidates * (n_samples / 64 + 12 * n_strata) > tile.area * (n_samples / 1000 + 3 * n_strata)  # cycles

    def _test_all(self, batch: _Batch) -> None:
        i, j, both, _ = batch
        source, target, upper = self._order.take(i), self._order.take(j), self._limits.upper
        log_pvalues, errors = self._test.estimates(source, target, upper, both)
        near = np.flatnonzero(log_pvalues - 2 * errors - _SAFETY <= upper)
        untested = near[errors[near] > 0]
        log_pvalues[untested] = self._test.log_pvalues(source[untested], target[untested])
        errors[untested] = 0
        low = near[log_pvalues[near] <= upper]
        scores = self._test.scores(source[low], target[low])
        self._hold(Edges.between(source[low], target[low], scores, log_pvalues[low], errors[low]).at(scores > 0))

    def _keep_the_best(self, batch: _Batch) -> None:
        i, j, both, scores = batch
        source, target, upper = self._order.take(i), self._order.take(j), self._limits.upper
        log_pvalues, errors = self._test.estimates(source, target, upper, both)
        if self.is_counting:
            with self._lock:
                self._far_tail = _tally(log_pvalues, self._limits.counted, _MOST_SIGNIFICANT, self._histogram)
        if self._by_pvalue:
            ranks = (errors - log_pvalues).astype(np.float32)
        else:
            ranks = self._scores(source, target, both, log_pvalues, errors) if scores is None else scores
        kept, tests = np.empty(len(i), np.int64), (log_pvalues, errors, upper, self._far_tail)
        kept = kept[: _list_wanted(i, j, ranks, self._least_mi, self._best.cutoffs, *tests, kept)]
        scores = self._scores_if_needed(source[kept], target[kept]) if self._by_pvalue else ranks[kept]
        self._hold(Edges.between(source[kept], target[kept], scores, log_pvalues[kept], errors[kept]))

    def _scores(self, source: Array, target: Array, both: Array | None, log_pvalues: Array, errors: Array) -> Array:
        """The MI of at least those pairs that may pass."""
        scorer = self.scorer
        if both is not None and scorer.is_plain:  # the count is the whole table
            found, ones = np.array([source, target, both]), scorer.ones[0, 0]
            no_cutoffs = np.zeros(len(ones), np.float32)
            margins = ones, ones, scorer.entropy, scorer.entropy
            score_listed(found, len(both), *margins, scorer.table, scorer.noise, no_cutoffs, no_cutoffs, 0)
            return found[2].view(np.float32)
        scores, low = np.zeros(len(source), np.float32), np.flatnonzero(log_pvalues - errors <= self._limits.upper)
        scores[low] = self._test.scores(source[low], target[low])
        return scores

    def _scores_if_needed(self, source: Array, target: Array) -> Array:
        """When p chooses, only ``min_mi`` asks for MI, which takes a count in each stratum."""
        return self._test.scores(source, target) if self._choice.min_mi else np.full(len(source), np.nan)

    def _hold(self, edges: Edges) -> None:
        if not self._holds_all:
            sure = edges.at(edges.log_pvalue + edges.error <= self._limits.lower)
            self._best.offer(sure, ranks_of(sure, self._choice, -1))
            edges = self._unbeaten(edges)
        with self._lock:
            self._parts.append(edges)
            self._n_held += len(edges)
            if self._n_held * _BYTES_PER_HELD > self._room:
                self._parts = [self._unbeaten(part) for part in self._parts]
                self._n_held = sum(map(len, self._parts))
            if self._n_held * _BYTES_PER_HELD > self._room:
                raise MemoryError(
                    f"At least {self._n_held:,} pairs may pass `fdr`, which is too many for the "
                    f"{format_size(self._room)} of memory left. Lower it, keep fewer with `top_k` or `min_mi`, "
                    "or raise `max_memory`."
                )

    def _unbeaten(self, edges: Edges) -> Edges:
        if self._holds_all:
            return edges
        may_be_chosen = self._best.may_keep(edges, ranks_of(edges, self._choice, 1))
        return edges.at(may_be_chosen | (edges.log_pvalue <= self._far_tail))

    def edges(self) -> Edges:
        """The pairs that are held, in the order of their features."""
        self._best.settle()
        self._parts = [self._unbeaten(Edges.concatenate(self._parts)).in_order()]
        return self._parts[0]

    def finalists(self, fdr: float | None, n_tests: int) -> tuple[Edges, Array]:
        """After the whole scan: the pairs to test exactly, and the histogram of the others that may pass."""
        held = self.edges()
        if not self.is_counting or fdr is None:
            return held, self._histogram
        histogram = self._histogram + (self._limits.sampled if len(self._limits.sampled) else 0)
        # The counts tell the threshold far better than the first sample did, so more pairs are sure to pass or fail.
        n_passing = qvalues_among(np.empty(0), histogram, n_tests, fdr)[1]
        threshold = math.log(max(fdr * n_passing / n_tests, np.finfo(float).tiny))
        held = held.at(held.log_pvalue - held.error - _SAFETY <= threshold)
        sure = held.at(held.log_pvalue + held.error + _SAFETY / 4 <= threshold)
        self._best = Shortlists(self.layout, self._choice.top_k, None)
        self._best.offer(sure, ranks_of(sure, self._choice, -1))
        self._best.settle()
        held = self._unbeaten(held)
        counted = held.log_pvalue[(held.log_pvalue <= self._limits.upper) & (held.log_pvalue < 0)]
        return held, histogram - np.bincount(bins(counted), minlength=N_BINS)

    def partial(self, features: Array) -> Partial:
        return {**self.edges().renumbered(features).arrays(), "histogram": self._histogram}

    def merge(self, partial: Partial) -> None:
        if self.is_counting:
            self._histogram += partial["histogram"]
            self._far_tail = _tally(np.empty(0), self._limits.counted, _MOST_SIGNIFICANT, self._histogram)
        self._hold(Edges.from_arrays(partial))


def sampling_cost(scorer: Scorer, choice: Choice) -> float:
    """What the estimate of a random pair costs, in those of a tile's candidates. The scan may need them all anyway."""
    if choice.rank_by == "mi" and not scorer.is_plain:  # MI within strata tells nothing of the p-value
        return math.inf
    return 1 + scorer.bits.n_samples / (20_000 * (len(scorer.bounds) - 1))


def ranks_of(edges: Edges, choice: Choice, errors: int = 0) -> Array:
    """The float32 by which ``top_k`` chooses, or 0 below ``min_mi``. An estimate is moved by so many of its errors."""
    is_strong = (edges.score != 0) & ~(edges.score < np.float32(choice.min_mi or 0))
    ranks = (errors * edges.error - edges.log_pvalue).clip(0) if choice.rank_by == "pvalue" else edges.score
    return (ranks * is_strong).astype(np.float32)


@kernel
def _tally(log_pvalues: Array, upper: float, most: int, histogram: Array) -> float:
    """Count the estimates below the limit. Gives the edge of the last bins that hold at most so many."""
    for value in log_pvalues:
        histogram[np.uint64(min(value * -BINS_PER_UNIT, N_BINS - 1))] += (value <= upper) & (value < 0)
    beyond = 0
    for k in range(N_BINS - 1, 0, -1):
        beyond += histogram[k]
        if beyond > most:
            return -(k + 1) / BINS_PER_UNIT if k + 1 < N_BINS else -np.inf
    return min(upper, -1 / BINS_PER_UNIT)


@kernel
def _list_wanted(
    i: Array,  # int32[pair], as positions
    j: Array,
    ranks: Array,  # float32[pair]
    least: float,
    cutoffs: Array,  # float32[position]
    log_pvalues: Array,
    errors: Array,
    upper: float,
    far_tail: float,
    out: Array,
) -> int:
    """List the pairs that may pass and be chosen, and those in the far tail, and give their number."""
    n_wanted = 0
    for k in range(len(ranks)):
        cutoff = max(min(cutoffs[np.uint64(i[k])], cutoffs[np.uint64(j[k])]), least)
        out[np.uint64(n_wanted)] = k
        n_wanted += ((ranks[k] >= cutoff) & (log_pvalues[k] - errors[k] <= upper)) | (log_pvalues[k] <= far_tail)
    return n_wanted
