"""The exact conditional test of a count summed over strata.

The sum's distribution is the convolution of the strata's hypergeometrics, and the two-sided p-value adds
up every sum that is no more probable than the observed one. Far in a tail those probabilities underflow.
So we *tilt*: weighting a count ``x`` by ``exp(tilt * x)`` commutes with convolution, and moves the peak to
any sum we choose. Only the few counts near the peak then matter, and the weight is divided out at the end.
"""

import math

import numpy as np

from .._kernels.jit import kernel, routine, step
from .._utils.arrays import Array
from .fisher import NEGLIGIBLE, log_probability, odds_of_next, tie_margin

_RESOLVED = 1e-6  # this far below the peak, the negligible terms are still negligible
_WEIGHTS, _SUMS, _NEXT_SUMS = range(3)


def log_pvalues(x: Array, a: Array, b: Array, n: Array, log_factorials: Array, out: Array) -> None:
    """The tables are ``[pair, stratum]``."""
    # By Bernstein's inequality, nothing farther than this from a peak is above NEGLIGIBLE.
    reach = 5 * math.isqrt(len(log_factorials)) + 64
    _log_pvalues(x, a, b, n, log_factorials, np.empty((x.shape[1], 3), np.int64), np.empty((3, 4 * reach)), out)


@kernel
def _log_pvalues(
    x: Array, a: Array, b: Array, n: Array, logs: Array, margins: Array, buffers: Array, out: Array
) -> None:
    """Test each pair, on the strata in which both its features vary."""
    for pair in range(len(out)):
        count, excess = 0, 0.0
        for z in range(x.shape[1]):
            excess += x[pair, z] - a[pair, z] * b[pair, z] / max(n[pair, z], 1)
        observed = 0
        for z in range(x.shape[1]):
            if 0 < a[pair, z] < n[pair, z] and 0 < b[pair, z] < n[pair, z]:  # the others allow one count only
                # Swapping the second feature's states puts a deficit in the upper tail too.
                margins[count, 0], margins[count, 2] = a[pair, z], n[pair, z]
                margins[count, 1] = b[pair, z] if excess >= 0 else n[pair, z] - b[pair, z]
                observed += x[pair, z] if excess >= 0 else a[pair, z] - x[pair, z]
                count += 1
        out[pair] = _log_pvalue(observed, margins[:count], logs, buffers) if count else 0.0


@step
def _log_pvalue(observed: int, margins: Array, logs: Array, buffers: Array) -> float:
    """Sum the observed tail, and the other from where it is no more probable."""
    lowest = highest = 0
    mean = at_lowest = 0.0
    for z in range(len(margins)):
        a, b, n = margins[z, 0], margins[z, 1], margins[z, 2]
        lowest, highest, mean = lowest + max(a + b - n, 0), highest + min(a, b), mean + a * b / n
        at_lowest += log_probability(max(a + b - n, 0), a, b, n, logs)

    sums, margin = buffers[_SUMS], tie_margin(logs)
    tilt = _tilt_towards(observed, lowest, highest, margins, buffers)
    first, size, offset = _convolve(tilt, margins, logs, buffers)
    log_observed = math.log(sums[observed - first]) + offset - tilt * observed
    total, untilt, decay, tie = 0.0, 1 / sums[observed - first], math.exp(-tilt), math.exp(margin)
    for k in range(observed - first, size):
        total += sums[k] * untilt if sums[k] * untilt <= tie else 0.0
        untilt *= decay
    if observed == lowest or at_lowest > log_observed + margin:
        return min(log_observed + math.log(total), 0.0)

    # The distribution is log-concave, so the other tail is everything up to one sum: bracket that sum.
    below, above = lowest, observed
    guess = 2 * mean - observed
    while True:
        target = int(min(max(guess, below), above - 1))
        tilt = _tilt_towards(target, lowest, highest, margins, buffers)
        first, size, offset = _convolve(tilt, margins, logs, buffers)
        for s in range(max(first, below + 1), min(first + size, above)):
            if s < above and (sums[s - first] > _RESOLVED or s == target):
                if math.log(sums[s - first]) + offset - tilt * s <= log_observed + margin:
                    below = s
                else:
                    above = s
        near = first <= below < first + size and sums[below - first] > _RESOLVED
        if above - below == 1 and (near or target == below):
            break
        shortfall = log_observed - (math.log(sums[target - first]) + offset - tilt * target)
        guess = target - shortfall / tilt if tilt < 0 else (below + above) / 2  # log P rises by -tilt per step
        guess = max(guess, below + 1)
    untilt, decay = math.exp(offset - tilt * below - log_observed), math.exp(tilt)
    for k in range(below - first, -1, -1):
        total += sums[k] * untilt
        untilt *= decay
    return min(log_observed + math.log(total), 0.0)


