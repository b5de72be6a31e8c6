"""Quick estimates of log p, each with a bound on its error. They rank and count pairs, and are never reported.

A p-value is the probability of the observed count, times a factor for the two tails. The probability has a closed form
in one table. Over strata it comes from a model with the count's first four cumulants. The bounds are empirical:
``tests/stats/testing/test_estimates.py`` holds them to the exact test.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._backends.scores import look_up
from ..._kernels import lanes
from ..._kernels.jit import kernel, routine, step
from ..._kernels.lanes import WIDTH, fma, full, load, total
from ..._kernels.vector import float_bits
from ..._utils.arrays import Array, aligned_zeros, round_up
from .base import Tables

_F = np.float32
_RUN = 512  # pairs at a time, whose cells then stay in the cache
_LEAST_LOG_ODDS = -0.05  # down to which one odds ratio can stand for those of all strata
_SIZE, _INVERSE, _A, _K2, _K3, _K4, _K4_SQUARE, _SHIFT, _B = range(9)
"""The rows of terms: a stratum's size and its inverse, what the first feature gives to each sum, and the second."""


def for_one_table(tables: Tables, sign: int, log_factorials: Array) -> tuple[Array, Array]:
    """For Fisher's test. A pair of the other ``sign`` gets p = 1."""
    log_pvalues, errors = np.empty(len(tables.both)), np.empty(len(tables.both), _F)
    _estimate_tables(tables, sign, log_factorials, np.empty((7, _RUN), _F), log_pvalues, errors)
    return log_pvalues, errors


def over_strata(tables: Tables, sign: int, least_odds: Array) -> tuple[Array, Array]:
    """For the test of a summed count. Where the model fails, the error is large or infinite."""
    log_pvalues, errors = np.empty(len(tables.both)), np.empty(len(tables.both), _F)
    terms = aligned_zeros((_B + 1, round_up(tables.n.shape[1], WIDTH)), np.float64)
    _estimate_sums(tables, sign, least_odds, terms, np.empty(terms.shape[1], np.uint32), log_pvalues, errors)
    return log_pvalues, errors


@step
def _tails(ratio: _F, decline: _F, skew: _F, other_end: _F) -> tuple[_F, _F]:
    """The logarithm of p over the observed count's probability, and its error. It has no branch, so loops vectorise.

    Going outwards, each probability is ``ratio`` times the last, and that ratio falls by the share ``decline`` with
    each step. The tail ``R`` is ``1 + ratio * R'``, and the next one, ``R'``, is smaller by about
    ``decline * R * (R - 1)``: a quadratic in ``R``. ``bend`` corrects it to Mills' ratio near the middle of a normal
    distribution.

    The other tail starts somewhere within a step of the same probability, which is half a term less on average. It is
    steeper or flatter by the ``skew``: the third cumulant times the count's excess, over the variance squared. There is
    none if ``other_end``, the log-probability of the other end of the range less the observed one, is above 0.
    """
    gap, curve = _F(1) - ratio, ratio * decline
    bend = curve * (_F(1) - _F(0.3) * curve / (curve + _F(0.42) * gap * gap + _F(1e-20)))
    own = _F(2) / (gap - bend + np.sqrt((gap - bend) * (gap - bend) + _F(4) * bend))
    lean = min(max(skew * _F(1 / 6), _F(-0.3)), _F(0.3))
    steepness = (_F(1) - lean) / (_F(1) + lean)
    other = (own - _F(0.5)) * steepness * steepness
    both = own + (other if other_end <= _F(1e-4) else _F(0))
    unsure = _F(0.7) + abs(lean) * other if other_end <= _F(1) else _F(0)
    return _log(both), _F(0.05) + unsure / both


@step
def _log(value: _F) -> _F:
    """The natural logarithm, to within 0.006: a float's bits are a broken line under its log2, and we add an arc."""
    bits = float_bits(value)
    fraction = _F(bits & np.int32(2**23 - 1)) * _F(2.0**-23)
    broken_line = _F(bits - np.int32(127 * 2**23)) * _F(2.0**-23)
    return (broken_line + _F(0.346) * fraction * (_F(1) - fraction)) * _F(math.log(2))


