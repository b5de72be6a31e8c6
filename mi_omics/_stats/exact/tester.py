"""The exact p-value of any pair of a matrix.

Every test is of 2x2 tables. With more than two states, a *cut* divides a feature's states in two. Each cut
of one feature is tested against each of the other, and the least p-value is multiplied by their number.
"""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel, routine, step
from ..._scan.scorer import Scorer
from ..._utils import resources
from ..._utils.arrays import Array, read_only
from ..._utils.threads import spans
from ..margins import Counted, shared_counts
from . import convolved, fisher, tilted
from .bounds import log_lower_bound, log_upper_bound

_LOG_SMALLEST = -600.0  # plain convolution underflows not far below
_QUICK_VARIANCE = 16.0  # the exact test of a count that varies so little takes a microsecond or two


class Null(NamedTuple):
    """What a test needs to know besides the bits."""

    least_odds: Array | None = None
    """For each stratum, the odds ratio that conditioning itself may bring about. An exclusion must go below it."""
    is_ordered: bool = True
    """Whether the states are amounts, and not categories."""


Cut = Counted
"""The samples on one side of a cut, for every feature."""


class Tester:
    """A matrix's cuts and strata, which give the p-value of any of its pairs."""

    def __init__(self, scorer: Scorer, null: Null) -> None:
        self.scorer, self.null = scorer, null
        bits = scorer.bits
        taken = np.count_nonzero(scorer.state_counts, axis=0)
        self._log_n_cuts = np.log((taken - 1 if null.is_ordered else 2 * taken - 3).clip(1))
        self._odds = read_only(np.ones(len(scorer.bounds) - 1) if null.least_odds is None else null.least_odds)
        self.log_factorials = read_only(fisher.log_factorial_table(bits.n_samples))

    @cached_property
    def cuts(self) -> list[Cut]:
        return _cuts(list(self.scorer.counted[: self.scorer.bits.n_states - 1]), self.null.is_ordered)

    @property
    def gaps(self) -> Cut:
        """The missing values, if there are any."""
        return self.scorer.counted[-1]

    @property
    def pairs_at_once(self) -> int:
        """Enough to repay a call, and few enough to share among threads and to notice Ctrl-C."""
        n_states = self.scorer.bits.n_states
        n_cuts = n_states - 1 if self.null.is_ordered else 2 * n_states - 3
        return max(2**16 // (len(self._odds) * n_cuts**2), 256)

    def log_pvalues(self, source: Array, target: Array, log_limit: float = 0.0) -> Array:
        """Natural logarithms. A pair that is sure to be above the limit may get 0."""
        return self._least(source, target, log_limit, exact_up_to=math.inf, lower=False)

    def upper_bounds(self, source: Array, target: Array, log_limit: float) -> Array:
        """At least ``log_pvalues``, and far quicker for common features."""
        return self._least(source, target, log_limit, exact_up_to=_QUICK_VARIANCE, lower=False)

    def lower_bounds(self, source: Array, target: Array) -> Array:
        return self._least(source, target, 0.0, exact_up_to=0.0, lower=True)

    def tables(self, source: Array, target: Array) -> tuple[Array, Array]:
        """For binary pairs, ``[pair, k]`` is ``(a, b, n, x)`` of the k-th stratum in which both vary.

        With them comes each pair's number of such strata.
        """
        tables, lengths = np.empty((len(source), len(self._odds), 4), np.int64), np.empty(len(source), np.int64)
        pairs = self._counted(self.cuts[0], source, self.cuts[0], target)
        _tabulate_pairs(*pairs, self.scorer.bounds, self._odds, tables, np.empty(len(self._odds)), lengths)
        return tables, lengths

    def _counted(self, a: Cut, source: Array, b: Cut, target: Array) -> tuple[Array, ...]:
        """What the kernels make the tables of."""
        i, j = read_only(source.astype(np.int64)), read_only(target.astype(np.int64))
        sides = product((a, self.gaps), (b, self.gaps)) if self.scorer.bits.has_missing else [(a, b)]
        shared = np.array([shared_counts(x, i, y, j, self.scorer.bounds) for x, y in sides])
        return shared, a.ones, b.ones, i, j, self.gaps.ones

    def _least(self, source: Array, target: Array, log_limit: float, *, exact_up_to: float, lower: bool) -> Array:
        scorer, n_strata = self.scorer, len(self._odds)
        known = scorer.bounds, self._odds, self.log_factorials, float(log_limit), exact_up_to, lower
        work = np.empty((n_strata, 4), np.int64), np.empty(n_strata), convolved.buffers_for(scorer.bits.n_samples)
        least = np.zeros(len(source))
        for span, a, b in product(spans(0, len(source), self.pairs_at_once), self.cuts, self.cuts):
            _test_pairs(*self._counted(a, source[span], b, target[span]), *known, *work, least[span])
        if len(self.cuts) > 1:
            least = np.minimum(least + (self._log_n_cuts[source] + self._log_n_cuts[target]), 0)
        return least


def _cuts(states: list[Cut], is_ordered: bool) -> list[Cut]:
    """For amounts, each "at least this state". For categories, also each state against the rest."""
    resources.current().require(
        {"the cuts between states": (len(states) - 1) * states[0].plane.nbytes}, "Use fewer states"
    )
    cuts = states[-1:]
    for state in reversed(states[:-1]):
        cuts.append(Cut(cuts[-1].plane.union(state.plane), read_only(cuts[-1].ones + state.ones)))
    return cuts if is_ordered else cuts + states[:-1]


@kernel
def _test_pairs(
    shared: Array,
    a_ones: Array,
    b_ones: Array,
    source: Array,
    target: Array,
    gaps: Array,
    bounds: Array,
    least_odds: Array,
    logs: Array,
    log_limit: float,
    exact_up_to: float,
    lower: bool,
    tables: Array,
    odds: Array,
    buffers: Array,
    least: Array,
) -> None:
    """Lower ``least`` to each pair's log p. Over strata, a variance above ``exact_up_to`` gets an upper bound."""
    for pair in range(len(least)):
        i, j = source[pair], target[pair]
        count = _tabulate(shared, pair, a_ones[i], b_ones[j], gaps[i], gaps[j], bounds, least_odds, tables, odds)
        if count:
            found = _test(tables[:count], odds[:count], logs, log_limit, exact_up_to, lower, buffers)
            least[pair] = min(least[pair], found)


@kernel
def _tabulate_pairs(
    shared: Array,
    a_ones: Array,
    b_ones: Array,
    source: Array,
    target: Array,
    gaps: Array,
    bounds: Array,
    least_odds: Array,
    tables: Array,
    odds: Array,
    lengths: Array,
) -> None:
    """Write each pair's tables, and their number."""
    for pair in range(len(lengths)):
        i, j, own = source[pair], target[pair], tables[pair]
        lengths[pair] = _tabulate(shared, pair, a_ones[i], b_ones[j], gaps[i], gaps[j], bounds, least_odds, own, odds)


@step
def _tabulate(
    shared: Array,
    pair: int,
    a_ones: Array,
    b_ones: Array,
    a_gaps: Array,
    b_gaps: Array,
    bounds: Array,
    least_odds: Array,
    tables: Array,
    odds: Array,
) -> int:
    """Write ``(a, b, n, x)`` and the odds for the strata in which both features vary, and give their number.

    ``shared`` has the counts of a with b. With missing values, those of a with gaps, gaps with b, and gaps follow.
    """
    count = 0
    for z in range(len(a_ones)):
        if min(a_ones[z], b_ones[z]):
            in_a, in_b, n = np.int64(a_ones[z]), np.int64(b_ones[z]), bounds[z + 1] - bounds[z]
            if len(shared) > 1:
                in_a -= np.int64(shared[1, pair, z])
                in_b -= np.int64(shared[2, pair, z])
                n += np.int64(shared[3, pair, z]) - np.int64(a_gaps[z]) - np.int64(b_gaps[z])
            if 0 < in_a < n and 0 < in_b < n:
                row = tables[np.uint64(count)]
                row[0], row[1], row[2], row[3] = in_a, in_b, n, shared[0, pair, z]
                odds[np.uint64(count)] = least_odds[z]
                count += 1
    return count


@routine
def _test(
    tables: Array, odds: Array, logs: Array, log_limit: float, exact_up_to: float, lower: bool, buffers: Array
) -> float:
    """One pair's log p, by the quickest method that serves. It changes the tables and the odds."""
    observed = a_total = b_total = n_total = 0
    mean = variance = shift = 0.0
    for z in range(len(tables)):
        a, b, n = tables[z, 0], tables[z, 1], tables[z, 2]
        expected = np.float64(a) * b / n
        spread = expected * (np.float64(n - a) * (n - b) / (n * (n - 1.0)))
        mean, variance, shift = mean + expected, variance + spread, shift + spread * (1 / odds[z] - 1)
        observed, a_total, b_total, n_total = observed + tables[z, 3], a_total + a, b_total + b, n_total + n
    is_deficit, excess = observed < mean, abs(observed - mean)
    if not lower and exact_up_to < math.inf:
        most = log_upper_bound(excess, variance, shift if is_deficit else 0.0)
        if most < log_limit - 2:  # so far below the threshold that its exact value matters little
            return most
    grows = min(a_total, b_total) - mean if is_deficit else mean + min(n_total - a_total - b_total, 0)
    least = log_lower_bound(excess, grows, variance)
    if least == -math.inf:  # the sum is at least as probable as these very tables
        least = -1e-6
        for z in range(len(tables)):
            least += fisher.log_probability(tables[z, 3], tables[z, 0], tables[z, 1], tables[z, 2], logs)
    if lower or least > log_limit:
        return least if lower else 0.0
    if variance > exact_up_to and len(tables) > 1:
        return log_upper_bound(excess, variance, shift if is_deficit else 0.0)

    span = 0
    for z in range(len(tables)):  # swapping the second feature's states turns a deficit into an excess
        a, b, n = tables[z, 0], tables[z, 1], tables[z, 2]
        tables[z, 1], odds[z] = (n - b, 1 / odds[z]) if is_deficit else (b, 1.0)
        span += min(min(a, b), n - max(a, b))
    observed = a_total - observed if is_deficit else observed
    if len(tables) == 1 and odds[0] == 1:
        return fisher.log_pvalue(observed, tables[0, 0], tables[0, 1], tables[0, 2], logs)
    if least > (_LOG_SMALLEST if span < convolved.SHORT_RANGE else convolved.WIDEST_LOG):
        tie = math.exp(fisher.tie_margin(logs))
        return convolved.log_pvalue(observed, tables, odds, 1e-12 * math.exp(least), tie, buffers)
    return tilted.log_pvalue(observed, tables, odds, logs, buffers)
