"""The exact test over strata far in a tail, where plain convolution is slow or underflows.

We *tilt*: weighting a count ``x`` by ``exp(tilt * x)`` commutes with convolution, and moves the peak to any
sum we choose. Only the few counts near the peak then matter, and the weight is divided out at the end.
"""

import math

from ..._kernels.jit import routine
from ..._utils.arrays import Array
from .convolved import NEXT_SUMS, SUMS, WEIGHTS, is_shifted, weigh
from .fisher import NEGLIGIBLE, log_probability, tie_margin

_RESOLVED = 1e-6  # this far below the peak, the negligible terms are still negligible


@routine
def log_pvalue(observed: int, margins: Array, odds: Array, logs: Array, buffers: Array) -> float:
    """As ``convolved.log_pvalue``: the observed tail, and the other from where it is no more probable."""
    sums = buffers[SUMS]
    log_total = 0.0  # of all weights, which is 1 unless the odds shift them
    if is_shifted(odds):
        first, size, offset = _convolve(0.0, margins, odds, logs, buffers)
        mass = 0.0
        for k in range(size):
            mass += sums[k]
            if sums[k] >= 1 - 1e-12 and observed <= first + k:
                return 0.0
        log_total = offset + math.log(mass)
    lowest = highest = 0
    mean = at_lowest = 0.0
    for z in range(len(margins)):
        a, b, n = margins[z, 0], margins[z, 1], margins[z, 2]
        lowest, highest, mean = lowest + max(a + b - n, 0), highest + min(a, b), mean + a * b / n
        at_lowest += log_probability(max(a + b - n, 0), a, b, n, logs) + max(a + b - n, 0) * math.log(odds[z])

    margin = tie_margin(logs)
    tilt = _tilt_towards(observed, lowest, highest, margins, odds, buffers)
    first, size, offset = _convolve(tilt, margins, odds, logs, buffers)
    log_observed = math.log(sums[observed - first]) + offset - tilt * observed
    total, untilt, decay, tie = 0.0, 1 / sums[observed - first], math.exp(-tilt), math.exp(margin)
    for k in range(observed - first, size):
        total += sums[k] * untilt if sums[k] * untilt <= tie else 0.0
        untilt *= decay
    if observed == lowest or at_lowest > log_observed + margin:
        return min(log_observed + math.log(total) - log_total, 0.0)

    # The distribution is log-concave, so the other tail is everything up to one sum: bracket that sum.
    below, above = lowest, observed
    guess = 2 * mean - observed
    while True:
        target = int(min(max(guess, below), above - 1))
        tilt = _tilt_towards(target, lowest, highest, margins, odds, buffers)
        first, size, offset = _convolve(tilt, margins, odds, logs, buffers)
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
    return min(log_observed + math.log(total) - log_total, 0.0)


@routine
def _tilt_towards(target: int, lowest: int, highest: int, margins: Array, odds: Array, buffers: Array) -> float:
    """A tilt that brings the mean near the target: Newton's method on the mean's logit, kept in a bracket."""
    weights = buffers[WEIGHTS]
    aim = min(max(target, lowest + 0.25), highest - 0.25)
    tilt, too_low, too_high = 0.0, -100.0, 100.0
    for _ in range(100):
        mean = variance = 0.0
        for z in range(len(margins)):
            a, b, n = margins[z, 0], margins[z, 1], margins[z, 2]
            mode, start, stop = weigh(a, b, n, odds[z] * math.exp(tilt), NEGLIGIBLE, weights)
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
def _convolve(tilt: float, margins: Array, odds: Array, logs: Array, buffers: Array) -> tuple[int, int, float]:
    """Convolve the strata's tilted distributions.

    Afterwards ``log P(s) = log(sums[s - first]) + offset - tilt * s`` for ``size`` sums, the largest being 1.
    """
    weights, sums, next_sums = buffers[WEIGHTS], buffers[SUMS], buffers[NEXT_SUMS]
    first, size, offset, factor = 0, 1, 0.0, math.exp(tilt)
    sums[0] = 1.0
    for z in range(len(margins)):
        a, b, n = margins[z, 0], margins[z, 1], margins[z, 2]
        mode, start, stop = weigh(a, b, n, odds[z] * factor, NEGLIGIBLE, weights)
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
        offset += log_probability(mode, a, b, n, logs) + (tilt + math.log(odds[z])) * mode + math.log(height)
    return first, size, offset
