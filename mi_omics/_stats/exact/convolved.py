"""The exact conditional test of a count summed over strata.

The sum's distribution is the convolution of the strata's hypergeometrics, and the two-sided p-value adds up
every sum that is no more probable than the observed one. ``margins[z]`` is a stratum's ``(a, b, n)``, and
``odds[z]`` its odds ratio under the null.
"""

import math

import numpy as np

from ..._kernels.jit import routine, step
from ..._kernels.vector import WORDS, add_product, load, store, zero
from ..._utils.arrays import Array
from .fisher import odds_of_next

WEIGHTS, SUMS, NEXT_SUMS = range(3)
WIDEST_LOG, SHORT_RANGE = -100.0, 300
"""Below this log-probability tilting is quicker, unless the sum has fewer values than this."""

_BLOCK = 4 * WORDS


def buffers_for(n_samples: int) -> Array:
    """Room for any distribution down to 1e-300."""
    reach = 10 * math.isqrt(n_samples) + 480 + 2 * _BLOCK  # from a peak, by Bernstein's inequality
    return np.empty((3, 4 * reach))


@routine
def log_pvalue(observed: int, margins: Array, odds: Array, negligible: float, tie: float, buffers: Array) -> float:
    """Test an excess, leaving out probabilities below ``negligible``. Those within the factor ``tie`` are equal.

    A sum that does not exceed the most probable one gives p = 1.
    """
    sums, first = distribution(margins, odds, negligible, buffers)
    position = observed - first
    if position <= 0 or (position < len(sums) and sums[position - 1] <= sums[position]):
        return 0.0
    most, total = (sums[position] * tie if position < len(sums) else 0.0), 0.0
    for probability in sums:
        total += probability if probability <= most else 0.0
    return min(math.log(total + negligible), 0.0) if total < 1 - 1e-11 else 0.0


@routine
def distribution(margins: Array, odds: Array, negligible: float, buffers: Array) -> tuple[Array, int]:
    """The probabilities of the sum that are not negligible, as a part of the buffers, and the sum of the first."""
    weights, sums, next_sums = buffers[WEIGHTS], buffers[SUMS], buffers[NEXT_SUMS]
    first, at, size = 0, _BLOCK, 1
    sums[at] = 1.0
    for z in range(len(margins)):
        mode, start, stop = weigh(margins[z, 0], margins[z, 1], margins[z, 2], odds[z], negligible, weights)
        _convolve(sums, at, size, weights[start:stop], next_sums)
        sums, next_sums = next_sums, sums
        at, end = _BLOCK, _BLOCK + size + stop - start - 1
        while sums[np.uint64(at)] < negligible:
            at += 1
        while sums[np.uint64(end - 1)] < negligible:
            end -= 1
        first, size = first + mode + start - len(weights) // 2 + at - _BLOCK, end - at
    return sums[at : at + size], first


@step
def _convolve(sums: Array, at: int, size: int, weights: Array, out: Array) -> None:
    """Convolve ``size`` sums with the weights, scaled to add up to 1, into ``out[_BLOCK:]``."""
    for k in range(0, _BLOCK, WORDS):
        store(sums, at - _BLOCK + k, zero())
        store(sums, at + size + k, zero())
    mass = 0.0
    for weight in weights:
        mass += weight
    for left in range(0, size + len(weights) - 1, _BLOCK):
        a = b = c = d = zero()
        for shift in range(max(left - size + 1, 0), min(left + _BLOCK, len(weights))):
            weight, source = weights[np.uint64(shift)], at + left - shift
            a = add_product(a, load(sums, source), weight)
            b = add_product(b, load(sums, source + WORDS), weight)
            c = add_product(c, load(sums, source + 2 * WORDS), weight)
            d = add_product(d, load(sums, source + 3 * WORDS), weight)
        to = _BLOCK + left
        for vector in (a, b, c, d):
            store(out, to, add_product(zero(), vector, 1 / mass))
            to += WORDS


@routine
def weigh(a: int, b: int, n: int, odds: float, negligible: float, weights: Array) -> tuple[int, int, int]:
    """One stratum's distribution at an odds ratio, with its mode as 1 in the middle of ``weights[start:stop]``."""
    lowest, highest = max(a + b - n, 0), min(a, b)
    mode = min(max(int((a + 1.0) * (b + 1.0) / (n + 2.0)), lowest), highest)
    if odds != 1:
        while mode < highest and odds * odds_of_next(mode, a, b, n) > 1:
            mode += 1
        while mode > lowest and odds * odds_of_next(mode - 1, a, b, n) < 1:
            mode -= 1
    start = stop = centre = len(weights) // 2
    weights[centre] = weight = 1.0
    while weight > negligible and mode + stop - centre < highest:
        weight *= odds * odds_of_next(mode + stop - centre, a, b, n)
        stop += 1
        weights[np.uint64(stop)] = weight
    weight, against = 1.0, 1 / odds
    while weight > negligible and mode + start - centre > lowest:
        weight *= against * odds_of_next(a - (mode + start - centre), a, n - b, n)
        start -= 1
        weights[np.uint64(start)] = weight
    return mode, start, stop + 1


@step
def is_shifted(odds: Array) -> bool:
    """Whether the null differs from independence."""
    shifted = False
    for value in odds:
        shifted |= value != 1
    return shifted
