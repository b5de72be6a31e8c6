"""False discovery rates (q-values), from p-values, or also from a histogram of those that were only counted.

Benjamini and Hochberg (1995), Journal of the Royal Statistical Society B 57:289, doi:10.2307/2346101.
"""

import numpy as np

from ..._utils.arrays import Array

BINS_PER_UNIT = 64  # of log p, so that each is 1.6% wide
N_BINS = 1024 * BINS_PER_UNIT  # p-values beyond the last underflow anyway


def qvalues(pvalues: Array, n_tests: int, counts: Array | None = None) -> Array:
    """The tests that are not given count as p = 1. With ``counts``, each p-value stands for so many tests."""
    order = np.argsort(pvalues.view(np.int64))  # the same order, and not slowed by denormals
    ranks = np.arange(1, len(order) + 1) if counts is None else np.cumsum(counts[order])
    adjusted = pvalues[order] * (n_tests / ranks)
    out = np.empty(len(order))
    out[order] = np.minimum.accumulate(adjusted[::-1])[::-1].clip(max=1)
    return out


def bins(log_pvalues: Array) -> Array:
    """Bin ``k`` holds p-values of at most ``exp(-k / BINS_PER_UNIT)``."""
    return np.minimum(log_pvalues * -BINS_PER_UNIT, N_BINS - 1).astype(np.int64)


def qvalues_among(log_pvalues: Array, others: Array, n_tests: int, fdr: float) -> tuple[Array, int]:
    """The q-values of some tests beside a histogram of the ``others``, and how many of all pass."""
    filled = np.flatnonzero(others)
    logs = np.append(log_pvalues, -(filled + 0.5) / BINS_PER_UNIT)
    counts = np.append(np.ones(len(log_pvalues), np.int64), others[filled])
    q = qvalues(np.exp(logs), n_tests, counts)
    return q[: len(log_pvalues)], int(counts[q <= fdr].sum())