@kernel
def _estimate_tables(tables: Tables, sign: int, logs: Array, work: Array, log_pvalues: Array, errors: Array) -> None:
    """One loop looks up a run of pairs' probabilities, and one that vectorises adds their tails.

    ``work`` is ``float32[7, _RUN]``: the two cells that grew, the two that shrank, the other end, and two results.
    """
    for first in range(0, len(errors), _RUN):
        length = min(_RUN, len(errors) - first)
        for k in range(length):
            pair = np.uint64(first + k)
            a = np.int64(tables.a[np.uint64(tables.a_rows[pair]), 0])
            b = np.int64(tables.b[np.uint64(tables.b_rows[pair]), 0])
            x, n = np.int64(tables.both[pair]), np.int64(tables.n[pair if len(tables.n) > 1 else np.uint64(0), 0])
            excess = x * n - a * b
            swapped = excess >> 63  # all ones for a deficit, which swapping the second feature's states makes an excess
            x, b = x + (swapped & (a - 2 * x)), b + (swapped & (n - 2 * b))
            rest = n - a - b
            cells = (look_up(logs, x) + look_up(logs, rest + x)) + (look_up(logs, a - x) + look_up(logs, b - x))
            margins = (
                (look_up(logs, a) + look_up(logs, n - a)) + (look_up(logs, b) + look_up(logs, n - b)) - look_up(logs, n)
            )
            lowest = max(-rest, 0)
            work[0, k], work[1, k], work[2, k], work[3, k] = x, rest + x, a - x, b - x
            work[4, k] = cells - (look_up(logs, abs(rest)) + look_up(logs, a - lowest) + look_up(logs, b - lowest))
            log_pvalues[pair] = margins - cells if (sign * excess >= 0) & (excess != 0) else math.inf
        for k in range(length):
            x, y, u, v = work[0, k], work[1, k], work[2, k], work[3, k]
            ratio = u * v / ((x + _F(1)) * (y + _F(1)))
            next_ratio = (u - _F(1)) * (v - _F(1)) / ((x + _F(2)) * (y + _F(2)))
            decline = min(max(_F(1) - next_ratio / (ratio + _F(1e-30)), _F(1e-9)), _F(1))
            inverse = _F(1) / (x + y + u + v)
            p, q = (x + u) * inverse, (x + v) * inverse
            variance = p * q * ((y + v) * inverse) * ((y + u) * inverse)
            excess = (x * y - u * v) * inverse * inverse
            skew = (_F(1) - p - p) * (_F(1) - q - q) * excess / variance
            work[5, k], work[6, k] = _tails(ratio, decline, skew, work[4, k])
        for k in range(length):
            pair = np.uint64(first + k)
            is_tested = log_pvalues[pair] < math.inf
            log_pvalues[pair] = min(log_pvalues[pair] + work[5, k], 0.0) if is_tested else 0.0
            errors[pair] = work[6, k] if is_tested else _F(0)


