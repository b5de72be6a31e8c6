"""The exact distribution of a count that is summed over strata, in a window around any value.

Given its margins, a stratum's count is hypergeometric, so the sum is their convolution. Convolving takes time in the
square of the spread, and underflows in a far tail. Two devices avoid both.

*Tilting.* Weighting each count ``x`` by ``exp(tilt * x)`` commutes with convolution, and moves the peak to any sum
that we choose. Only the few counts near each stratum's peak then matter, and the weight is divided out at the end.

*Fourier inversion.* The sum's characteristic function is the product of the strata's. Its values at the multiples of
``2 pi / N`` give the distribution wrapped around a circle of ``N`` sums. With ``N`` of 15 standard deviations, nothing
overlaps. A hypergeometric count is a sum of independent Bernoulli variables, tilted or not, so its characteristic
function is at most ``exp(-variance * (1 - cos t))``, and only the first 24 multiples matter, whatever the variance.
That is ``FINE``, which is off by at most about 1e-9 of the peak. ``QUICK`` takes less of everything, for 1e-5.

Eight strata at a time share the lanes of a vector, and are called a *block*.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._backends.scores import look_up
from ..._kernels import lanes
from ..._kernels.jit import routine, step
from ..._kernels.lanes import WIDTH, Lanes, fma, full, load, store, total
from ..._utils.arrays import Array, aligned_empty, aligned_zeros, round_up
from .base import Tables


class Precision(NamedTuple):
    """How far the shortcuts go."""

    n_frequencies: int
    """A multiple of 3, up to ``_MOST_FREQUENCIES``."""
    deviations: float
    """The length of the circle."""
    negligible: float
    """The share of a stratum's peak at which its weights end."""
    resolved: float
    """The share of a window's peak down to which its values count as precise."""
    close: float
    """Two log-probabilities that differ by less cannot be told apart, unless they may count as equal anyway."""


FINE = Precision(24, 15.0, 1e-13, 2e-3, 0.0)
QUICK = Precision(12, 10.5, 1e-7, 0.05, 3e-4)
_MOST_FREQUENCIES = 3 * WIDTH
_A, _B, _REST, _STRATUM, _ODDS, _LOG_ODDS = (row * WIDTH for row in range(6))
"""Where a block has its strata's margins ``a >= b`` and ``n - a - b``, numbers, and odds ratios under the null."""
_BLOCK = 6 * WIDTH


