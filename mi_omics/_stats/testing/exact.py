"""Exact two-sided p-values of counts that are summed over strata: the sum of all that are no more probable.

The test of association is of one such count. The test of a difference is of one group's count ``s``, given the total
``T`` of both groups: with a common odds ratio, whichever it is, ``P(s)`` is in proportion to ``P1(s) P0(T - s)``.
Both distributions are log-concave, so each tail is one run of values, and a window around its inner end holds it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel, routine, step
from ..._utils.arrays import Array, read_only
from . import distribution
from .base import Tables
from .distribution import FINE, QUICK, Buffers, Count, Precision, Tilted, Window
from .fisher import tie_margin

_MANY_SAMPLES = 10_000  # from which the tests would take most of a run at full precision


def as_odds(ratios: Array | None) -> Array:
    """An odds ratio for each stratum, as ``set_odds`` takes them. None stands for 1 in all, and has no strata."""
    return read_only(np.empty((2, 0)) if ratios is None else np.array([ratios, np.log(ratios)]))


def of_association(tables: Tables, sizes: Array, odds: tuple[Array, Array], log_factorials: Array) -> Array:
    """Each pair's log p, in strata of these sizes. A deficit is tested against the first odds, an excess the second."""

    def test(pairs: Array, precision: Precision) -> Array:
        out = np.empty(len(pairs))
        _test_associations(tables.at(pairs), *odds, log_factorials, Buffers.for_strata(sizes, precision), out)
        return out

    return _precise_enough(test, len(tables.both), sizes.sum())


def of_difference(
    tables: Sequence[Tables], sizes: Sequence[Array], log_factorials: Array, odds: Sequence[Array] = (), way: int = 0
) -> Array:
    """Each pair's log p for the same odds ratio in two groups, from the tables and the strata's sizes of each.

    Under the null, each group's ratio may be multiplied by its ``odds``. With a ``way`` of 1 or -1, p is 1 unless the
    first group's count is too high or too low.
    """
    odds = odds or (as_odds(None), as_odds(None))

    def test(pairs: Array, precision: Precision) -> Array:
        out = np.empty(len(pairs))
        buffers = (Buffers.for_strata(own, precision) for own in sizes)
        _test_differences(*(own.at(pairs) for own in tables), *odds, way, log_factorials, *buffers, out)
        return out

    return _precise_enough(test, len(tables[0].both), sizes[0].sum() + sizes[1].sum())


def _precise_enough(test: Callable[[Array, Precision], Array], n_pairs: int, n_samples: int) -> Array:
    """A quick test gives NaN where it cannot decide."""
    log_pvalues = test(np.arange(n_pairs), QUICK if n_samples >= _MANY_SAMPLES else FINE)
    if len(undecided := np.flatnonzero(np.isnan(log_pvalues))):
        log_pvalues[undecided] = test(undecided, FINE)
    return log_pvalues


class _Group(NamedTuple):
    """A group's count, with its distribution under the null."""

    summed: Count
    null: Tilted
    buffers: Buffers


@kernel
def _test_associations(
    tables: Tables, deficit_odds: Array, excess_odds: Array, log_factorials: Array, buffers: Buffers, out: Array
) -> None:
    """Write each pair's log p."""
    for pair in range(len(out)):
        out[pair] = 0.0
        count = distribution.load_pair(tables, pair, log_factorials, buffers)
        if not count.highest:
            continue
        null = distribution.independent(count, buffers)
        is_deficit = count.observed < null.mean * (1 - 1e-13)
        odds = deficit_odds if is_deficit else excess_odds
        if odds.shape[1]:
            distribution.set_odds(count, odds, buffers)
            null = distribution.weigh(count, 0.0, log_factorials, buffers)
            if is_deficit and count.observed >= null.mean:
                continue
        way, guess = (1 if count.observed >= null.mean else -1), _as_improbable(count, null.mean)
        log_tails = _log_tails(_Group(count, null, buffers), None, 0, count.highest, way, guess, log_factorials)
        out[pair] = _as_log_pvalue(log_tails - null.offset)


