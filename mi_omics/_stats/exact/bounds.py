"""True bounds on the exact p-value, from the mean and the variance of a count. docs/kernel.md derives them.

A pair's table departs from its expectation by ``excess`` in every cell: two cells grow and two shrink.
``grows`` and ``shrinks`` are the smaller expectation of each two.
"""

import math

import numpy as np

from ..._kernels.jit import step
from ..._kernels.vector import float_bits

_F = np.float32


@step
def may_reach(excess: _F, grows: _F, shrinks: _F, variance: _F, surprise: _F) -> bool:
    """False only if -log p is below ``surprise``. It has no branch and no call, so that loops over it vectorise."""
    inverse = _F(1) / (grows * variance)
    used = excess * (grows - variance) * inverse  # the share of the matching binomial's range
    ratio = excess * variance * inverse
    rate = min(_F(0.5) * excess * ratio, (grows + excess) * _log_above(_F(1) + ratio) - excess)
    spread = _F(0.5) * _log_above(_F(1) + _F(12) * (variance + excess))
    is_far = (used > _F(1)) | ((rate + spread - surprise) * (_F(2) - used) + excess * used >= _F(0))
    squares = shrinks - variance
    empty_is_likely = (squares < _F(0.64)) & (shrinks + _F(2.5) * squares < surprise)
    return is_far & (not empty_is_likely) & (variance > _F(0))


@step
def _log_above(value: _F) -> _F:
    """The natural logarithm, or up to 0.06 more: a float's bits are a broken line under its log2."""
    return _F(float_bits(value)) * _F(math.log(2) / 2**23) - _F((127 - 0.0862) * math.log(2))


@step
def log_lower_bound(excess: float, grows: float, variance: float) -> float:
    """At most log p: a bound on each of the tail's first terms. Minus infinity where none holds."""
    room = grows * variance / max(grows - variance + 1e-12 * grows, 1e-300) - excess
    if room <= 1e-9:
        return -math.inf
    steps = math.floor(min(2.5 * variance / (excess + math.sqrt(variance)), room / 2))
    near = _binomial_rate(excess, grows, room)
    tail = 1.0
    if steps:  # the rate is convex, so the terms lie above a geometric series
        slope = max((_binomial_rate(excess + steps, grows, room - steps) - near) / steps, 1e-12)
        tail = math.expm1(-slope * (steps + 1)) / math.expm1(-slope)
    return math.log(tail / math.sqrt(1 + 12 * (variance + excess + steps))) - near - 1e-6


@step
def _binomial_rate(excess: float, mean: float, room: float) -> float:
    """Chernoff's exponent for a binomial that could exceed its mean by ``excess + room``."""
    return (mean + excess) * math.log1p(excess / mean) - room * math.log1p(excess / room)


@step
def log_upper_bound(excess: float, variance: float, shift: float) -> float:
    """At least log p, under any null whose mean is at most ``shift`` nearer to the count."""
    if excess <= shift:
        return 0.0
    gap, widest, narrowest = excess - shift, variance + shift, variance - excess
    rate = (widest + gap) * math.log1p(gap / widest) - gap
    peak = 0.47 / math.sqrt(narrowest) if narrowest > 0.25 else 1.0
    return min(math.log(peak * (1 + math.sqrt(1 + 12 * widest))) - rate, 0.0)
