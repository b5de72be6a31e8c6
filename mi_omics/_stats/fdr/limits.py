"""Find, before the scan, between which p-values Benjamini and Hochberg's threshold will lie.

The threshold is the false discovery rate times the share of pairs that pass, and a random sample of pairs tells
that share. The sample is seeded, so every shard and every rerun finds the same limits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._scan.layout import Layout
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.threads import for_spans
from .judges import Judge

_SAMPLED_SHARE, _FEWEST_SAMPLED, _MOST_SAMPLED = 1 / 2000, 20_000, 1_000_000
_MARGIN = 2.25  # on the root of a count, whose deviation is a half: wrong once in 100,000 runs
_SMALLEST = 5e-324


class Limits(NamedTuple):
    """Logarithms of p-values on either side of the threshold."""

    upper: float
    """No pair above this passes."""
    lower: float | None = None
    """Set if too many pairs pass to test and hold them all. Every pair below it passes."""


def find_limits(judge: Judge, layout: Layout, fdr: float, n_tests: int, most_held: float) -> Limits:
    n_pairs = int(layout.row_lengths().sum())
    size = int(np.clip(n_pairs * _SAMPLED_SHARE, _FEWEST_SAMPLED, _MOST_SAMPLED))
    if n_pairs <= 2 * size or not n_tests:
        return Limits(math.log(max(fdr, _SMALLEST)))
    source, target = layout.sample(size, np.random.default_rng(0))
    per_hit = fdr * n_pairs / size / n_tests

    def threshold(log_pvalues: Array, margin: float) -> float:
        """Benjamini and Hochberg's, with each count of sampled pairs moved by the margin."""
        hits = np.arange(len(log_pvalues) + 1)
        steps = np.log((per_hit * (np.sqrt(hits + 1) + margin).clip(0) ** 2).clip(_SMALLEST, max(fdr, _SMALLEST)))
        return float(steps[np.flatnonzero(np.append(-np.inf, np.sort(log_pvalues)) <= steps)[-1]])

    def of_each(compute: Callable[[Array, Array], Array]) -> Array:
        def fill(span: slice) -> None:
            values[span] = compute(source[span], target[span])

        values = np.empty(len(source))
        for_spans(fill, len(source), judge.pairs_at_once, resources.current().threads)
        return values

    optimistic = of_each(judge.lower_bounds)
    upper = threshold(optimistic, _MARGIN)
    source, target = source[optimistic <= upper], target[optimistic <= upper]
    wanted = of_each(judge.scores) > 0
    source, target = source[wanted], target[wanted]
    upper = threshold(of_each(lambda a, b: judge.log_pvalues(a, b, upper)), _MARGIN)
    # The histogram's bins cost a pair up to 3%, once as it is counted and once as it is judged.
    counted = of_each(lambda a, b: judge.upper_bounds(a, b, upper)) + 0.04
    lower = threshold(counted, -_MARGIN)
    is_crowded = np.count_nonzero(counted <= lower) * n_pairs / size > most_held
    return Limits(upper, lower - 0.04 if is_crowded else None)
