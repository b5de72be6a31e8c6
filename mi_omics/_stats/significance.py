"""Which test a table gets, and the correction for testing many."""

import numpy as np

from .._utils.arrays import Array
from . import fisher, stratified

LEAST_EXPECTED = 5
"""The G-test is reported only where every cell expects this many samples."""


def log_pvalues(cells: Array, mi: Array, log_factorials: Array) -> Array:
    """Natural logarithms, for ``cells[source state, target state, pair, stratum]``."""
    if len(cells) > 2:
        return _g_test(cells, mi)
    (n00, n01), (n10, n11) = cells
    tables = [np.ascontiguousarray(count) for count in (n11, n11 + n10, n11 + n01, n11 + n10 + n01 + n00)]
    out = np.empty(len(mi))
    if cells.shape[3] == 1:
        fisher.log_pvalues(*(count.ravel() for count in tables), log_factorials, out)
    else:
        stratified.log_pvalues(*tables, log_factorials, out)  # type: ignore[call-arg]
    return out


def _g_test(cells: Array, mi: Array) -> Array:
    """States that a feature never takes in a stratum are no part of that stratum's table."""
    a, b = cells.sum(axis=1), cells.sum(axis=0)
    sizes = a.sum(axis=0)
    freedom = ((a > 0).sum(axis=0) - 1).clip(0) * ((b > 0).sum(axis=0) - 1).clip(0)
    rarest_a, rarest_b = (np.where(margin > 0, margin, sizes).min(axis=0) for margin in (a, b))
    valid = ((freedom == 0) | (rarest_a * rarest_b >= LEAST_EXPECTED * sizes)).all(axis=1)
    out = np.full(len(mi), np.nan)
    out[valid] = _log_gamma_tail(freedom.sum(axis=1)[valid] / 2, (np.log(2) * sizes.sum(axis=1) * mi)[valid])
    return out


def _log_gamma_tail(shape: Array, x: Array) -> Array:
    from scipy.special import gammaincc, gammaln

    tail = gammaincc(shape, x)
    logs = np.log(np.maximum(tail, 1e-300))
    far = tail < 1e-300
    shape, x = shape[far], x[far]
    fraction = x
    for depth in range(40, 0, -1):  # Legendre's continued fraction, which converges fast this far out
        fraction = x + 2 * depth - 1 - shape - depth * (depth - shape) / fraction
    logs[far] = shape * np.log(x) - x - gammaln(shape) - np.log(fraction)
    return logs


def qvalues(pvalues: Array, n_tests: int) -> Array:
    """Benjamini-Hochberg. The tests that are not given, or NaN, count as p = 1."""
    order = np.argsort(pvalues)
    adjusted = pvalues[order] * (n_tests / np.arange(1, len(order) + 1))
    out = np.empty(len(order))
    out[order] = np.fmin.accumulate(adjusted[::-1])[::-1].clip(max=1)
    return out