@kernel
def _estimate_sums(
    tables: Tables, sign: int, least_odds: Array, terms: Array, strata: Array, log_pvalues: Array, errors: Array
) -> None:
    """Only the strata that have the first feature matter, so it is quickest if consecutive pairs share a rare one.

    ``strata`` has room to list those, and ``terms`` is ``float64[row, listed stratum]``.
    """
    stride, second, n_listed = terms.shape[1], terms[_B], 0
    for pair in range(len(errors)):
        if pair == 0 or tables.a_rows[pair] != tables.a_rows[pair - 1] or len(tables.n) > 1:
            n_row = tables.n[pair if len(tables.n) > 1 else 0]
            n_listed = _fill_terms(tables.a[tables.a_rows[pair]], n_row, least_odds, terms, strata)
        b_row = tables.b[tables.b_rows[pair]]
        for k in range(n_listed):
            second[k] = np.int32(b_row[strata[k]])
        k1 = k2 = k3 = k4 = shift = lowest = highest = full(0.0)
        for z in range(0, n_listed, WIDTH):
            a, b = load(terms, _A * stride + z), load(terms, _B * stride + z)
            q = b * load(terms, _INVERSE * stride + z)
            spread = q * (1 - q)
            k1 = fma(a, q, k1)
            k2 = fma(load(terms, _K2 * stride + z), spread, k2)
            k3 = fma(load(terms, _K3 * stride + z), spread * (0.5 - q), k3)
            k4 = fma(fma(load(terms, _K4_SQUARE * stride + z), spread, load(terms, _K4 * stride + z)), spread, k4)
            shift = fma(load(terms, _SHIFT * stride + z), spread, shift)
            lowest += lanes.maximum(a + b - load(terms, _SIZE * stride + z), full(0.0))
            highest += lanes.minimum(a, b)
        x, low, high, mean, variance = float(tables.both[pair]), total(lowest), total(highest), total(k1), total(k2)
        log_pvalues[pair] = errors[pair] = 0.0
        if low == high or sign * (x - mean) < 0:
            continue
        log_odds = total(shift) / variance if x < mean else 0.0
        if log_odds <= _LEAST_LOG_ODDS or mean + total(shift) <= x < mean:  # too large an allowance, or no deficit
            errors[pair] = math.inf if log_odds <= _LEAST_LOG_ODDS else 0.1
            continue
        # The model is best near 0, so count from the nearer end of the range.
        if x - low <= high - x:
            model = _two_binomials(mean - low, variance, total(k3), total(k4), log_odds)
        else:
            model = _two_binomials(high - mean, variance, -total(k3), total(k4), -log_odds)
        log_pvalues[pair], errors[pair] = _log_pvalue(min(x - low, high - x), model)
        # The strata's odds ratios differ, the more so the further they are from 1, and their mean only stands in.
        errors[pair] += (mean - x) * -log_odds / 4


@routine
def _fill_terms(a_row: Array, n_row: Array, least_odds: Array, terms: Array, strata: Array) -> int:
    """List the strata that have a feature, and give their number. Pad the terms with empty strata to a whole vector.

    With ``q = b / n``, a hypergeometric's cumulants are polynomials in ``q (1 - q)``. The terms are their coefficients.
    """
    n_listed = 0
    for z in range(len(n_row)):
        strata[n_listed] = z
        n_listed += a_row[z] > 0
    for k in range(n_listed):
        n, a = float(n_row[strata[k]]), float(a_row[strata[k]])
        p = a / n
        spread = p * (1 - p)
        k2 = spread * n * n / max(n - 1, 1.0)
        terms[_SIZE, k], terms[_INVERSE, k], terms[_A, k], terms[_K2, k] = n, 1 / n, a, k2
        terms[_K3, k] = 2 * k2 * (1 - 2 * p) * n / max(n - 2, 1.0)
        terms[_SHIFT, k] = k2 * least_odds[1, strata[k]] if least_odds.shape[1] else 0.0
        if n > 3:
            scale = k2 * n / ((n - 2) * (n - 3))
            terms[_K4, k] = scale * (n + 1 - 6 * n * spread)
            terms[_K4_SQUARE, k] = 6 * scale * n * (spread * (5 * n - 6) / (n - 1) - 1)
        else:  # the count has two values
            terms[_K4, k], terms[_K4_SQUARE, k] = k2, -6 * k2 * k2
    for k in range(n_listed, n_listed + -n_listed % WIDTH):
        for row in range(len(terms)):
            terms[row, k] = 0.0
    return n_listed


class _Model(NamedTuple):
    """The sum of two binomials, whose sizes need not be whole."""

    size: float
    share: float
    other_size: float
    other_share: float