class Buffers(NamedTuple):
    """The memory in which one count's distribution is worked out."""

    blocks: Array
    """``float64[block * _BLOCK]``."""
    weights: Array
    """``float64``. For each block: one over its strata's masses, and then their tilted probabilities in order."""
    lengths: Array
    """``int64[block]``: how many probabilities those are."""
    spectrum: Array
    """``float64[frequency, 2, lane]``: real and imaginary parts."""
    waves: Array
    """``float64[4, frequency]``: cosines and sines, and two steps of the inverse transform."""
    window: Array
    precision: Precision

    @classmethod
    def for_strata(cls, sizes: Array, precision: Precision) -> "Buffers":
        n_blocks = round_up(len(sizes), WIDTH) // WIDTH
        # A stratum's variance is at most an eighth of its size. By Bernstein's inequality, its weights then end within
        # this reach of their peak. A block is as long as its longest stratum.
        reach = np.minimum(sizes // 2, 3.2 * np.sqrt(sizes) + 30).astype(np.int64)
        n_weights = int((2 * np.sort(reach)[-n_blocks:] + 4).sum())
        return cls(
            aligned_empty((n_blocks * _BLOCK + _BLOCK,), np.float64),
            aligned_empty((n_weights * WIDTH,), np.float64),
            np.empty(n_blocks, np.int64),
            aligned_empty((_MOST_FREQUENCIES, 2, WIDTH), np.float64),
            aligned_zeros((4, _MOST_FREQUENCIES), np.float64),
            np.empty(int(precision.deviations * math.sqrt(sizes.sum() / 8)) + 3 * _MOST_FREQUENCIES),
            precision,
        )


class Count(NamedTuple):
    """A pair's count over the strata in which both features vary, less the least that it could be."""

    observed: int
    highest: int
    low_gap: int
    """Pooled, the four cells at a count ``s`` are ``s``, ``s + low_gap``, ``highest - s`` and that + ``high_gap``."""
    high_gap: int
    n_blocks: int
    log_margins: float
    """The part of every table's log-probability that depends on its margins alone."""


class Tilted(NamedTuple):
    """A count's distribution under a tilt: ``log P(s) = log P_tilted(s) + offset - tilt * s``."""

    tilt: float
    offset: float
    mean: float
    variance: float
    top: int
    """The sum of the strata's highest weighed counts."""


class Window(NamedTuple):
    """Tilted probabilities of the sums from ``first`` to ``last``, which are precise from ``low`` to ``high``."""

    tilt: float
    offset: float
    first: int
    last: int
    low: int
    high: int


@routine
def load_pair(tables: Tables, pair: int, log_factorials: Array, buffers: Buffers) -> Count:
    """Put a pair's strata into the blocks, with odds ratios of 1."""
    a_row, b_row = tables.a[tables.a_rows[pair]], tables.b[tables.b_rows[pair]]
    n_row, blocks = tables.n[pair if len(tables.n) > 1 else 0], buffers.blocks
    n_varying = lowest = 0
    for z in range(len(n_row)):
        a, b, n = np.int64(max(a_row[z], b_row[z])), np.int64(min(a_row[z], b_row[z])), np.int64(n_row[z])
        # Swapping the states of both features changes no odds ratio, and lets every count start at 0.
        overlap = max(a + b - n, 0)
        at = _place(n_varying)
        blocks[at + _A], blocks[at + _B], blocks[at + _REST] = a - overlap, b - overlap, abs(n - a - b)
        blocks[at + _STRATUM] = z
        lowest += overlap
        n_varying += b > overlap
    n_blocks = (n_varying + WIDTH - 1) // WIDTH
    for k in range(n_varying, n_blocks * WIDTH):
        at = _place(k)
        blocks[at + _A] = blocks[at + _B] = blocks[at + _REST] = blocks[at + _STRATUM] = 0.0
    for at in range(0, n_blocks * _BLOCK, _BLOCK):
        store(blocks, at + _ODDS, full(1.0))
        store(blocks, at + _LOG_ODDS, full(0.0))

    highest = low_gap = high_gap = 0
    log_margins, logs = 0.0, log_factorials
    for k in range(n_varying):
        at = _place(k)
        a, b, rest = int(blocks[at + _A]), int(blocks[at + _B]), int(blocks[at + _REST])
        highest, low_gap, high_gap = highest + b, low_gap + rest, high_gap + a - b
        first = look_up(logs, a) + look_up(logs, b + rest)
        log_margins += first + (look_up(logs, b) + look_up(logs, a + rest) - look_up(logs, a + b + rest))
    return Count(tables.both[pair] - lowest, highest, low_gap, high_gap, n_blocks, log_margins)


@step
def _place(stratum: int) -> int:
    """Where a stratum's lane starts in the blocks."""
    return (stratum // WIDTH * _BLOCK + stratum % WIDTH) & 0x7FFFFFFF  # so that the compiler knows it is not negative


@routine
def set_odds(count: Count, odds: Array, buffers: Buffers) -> None:
    """Give the loaded strata their odds ratios, from ``float64[2, stratum]``: the ratios and their logarithms."""
    blocks = buffers.blocks
    for k in range(count.n_blocks * WIDTH):
        at = _place(k)
        z = np.uint64(blocks[at + _STRATUM])
        blocks[at + _ODDS], blocks[at + _LOG_ODDS] = odds[0, z], odds[1, z]


@routine
def independent(count: Count, buffers: Buffers) -> Tilted:
    """The untilted distribution at odds ratios of 1, whose moments have closed forms."""
    mean = variance = full(0.0)
    for at in range(0, count.n_blocks * _BLOCK, _BLOCK):
        a, b, rest = load(buffers.blocks, at + _A), load(buffers.blocks, at + _B), load(buffers.blocks, at + _REST)
        n = lanes.maximum(a + b + rest, full(2.0))
        expected = a * b / n
        mean += expected
        variance += expected * (b + rest) * (a + rest) / (n * (n - 1))
    return Tilted(0.0, 0.0, total(mean), total(variance), 0)


@routine
def weigh(count: Count, tilt: float, log_factorials: Array, buffers: Buffers) -> Tilted:
    """Write each stratum's tilted probabilities into the weights, from its peak outwards."""
    blocks, weights, factor = buffers.blocks, buffers.weights, math.exp(tilt)
    mean = variance = top = log_weight = full(0.0)
    offset, end = count.log_margins, 0
    for block in range(count.n_blocks):
        at, start = block * _BLOCK, end
        a, b, rest = load(blocks, at + _A), load(blocks, at + _B), load(blocks, at + _REST)
        odds = load(blocks, at + _ODDS) * factor
        mode = _mode(a, b, rest, odds)
        store(weights, start, mode)
        offset -= _log_cells(blocks, at, weights[start:], log_factorials)
        log_weight += mode * (load(blocks, at + _LOG_ODDS) + tilt)

        mass = weight = full(1.0)
        first_moment = second_moment = full(0.0)
        x, end = mode, start + WIDTH
        while True:
            weight = weight * (x * (rest + x) / (odds * (a - x + 1) * (b - x + 1)))  # P(x - 1) / P(x)
            if not lanes.any_above(weight, buffers.precision.negligible):
                break
            x = x - 1
            store(weights, end, weight)
            end += WIDTH
            mass, first_moment, second_moment = _add_moments(weight, x - mode, mass, first_moment, second_moment)
        _reverse(weights, start + WIDTH, end - WIDTH)
        x, weight = mode, full(1.0)
        store(weights, end, weight)
        end += WIDTH
        while True:
            weight = weight * (odds * (a - x) * (b - x) / ((x + 1) * (rest + x + 1)))  # P(x + 1) / P(x)
            if not lanes.any_above(weight, buffers.precision.negligible):
                break
            x = x + 1
            store(weights, end, weight)
            end += WIDTH
            mass, first_moment, second_moment = _add_moments(weight, x - mode, mass, first_moment, second_moment)

        inverse = 1 / mass
        store(weights, start, inverse)
        buffers.lengths[block] = (end - start) // WIDTH - 1
        shift = first_moment * inverse
        mean += mode + shift
        variance += second_moment * inverse - shift * shift
        top += x
        offset += math.log(lanes.product(mass))
    return Tilted(tilt, offset + total(log_weight), total(mean), max(total(variance), 1e-300), int(total(top)))


@step
def _mode(a: Lanes, b: Lanes, rest: Lanes, odds: Lanes) -> Lanes:
    """The highest count with ``P(x) >= P(x - 1)``: the root of a quadratic, in a form where nothing cancels."""
    middle, gap = rest + odds * (a + b + 2), odds * (a - b)
    cross = (a + 1) * (b + rest + 1) + (b + 1) * (a + rest + 1)
    root = 2 * odds * (a + 1) * (b + 1) / (middle + lanes.sqrt(rest * rest + 2 * odds * cross + gap * gap))
    return lanes.minimum(lanes.floor(root), b)


@step
def _log_cells(blocks: Array, at: int, counts: Array, logs: Array) -> float:
    """The log-factorials of all cells of a block's tables, at these counts."""
    found = 0.0
    for lane in range(WIDTH):
        x, rest = counts[lane], look_up(blocks, at + _REST + lane)
        a, b = look_up(blocks, at + _A + lane), look_up(blocks, at + _B + lane)
        alike = look_up(logs, int(x)) + look_up(logs, int(rest + x))
        found += alike + (look_up(logs, int(a - x)) + look_up(logs, int(b - x)))
    return found


@step
def _add_moments(
    weight: Lanes, distance: Lanes, mass: Lanes, first: Lanes, second: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The sums of the weights times their distance from the mode, to the powers 0, 1 and 2."""
    moment = weight * distance
    return mass + weight, first + moment, fma(moment, distance, second)


@step
def _reverse(weights: Array, first: int, last: int) -> None:
    """Reverse the order of the vectors from one offset to another."""
    while first < last:
        low, high = load(weights, first), load(weights, last)
        store(weights, first, high)
        store(weights, last, low)
        first, last = first + WIDTH, last - WIDTH


@step
def pooled_log_odds(count: Count, s: float) -> tuple[float, float]:
    """The log odds ratio of the pooled table at a count, and its derivative. The tilt is nearly linear in it."""
    below, above = max(s, 1e-9), max(count.highest - s, 1e-9)
    other_below, other_above = below + count.low_gap, above + count.high_gap
    slope = 1 / below + 1 / other_below + 1 / above + 1 / other_above
    return math.log(below * other_below / (above * other_above)), slope


@step
def next_tilt(count: Count, now: Tilted, target: float, too_low: float, too_high: float) -> tuple[float, float, float]:
    """A step of Newton's method towards the tilt whose mean is the target, and the bracket that now holds that."""
    too_low, too_high = (now.tilt, too_high) if now.mean < target else (too_low, now.tilt)
    here, slope = pooled_log_odds(count, now.mean)
    tilt = now.tilt + (pooled_log_odds(count, target)[0] - here) / (slope * now.variance)
    return (tilt if too_low < tilt < too_high else (too_low + too_high) / 2), too_low, too_high


@routine
def window_at(count: Count, origin: Tilted, target: int, log_factorials: Array, buffers: Buffers) -> Window:
    """A window in which the target is precise. It has the origin's own tilt if that serves."""
    if target == 0 or target == count.highest:
        return _window_at_end(count, target, log_factorials, buffers)
    tilt, too_low, too_high = origin.tilt, -100.0, 100.0
    if not _is_near(origin, target):
        tilt, too_low, too_high = next_tilt(count, origin, target, too_low, too_high)
    for _ in range(200):
        tilted = weigh(count, tilt, log_factorials, buffers)
        if _is_near(tilted, target):
            break
        tilt, too_low, too_high = next_tilt(count, tilted, target, too_low, too_high)
    window = invert(count, tilted, buffers)
    return Window(
        tilted.tilt, tilted.offset, window.first, window.last, min(window.low, target), max(window.high, target)
    )


@step
def _is_near(tilted: Tilted, target: int) -> bool:
    """Whether a count is so near the mean that it has at least about a tenth of the peak's probability."""
    return abs(tilted.mean - target) <= 2 * math.sqrt(tilted.variance) + 0.1


@step
def _window_at_end(count: Count, end: int, log_factorials: Array, buffers: Buffers) -> Window:
    """Only one set of tables gives the lowest or the highest sum."""
    blocks, offset = buffers.blocks, count.log_margins
    for at in range(0, count.n_blocks * _BLOCK, _BLOCK):
        counts = load(blocks, at + _B) * min(end, 1)
        store(buffers.weights, 0, counts)
        offset += total(counts * load(blocks, at + _LOG_ODDS)) - _log_cells(blocks, at, buffers.weights, log_factorials)
    buffers.window[0] = 1.0
    return Window(0.0, offset, end, end, end, end)


@routine
def invert(count: Count, tilted: Tilted, buffers: Buffers) -> Window:
    """Fill the window from the weights."""
    n_frequencies = buffers.precision.n_frequencies
    circle = max(2 * n_frequencies + 1, int(buffers.precision.deviations * math.sqrt(tilted.variance)))
    first = max(min(int(tilted.mean) - circle // 2, count.highest + 1 - circle), 0)
    last = min(first + circle - 1, count.highest)
    waves, spectrum, window = buffers.waves, buffers.spectrum, buffers.window
    turn = wave = cmath.rect(1.0, 2 * math.pi / circle)
    for k in range(n_frequencies):
        waves[0, k], waves[1, k] = wave.real, wave.imag
        wave *= turn
    _transform(count.n_blocks, buffers)

    # The spectrum is that of ``top - s``. Turn it to the window's first sum, and to the one before.
    turn = phase = cmath.rect(1.0, 2 * math.pi * ((first - tilted.top) % circle) / circle)
    for k in range(n_frequencies):
        value = phase
        for lane in range(WIDTH):
            value *= complex(spectrum[k, 0, lane], spectrum[k, 1, lane])
        waves[2, k], waves[3, k] = value.real, value.real * waves[0, k] + value.imag * waves[1, k]
        phase *= turn
    # Each frequency adds a cosine wave, whose next value follows from its last two.
    for s in range(last - first + 1):
        height = full(0.0)
        for k in range(0, n_frequencies, WIDTH):
            now, before = load(waves, 2 * _MOST_FREQUENCIES + k), load(waves, 3 * _MOST_FREQUENCIES + k)
            store(waves, 2 * _MOST_FREQUENCIES + k, 2 * load(waves, k) * now - before)
            store(waves, 3 * _MOST_FREQUENCIES + k, now)
            height += now
        window[s] = (1 + 2 * total(height)) * (1 / circle)

    low = high = int(tilted.mean + 0.5)
    least = buffers.precision.resolved * window[low - first]
    while low > first and window[low - 1 - first] > least:
        low -= 1
    while high < last and window[high + 1 - first] > least:
        high += 1
    return Window(tilted.tilt, tilted.offset, first, last, low, high)


@step
def _transform(n_blocks: int, buffers: Buffers) -> None:
    """Multiply the strata's characteristic functions, lane by lane.

    Goertzel's recurrence gives each for one multiplication a weight. Three frequencies at a time fill the registers.
    """
    weights, waves, spectrum, start = buffers.weights, buffers.waves, buffers.spectrum, 0
    n_frequencies = buffers.precision.n_frequencies
    for k in range(n_frequencies):
        store(spectrum, 2 * k * WIDTH, full(1.0))
        store(spectrum, (2 * k + 1) * WIDTH, full(0.0))
    for length in buffers.lengths[:n_blocks]:
        inverse_mass, end = load(weights, start), start + (length + 1) * WIDTH
        for k in range(0, n_frequencies, 3):
            c0, c1, c2 = full(2 * waves[0, k]), full(2 * waves[0, k + 1]), full(2 * waves[0, k + 2])
            s0 = s1 = s2 = r0 = r1 = r2 = full(0.0)
            for at in range(start + WIDTH, end, WIDTH):
                weight = load(weights, at)
                s0, r0 = fma(c0, s0, weight - r0), s0
                s1, r1 = fma(c1, s1, weight - r1), s1
                s2, r2 = fma(c2, s2, weight - r2), s2
            _multiply(spectrum, waves, k, s0 * inverse_mass, r0 * inverse_mass)
            _multiply(spectrum, waves, k + 1, s1 * inverse_mass, r1 * inverse_mass)
            _multiply(spectrum, waves, k + 2, s2 * inverse_mass, r2 * inverse_mass)
        start = end


@step
def _multiply(spectrum: Array, waves: Array, k: int, last: Lanes, before: Lanes) -> None:
    """Multiply one frequency of the spectrum by a block's, which the recurrence's last two values give."""
    real, imaginary = fma(full(-waves[0, k]), before, last), before * waves[1, k]
    so_far, so_far_imaginary = load(spectrum, 2 * k * WIDTH), load(spectrum, (2 * k + 1) * WIDTH)
    store(spectrum, 2 * k * WIDTH, so_far * real - so_far_imaginary * imaginary)
    store(spectrum, (2 * k + 1) * WIDTH, fma(so_far, imaginary, so_far_imaginary * real))
