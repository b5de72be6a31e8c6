"""Find, before the scan, between which p-values Benjamini and Hochberg's threshold will lie.

The threshold is the false discovery rate times the share of pairs that pass, and a random sample of pairs tells
that share. The sample is seeded, so every shard and every rerun finds the same limits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .layout import Layout

_SAMPLED_SHARE, _FEWEST_SAMPLED, _MOST_SAMPLED = 1 / 2000, 20_000, 1_000_000
_MARGIN = 2.25  # on the root of a count, whose deviation is a half: wrong once in 100,000 runs
_BIAS = 0.1  # the most that estimates of log p are off on average
_SMALLEST = 5e-324


class Limits(NamedTuple):
    """Logarithms of p-values on either side of the threshold."""

    upper: float
    """No pair above this passes."""
    lower: float | None = None
    """Set if too many pairs pass to test and hold them all. Every pair below it passes."""


def find_limits(
    layout: Layout, estimate: Callable[[Array, Array, float], Array], fdr: float, n_tests: int, most_held: float
) -> Limits:
    """``estimate`` gives the log p of some pairs, or 0 if they are far above a limit."""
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
    is_crowded = np.count_nonzero(log_pvalues <= lower) * n_pairs / size > most_held
    return Limits(upper, lower if is_crowded else None)
