"""Fisher's two-sided exact test, in logarithms so that no p-value underflows.

A 2x2 table is its count ``x``, its margins ``a`` and ``b``, and its total ``n``. ``log_factorials[k]`` is log k!.
"""

import math

import numpy as np

from ..._kernels.jit import kernel, routine, step
from ..._utils.arrays import Array, read_only
from .base import Tables

_NEGLIGIBLE = 1e-16


def log_factorial_table(n_samples: int) -> Array:
    table = np.empty(n_samples + 1)
    _fill_log_factorials(table)
    return read_only(table)


@kernel
def _fill_log_factorials(table: Array) -> None:
    """Write log k! for every k."""
    for k in range(len(table)):
        table[k] = math.lgamma(k + 1.0)


def log_pvalues(tables: Tables, log_factorials: Array) -> Array:
    out = np.empty(len(tables.both))
    _test_pairs(tables, log_factorials, out)
    return out


@kernel
def _test_pairs(tables: Tables, log_factorials: Array, out: Array) -> None:
    """Write the log p of each pair, which has one table."""
    for pair in range(len(out)):
        a, b = np.int64(tables.a[tables.a_rows[pair], 0]), np.int64(tables.b[tables.b_rows[pair], 0])
        n = np.int64(tables.n[pair if len(tables.n) > 1 else 0, 0])
        out[pair] = _log_pvalue(np.int64(tables.both[pair]), a, b, n, log_factorials)


@step
def tie_margin(log_factorials: Array) -> float:
    """Log-probabilities this close count as equal: R's margin, or their rounding error if that is larger."""
    return max(1e-7, 1e-15 * log_factorials[-1])


@routine
def _log_probability(x: int, a: int, b: int, n: int, log_factorials: Array) -> float:
    """The logarithm of the hypergeometric P(x)."""
    f = log_factorials
    margins = (f[a] + f[n - a]) + (f[b] + f[n - b]) - f[n]
    return margins - ((f[x] + f[n - a - b + x]) + (f[a - x] + f[b - x]))


@step
def _odds_of_next(x: int, a: int, b: int, n: int) -> float:
    """P(x + 1) / P(x)."""
    return (a - x) * np.float64(b - x) / ((x + 1) * np.float64(n - a - b + x + 1))


@routine
def _log_pvalue(x: int, a: int, b: int, n: int, log_factorials: Array) -> float:
    """Sum the observed tail, and the other from where it is no more probable."""
    if x < (a + 1) * (b + 1) // (n + 2):  # swap the second feature's states, so that x is in the upper tail
        x, b = a - x, n - b
    mode = (a + 1) * (b + 1) // (n + 2)
    observed = _log_probability(x, a, b, n, log_factorials)
    limit = observed + tie_margin(log_factorials)
    if _log_probability(mode, a, b, n, log_factorials) <= limit:
        return 0.0
    total = _upper_tail(x, a, b, n)
    below, above = max(a + b - n, 0), mode
    if _log_probability(below, a, b, n, log_factorials) <= limit:
        while above - below > 1:
            middle = (below + above) // 2
            if _log_probability(middle, a, b, n, log_factorials) <= limit:
                below = middle
            else:
                above = middle
        total += math.exp(_log_probability(below, a, b, n, log_factorials) - observed) * _upper_tail(
            a - below, a, n - b, n
        )
    return min(observed + math.log(total), 0.0)


@routine
def _upper_tail(x: int, a: int, b: int, n: int) -> float:
    """P(x or more) / P(x)."""
    total = term = 1.0
    while term > _NEGLIGIBLE:  # the term is 0 past the last possible count
        term *= _odds_of_next(x, a, b, n)
        total += term
        x += 1
    return total
