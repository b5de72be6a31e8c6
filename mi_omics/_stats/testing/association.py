"""The test of whether two features are independent within strata.

Every test is of 2x2 tables. With more than two states, a *cut* divides a feature's states in two. Each cut of one
feature is tested against each of the other, and the smallest p-value is multiplied by their number (Bonferroni).
"""

from functools import cached_property
from itertools import product

import numpy as np

from ..._utils import resources
from ..._utils.arrays import Array, read_only
from ..margins import Counted, Margins
from ..measures import pair_measures, pair_scores
from ..strata import Relaxation
from . import estimates, exact, fisher
from .base import PairTest, Screened, Tables, count_tables

WORST_ERROR, WORST_SHARE = 1.0, 0.02
"""An estimate that may be off by more than this, plus this share of its log p, is replaced by the exact value."""
_MOST_EXACT = 200_000, 1_000_000  # over strata, and by Fisher's test


class Association(PairTest):
    """Fisher's exact test, or over strata the exact conditional test of the summed count. Both are two-sided.

    ``least_odds`` has, for each stratum, the odds ratio that conditioning itself may bring about. An exclusion must go
    below it, and by a ``relaxed`` test a co-occurrence need only go above a ratio nearer to it. ``is_ordered``
    says that the states are amounts, and not categories.
    """

    def __init__(
        self,
        margins: Margins,
        least_odds: Array | None = None,
        is_ordered: bool = True,
        relaxed: Relaxation | None = None,
    ) -> None:
        self.margins, self._is_ordered, self._relaxed = margins, is_ordered, relaxed
        self.varies = margins.rarity > 0
        self._sizes = np.diff(margins.bounds)
        self._is_fishers = len(self._sizes) == 1 and least_odds is None
        self._odds = exact.as_odds(least_odds)
        self._logs = fisher.log_factorial_table(int(self._sizes.max()))
        self._log_n_cuts = np.log(self._n_cuts(np.count_nonzero(margins.state_counts, axis=0)))
        n_tables = len(self._sizes) * int(self._n_cuts(margins.bits.n_states)) ** 2
        most_tables = 2**16 if margins.bits.has_missing else 2**19  # with missing values, each takes memory
        self.pairs_at_once = min(max(most_tables // n_tables, 512), 2**15)
        self.most_exact = _MOST_EXACT[self._is_fishers]

    def _n_cuts(self, n_states: Array | int) -> Array:
        return np.maximum(n_states - 1 if self._is_ordered else 2 * n_states - 3, 1)

    @cached_property
    def cuts(self) -> list[Counted]:
        """For amounts, each "at least this state". For categories, also each state against the rest."""
        states = self.margins.counted[: self.margins.bits.n_states - 1]
        if len(states) > 1:
            size = (len(states) - 1) * states[0].plane.nbytes
            resources.current().require({"the cuts between states": size}, "Use fewer states")
        cuts = [states[-1]]
        for state in reversed(states[:-1]):
            cuts.append(Counted(cuts[-1].plane.union(state.plane), read_only(cuts[-1].ones + state.ones)))
        return cuts if self._is_ordered else [*cuts, *states[:-1]]

    def screened(self) -> list[Screened]:
        """The screen's bound is for an odds ratio of 1, so a relaxed test, which is of few features, skips it."""
        return [Screened(self.margins, self.cuts, float(self._relaxed is None))]

    def can_pass(self, log_limit: float) -> Array:
        """No p-value is below one over the number of a feature's arrangements."""
        logs, sizes, able = self._logs, self._sizes, self.varies.copy()
        rare = np.flatnonzero(
            able & (self.margins.rarity < 8 * (self._relaxed is None))
        )  # for the others it is not worth asking
        counts = self.margins.ones_by_feature[:, rare].astype(np.int64)
        log_arrangements = (logs[sizes] - logs[sizes - counts.sum(axis=0)] - logs[counts].sum(axis=0)).sum(axis=1)
        able[rare] = log_arrangements >= -log_limit - 1e-6
        return able

    def log_pvalues(self, source: Array, target: Array) -> Array:
        least, relaxed = np.zeros(len(source)), self._relaxed
        for a, b in product(self.cuts, self.cuts):
            tables = count_tables(self.margins, a, source, b, target)
            log_pvalues = self._exact(tables)
            if relaxed is not None:
                pairs = np.flatnonzero(relaxed.features[source] & relaxed.features[target])
                log_pvalues[pairs] = self._exact(tables.at(pairs), relaxed.odds)
            np.minimum(least, log_pvalues, out=least)
        return self._corrected(least, source, target)

    def estimates(
        self, source: Array, target: Array, log_limit: float, both: Array | None = None
    ) -> tuple[Array, Array]:
        if self._relaxed is not None:
            log_pvalues = self.log_pvalues(source, target) * (self.scores(source, target) > 0)
            return log_pvalues, np.zeros(len(source), np.float32)
        margins, is_binary = self.margins, len(self.cuts) == 1
        by_cuts = [
            self._estimated(count_tables(margins, a, source, b, target, both), margins.sign * is_binary)
            for a, b in product(self.cuts, self.cuts)
        ]
        log_pvalues, errors = by_cuts[0]
        if not is_binary:
            all_logs, all_errors = np.array(by_cuts).transpose(1, 0, 2)
            least = all_logs.min(axis=0)
            highest, lowest = (all_logs + all_errors).min(axis=0), (all_logs - all_errors).min(axis=0)
            errors = np.maximum(highest - least, least - lowest).astype(np.float32)
            log_pvalues = self._corrected(least, source, target)
        if (margins.sign and not is_binary) or (margins.min_overlap and margins.bits.has_missing):
            low = np.flatnonzero(log_pvalues - errors < log_limit + 1)
            if is_binary or not margins.sign:
                low = low[margins.has_gaps[source[low]] | margins.has_gaps[target[low]]]
            ruled_out = low[self.scores(source[low], target[low]) == 0]
            log_pvalues[ruled_out] = errors[ruled_out] = 0
        return log_pvalues, errors

    def scores(self, source: Array, target: Array) -> Array:
        return pair_scores(self.margins, source, target)

    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        return pair_measures(self.margins, source, target)

    def _exact(self, tables: Tables, excess_odds: Array | None = None) -> Array:
        if self._is_fishers:
            return fisher.log_pvalues(tables, self._logs)
        return exact.of_association(tables, self._sizes, (self._odds, exact.as_odds(excess_odds)), self._logs)

    def _estimated(self, tables: Tables, sign: int) -> tuple[Array, Array]:
        if self._is_fishers:
            return estimates.for_one_table(tables, sign, self._logs)
        log_pvalues, errors = estimates.over_strata(tables, sign, self._odds)
        if len(poor := np.flatnonzero(~(errors <= WORST_ERROR - WORST_SHARE * log_pvalues))):
            log_pvalues[poor], errors[poor] = self._exact(tables.at(poor)), 0
        return log_pvalues, errors

    def _corrected(self, least: Array, source: Array, target: Array) -> Array:
        if len(self.cuts) == 1:
            return least
        return np.minimum(least + (self._log_n_cuts[source] + self._log_n_cuts[target]), 0)