@routine
def _tilt_towards(target: int, lowest: int, highest: int, margins: Array, buffers: Array) -> float:
    """A tilt that brings the mean near the target: Newton's method on the mean's logit, kept in a bracket."""
    weights = buffers[_WEIGHTS]
    aim = min(max(target, lowest + 0.25), highest - 0.25)
    tilt, too_low, too_high = 0.0, -100.0, 100.0
    for _ in range(100):
        mean = variance = 0.0
        for z in range(len(margins)):
            mode, start, stop = _weigh(margins[z, 0], margins[z, 1], margins[z, 2], math.exp(tilt), weights)
            mass = first_moment = second_moment = 0.0
            for k in range(start, stop):
                weight, distance = weights[k], k - len(weights) // 2
                mass += weight
                first_moment += weight * distance
                second_moment += weight * distance * distance
            mean += mode + first_moment / mass
            variance += second_moment / mass - (first_moment / mass) ** 2
        if abs(mean - aim) <= math.sqrt(abs(variance)) + 0.2:
            break
        too_low, too_high = (tilt, too_high) if mean < aim else (too_low, tilt)
        gap = math.log((aim - lowest) / (highest - aim) * abs((highest - mean) / (mean - lowest)))
        tilt += gap / (variance / (mean - lowest) + variance / (highest - mean))
        if not too_low < tilt < too_high:
            tilt = (too_low + too_high) / 2
    return tilt


@routine
def _weigh(a: int, b: int, n: int, odds: float, weights: Array) -> tuple[int, int, int]:
    """One stratum's tilted distribution, with its mode as 1 in the middle of ``weights[start:stop]``."""
    lowest, highest = max(a + b - n, 0), min(a, b)
    mode, top = lowest, highest
    while mode < top:
        middle = (mode + top) // 2
        mode, top = (middle + 1, top) if odds * odds_of_next(middle, a, b, n) > 1 else (mode, middle)
    start = stop = centre = len(weights) // 2
    weights[centre] = weight = 1.0
    while weight > NEGLIGIBLE and mode + stop - centre < highest:
        weight *= odds * odds_of_next(mode + stop - centre, a, b, n)
        stop += 1
        weights[stop] = weight
    weight, against = 1.0, 1 / odds
    while weight > NEGLIGIBLE and mode + start - centre > lowest:
        weight *= against * odds_of_next(a - (mode + start - centre), a, n - b, n)
        start -= 1
        weights[start] = weight
    return mode, start, stop + 1


@routine
def _convolve(tilt: float, margins: Array, logs: Array, buffers: Array) -> tuple[int, int, float]:
    """Convolve the strata's tilted distributions.

    Afterwards ``log P(s) = log(sums[s - first]) + offset - tilt * s`` for ``size`` sums, the largest being 1.
    """
    weights, sums, next_sums = buffers[_WEIGHTS], buffers[_SUMS], buffers[_NEXT_SUMS]
    first, size, offset, odds = 0, 1, 0.0, math.exp(tilt)
    sums[0] = 1.0
    for z in range(len(margins)):
        a, b, n = margins[z, 0], margins[z, 1], margins[z, 2]
        mode, start, stop = _weigh(a, b, n, odds, weights)
        length = size + stop - start - 1
        for k in range(length):
            next_sums[k] = 0.0
        for shift in range(stop - start):
            weight, shifted = weights[start + shift], next_sums[shift:]
            for k in range(size):
                shifted[k] += weight * sums[k]
        peak = 0
        while peak + 1 < length and next_sums[peak + 1] >= next_sums[peak]:
            peak += 1
        height, left = next_sums[peak], 0
        while next_sums[left] < NEGLIGIBLE * height:
            left += 1
        while next_sums[length - 1] < NEGLIGIBLE * height:
            length -= 1
        size, kept, scale = length - left, next_sums[left:], 1 / height
        for k in range(size):
            sums[k] = kept[k] * scale
        first += mode + start - len(weights) // 2 + left
        offset += log_probability(mode, a, b, n, logs) + tilt * mode + math.log(height)
    return first, size, offset
