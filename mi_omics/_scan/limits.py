"""What random samples of the pairs tell, before the scan, of Benjamini and Hochberg's threshold and ranks.

The threshold is the false discovery rate times the share of pairs that pass, and a sample tells that share. The samples
are seeded, so every shard and every rerun finds the same limits.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .._stats.testing.qvalues import BINS_PER_UNIT, N_BINS, bins
from .._utils.arrays import Array
from .._utils.threads import spans
from .layout import Layout

_SAMPLED_SHARE, _FEWEST_SAMPLED, _MOST_SAMPLED = 1 / 2000, 20_000, 1_000_000
_MARGIN = 2.25  # on the root of a count, whose deviation is a half: wrong once in 100,000 runs
_BIAS = 0.1  # the most that estimates of log p are off on average
_ENOUGH_HITS = 10_000
"""Where so many of a sample lie beyond the counted pairs' limit, no later rank has a standard error above 0.5%."""
_SMALLEST = 5e-324

Estimate = Callable[[Array, Array, float], Array]
"""Gives the log p of some sources and targets, or 0 for those that are far above a limit."""


class Limits(NamedTuple):
    """Logarithms of p-values that tell a scan what to do with a pair."""

    upper: float
    """No pair above this passes."""
    lower: float | None = None
    """Set if too many pairs pass to test and hold them all. Every pair below it passes."""
    counted: float = -math.inf
    """The pairs below this are then counted."""
    sampled: Array = np.zeros(0, np.int64)
    """A histogram of those from there to the upper limit, scaled up from a sample. It may have no bins."""

    def arrays(self) -> dict[str, Array]:
        return {"limits": np.array(self[:1] if self.lower is None else self[:3]), "sampled": self.sampled}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Limits":
        limits = cls(*arrays["limits"].tolist())
        return limits if limits.lower is None else limits._replace(sampled=arrays["sampled"])


def find_limits(
    layout: Layout, estimate: Estimate, fdr: float, n_tests: int, most_held: float, sampling_cost: float
) -> Limits:
    """A sampled pair costs ``sampling_cost`` times what it costs to count one in the scan."""
    n_pairs = int(layout.row_lengths().sum())
    size = int(np.clip(n_pairs * _SAMPLED_SHARE, _FEWEST_SAMPLED, _MOST_SAMPLED))
    highest = math.log(max(fdr, _SMALLEST))
    if n_pairs <= 2 * size or not n_tests:
        return Limits(highest)
    log_pvalues = np.sort(estimate(*layout.sample(size, np.random.default_rng(0)), highest))
    per_hit = fdr * n_pairs / size / n_tests

    def threshold(margin: float) -> float:
        """Benjamini and Hochberg's, with each count of sampled pairs, and the estimates, moved by the margin."""
        hits = np.arange(len(log_pvalues) + 1)
        steps = np.log((per_hit * (np.sqrt(hits + 1) + margin).clip(0) ** 2).clip(_SMALLEST))
        steps = np.minimum(steps + math.copysign(_BIAS, margin), highest)
        return float(steps[np.flatnonzero(np.append(-np.inf, log_pvalues) <= steps)[-1]])

    upper, lower = threshold(_MARGIN), threshold(-_MARGIN)
    n_passing = np.count_nonzero(log_pvalues <= lower) * n_pairs / size
    if n_passing <= most_held:
        return Limits(upper)
    # At this size, a second sample costs as much as counting the pairs that it leaves to the scan.
    size = int(math.sqrt(_ENOUGH_HITS * n_pairs / sampling_cost))
    limits = Limits(upper, lower, upper)
    if n_passing * size > 3 * _ENOUGH_HITS * n_pairs:
        return _with_sampled_ranks(limits, layout, estimate, size)
    return limits


def _with_sampled_ranks(limits: Limits, layout: Layout, estimate: Estimate, size: int) -> Limits:
    """Leave all but the first ranks to a sample."""
    rng, histogram = np.random.default_rng(1), np.zeros(N_BINS, np.int64)
    for piece in spans(0, size, _MOST_SAMPLED):
        log_pvalues = estimate(*layout.sample(piece.stop - piece.start, rng), limits.upper)
        histogram += np.bincount(bins(log_pvalues[(log_pvalues <= limits.upper) & (log_pvalues < 0)]), minlength=N_BINS)
    beyond = np.cumsum(histogram[::-1])[::-1]
    first_counted = np.count_nonzero(beyond >= _ENOUGH_HITS) - 1
    if first_counted <= -limits.upper * BINS_PER_UNIT:
        return limits
    ranks = np.rint((beyond - beyond[first_counted]).clip(0) * (layout.row_lengths().sum() / size)).astype(np.int64)
    return limits._replace(counted=-first_counted / BINS_PER_UNIT, sampled=-np.diff(ranks, append=0))