@kernel
def _test_differences(
    tables: Tables,
    other_tables: Tables,
    odds: Array,
    other_odds: Array,
    only_way: int,
    log_factorials: Array,
    buffers: Buffers,
    other_buffers: Buffers,
    out: Array,
) -> None:
    """Write each pair's log p."""
    for pair in range(len(out)):
        out[pair] = 0.0
        count = distribution.load_pair(tables, pair, log_factorials, buffers)
        other_count = distribution.load_pair(other_tables, pair, log_factorials, other_buffers)
        both = count.observed + other_count.observed
        lowest, highest = max(both - other_count.highest, 0), min(both, count.highest)
        if lowest == highest:
            continue
        if odds.shape[1]:
            distribution.set_odds(count, odds, buffers)
            distribution.set_odds(other_count, other_odds, other_buffers)
        group, other = _at_common_odds(count, buffers, other_count, other_buffers, log_factorials)
        own_window = distribution.invert(count, group.null, buffers)
        other_window = distribution.invert(other_count, other.null, other_buffers)
        window = _joined(own_window, buffers.window, other_window, other_buffers.window, both)
        mode, mass = 0, 0.0
        for k in range(window.last - window.first + 1):
            mass += buffers.window[k]
            mode = k if buffers.window[k] > buffers.window[mode] else mode
        mode += window.first
        if count.observed == mode or only_way * (count.observed - mode) < 0:
            continue
        way, guess = (1 if count.observed > mode else -1), 2.0 * mode - count.observed
        log_tails = _log_tails(group, other, lowest, highest, way, guess, log_factorials)
        out[pair] = _as_log_pvalue(log_tails - window.offset - math.log(mass))


@step
def _as_log_pvalue(log_share: float) -> float:
    """Within the precision of a window, all is all."""
    return 0.0 if log_share > -1e-9 else log_share


@routine
def _at_common_odds(
    count: Count, buffers: Buffers, other: Count, other_buffers: Buffers, log_factorials: Array
) -> tuple[_Group, _Group]:
    """Weigh both groups at the tilt under which their total is the one expected."""
    pooled = Count(
        count.observed + other.observed,
        count.highest + other.highest,
        count.low_gap + other.low_gap,
        count.high_gap + other.high_gap,
        0,
        0.0,
    )
    own, theirs = distribution.independent(count, buffers), distribution.independent(other, other_buffers)
    too_low, too_high = -100.0, 100.0
    for attempt in range(200):
        both = Tilted(own.tilt, 0.0, own.mean + theirs.mean, own.variance + theirs.variance, 0)
        is_centred = abs(both.mean - pooled.observed) <= 0.3 * math.sqrt(both.variance)
        if is_centred and attempt:
            break
        tilt = both.tilt
        if not is_centred:
            tilt, too_low, too_high = distribution.next_tilt(pooled, both, pooled.observed, too_low, too_high)
        own = distribution.weigh(count, tilt, log_factorials, buffers)
        theirs = distribution.weigh(other, tilt, log_factorials, other_buffers)
    return _Group(count, own, buffers), _Group(other, theirs, other_buffers)


@routine
def _joined(own: Window, values: Array, other: Window, other_values: Array, both: int) -> Window:
    """Turn ``values`` into the window of ``P1(s) P0(both - s)``."""
    first, last = max(own.first, both - other.last), min(own.last, both - other.first)
    for s in range(first, last + 1):
        values[s - first] = values[s - own.first] * other_values[both - s - other.first]
    low, high = max(own.low, both - other.high), min(own.high, both - other.low)
    return Window(own.tilt - other.tilt, own.offset + other.offset - other.tilt * both, first, last, low, high)


@step
def _as_improbable(count: Count, mean: float) -> float:
    """A guess at the count in the other tail that is as improbable: where the pooled table has the same G statistic."""
    level, end = _pooled_g(count, mean, count.observed), (0.0 if count.observed > mean else count.highest)
    if _pooled_g(count, mean, end) <= level:
        return end
    guess, at_mean = 2 * mean - count.observed, distribution.pooled_log_odds(count, mean)[0]
    for _ in range(3 * (abs(count.observed - mean) > 3)):
        guess = min(max(guess, 0.1), count.highest - 0.1)
        guess -= (_pooled_g(count, mean, guess) - level) / (distribution.pooled_log_odds(count, guess)[0] - at_mean)
    return guess if 0 <= guess <= count.highest else end