@step
def _two_binomials(k1: float, k2: float, k3: float, k4: float, log_odds: float) -> _Model:
    """The model with these cumulants, at an odds ratio.

    A sum of hypergeometrics is a sum of independent Bernoulli variables. Its cumulants give the first four power sums
    of their probabilities, and Gauss quadrature gives the two probabilities that have the same.
    """
    inverse = 1 / k1
    m1, m2 = (k1 - k2) * inverse, (k3 - 3 * k2 + 2 * k1) * (inverse / 2)
    m3 = (6 * k1 - 11 * k2 + 6 * k3 - k4) * (inverse / 6)
    m1 = min(max(m1, 2e-12), 1 - 2e-12)
    spread = m2 - m1 * m1
    low, high, weight = m1, m1, 0.5
    if spread > 1e-7:  # or else one binomial serves, and the rest is rounding
        skew = (m3 - 3 * m1 * m2 + 2 * m1**3) / spread
        root = math.sqrt(skew * skew + 4 * spread)
        low, high = max(m1 + (skew - root) / 2, 1e-12), min(m1 + (skew + root) / 2, 1 - 1e-12)
        weight = (high - m1) / (high - low)
    odds = math.exp(log_odds) if log_odds else 1.0
    shares = low * odds / (1 + low * (odds - 1)), high * odds / (1 + high * (odds - 1))
    return _Model(k1 * weight / low, shares[0], k1 * (1 - weight) / high, shares[1])


@step
def _log_pvalue(x: float, model: _Model) -> tuple[float, float]:
    """From the saddlepoint approximation to the model's probability of ``x``, and with the error."""
    m, p, n, q = model
    if x > m + n - 0.5:
        return 0.0, math.inf
    mean, variance = m * p + n * q, m * p * (1 - p) + n * q * (1 - q)
    skew = (m * p * (1 - p) * (1 - 2 * p) + n * q * (1 - q) * (1 - 2 * q)) * (x - mean) / (variance * variance)
    log_zero = m * math.log1p(-p) + n * math.log1p(-q)
    level, factor, ratio, decline = log_zero, 0.0, 0.0, 1.0
    if x:
        # The factor by which a tilt multiplies the odds, so as to make x the mean, is the root of a quadratic.
        p_odds, q_odds = p / (1 - p), q / (1 - q)
        square, linear = p_odds * q_odds * (m + n - x), p_odds * (m - x) + q_odds * (n - x)
        factor = 2 * x / (linear + math.sqrt(linear * linear + 4 * square * x))
        r, s = p_odds * factor / (1 + p_odds * factor), q_odds * factor / (1 + q_odds * factor)
        u, v = m * r * (1 - r), n * s * (1 - s)
        inverse = 1 / (u + v)
        k3 = (u * (1 - 2 * r) + v * (1 - 2 * s)) * inverse
        k4 = (u * (1 - 6 * r * (1 - r)) + v * (1 - 6 * s * (1 - s))) * inverse
        exponent = x * math.log(factor) - m * math.log1p(p * (factor - 1)) - n * math.log1p(q * (factor - 1))
        level = 0.5 * math.log(inverse / (2 * math.pi)) - exponent + (k4 / 8 - 5 * k3 * k3 / 24) * inverse
        ratio, lean = (1 / factor, k3) if x > mean else (factor, -k3)
        ratio, decline = min(ratio / (1 + 0.5 * (1 + lean) * inverse), 1.0), inverse / (1 + 0.5 * inverse)
        if inverse > 2:
            return min(level, 0.0), math.inf
    other_end = log_zero if x > mean else m * math.log(p) + n * math.log(q)
    doubt = 1 + 4 * q  # the nearer a probability is to 1, the less the model knows of the range's end
    log_tails, error = _tails(_F(ratio), _F(min(decline, 1.0)), _F(skew), _F((other_end - level) / doubt))
    # Quadrature is exact for equal probabilities. Its error grows with how differently the tilt treats the two.
    unequal = (q - p) * (factor - 1) / (2 + (p + q) * (factor - 1))
    return min(level + log_tails, 0.0), error + 2 * abs(x - mean) * unequal**4