@routine
def _pooled_g(count: Count, mean: float, s: float) -> float:
    """Half the G statistic of the pooled table at a count."""
    above, mean_above, half = count.highest - s, count.highest - mean, 0.0
    cells = s + 0.0, s + count.low_gap + 0.0, above + 0.0, above + count.high_gap + 0.0
    expected = mean, mean + count.low_gap, mean_above, mean_above + count.high_gap
    for k in range(4):
        half += cells[k] * math.log(cells[k] / expected[k]) if cells[k] > 0 else 0.0
    return half


@routine
def _log_tails(
    group: _Group, other: _Group | None, lowest: int, highest: int, way: int, guess: float, log_factorials: Array
) -> float:
    """The logarithm of both tails, yet to be divided by the total.

    The observed one lies upwards if ``way`` is 1, and downwards if it is -1. The other should start near ``guess``.
    Where it is too close to call whether a count belongs to that, the result is NaN.
    """
    values, observed, precision = group.buffers.window, group.summed.observed, group.buffers.precision
    window = _window_at(group, other, observed, log_factorials)
    level = _log_at(window, values, observed)
    limit = level + tie_margin(log_factorials)
    tails = _tail(window, values, observed, way, precision)

    # The other tail runs up to ``outer`` at least, and stops before ``inner``.
    beyond = lowest - 1 if way > 0 else highest + 1
    outer, inner, target = beyond, observed, observed
    while True:
        while True:  # bisect, as far as the window's precise values reach
            low, high = max(min(outer, inner) + 1, window.low), min(max(outer, inner) - 1, window.high)
            if low > high:
                break
            middle = (low + high) // 2
            above_limit = _log_at(window, values, middle) - limit
            if abs(above_limit) < precision.close:
                return math.nan
            outer, inner = (outer, middle) if above_limit > 0 else (middle, inner)
        if inner - outer == way:
            if outer == beyond:
                return level + math.log(tails)
            # Untilting must not magnify the noise in the tail's far values.
            if target == outer or (window.low <= outer <= window.high and window.tilt * way <= 0):
                other_tail = _tail(window, values, outer, -way, precision)
                return level + math.log(tails + other_tail * math.exp(_log_at(window, values, outer) - level))
            target = outer
        else:
            if target != observed:  # Newton's method: log P rises by -tilt for each step
                shortfall = level - _log_at(window, values, target)
                guess = target - shortfall / window.tilt if window.tilt * way < 0 else target
            target = int(min(max(guess + 0.5 - 0.5 * way, min(outer, inner) + 1), max(outer, inner) - 1))
        window = _window_at(group, other, target, log_factorials)


@routine
def _window_at(group: _Group, other: _Group | None, target: int, log_factorials: Array) -> Window:
    """A window in which the target is precise, in the group's buffers."""
    window = distribution.window_at(group.summed, group.null, target, log_factorials, group.buffers)
    if other is None:
        return window
    both = group.summed.observed + other.summed.observed
    theirs = distribution.window_at(other.summed, other.null, both - target, log_factorials, other.buffers)
    return _joined(window, group.buffers.window, theirs, other.buffers.window, both)


@step
def _log_at(window: Window, values: Array, s: int) -> float:
    """The log-probability of a count, without the tilt."""
    return math.log(values[s - window.first]) + window.offset - window.tilt * s


@routine
def _tail(window: Window, values: Array, start: int, way: int, precision: Precision) -> float:
    """The probability of a count and of all beyond it, over that of the count itself."""
    tail, untilt, decay = 0.0, 1 / values[start - window.first], math.exp(-window.tilt * way)
    for s in range(start, (window.last if way > 0 else window.first) + way, way):
        if values[s - window.first] < 1e-3 * precision.negligible:  # the rest is noise
            break
        tail += values[s - window.first] * untilt
        untilt *= decay
    return tail
