"""Benjamini and Hochberg's q-values, from the p-values themselves or from a histogram of them."""

import numpy as np

from ..._utils.arrays import Array

_BINS_PER_UNIT = 32  # of log p, so that each is 3% wide
N_BINS = 700 * _BINS_PER_UNIT


def qvalues(pvalues: Array, n_tests: int) -> Array:
    """The tests that are not given count as p = 1."""
    order = np.argsort(pvalues.view(np.int64))  # the same order, and not slowed by denormals
    adjusted = pvalues[order] * (n_tests / np.arange(1, len(order) + 1))
    out = np.empty(len(order))
    out[order] = np.minimum.accumulate(adjusted[::-1])[::-1].clip(max=1)
    return out


def bins(log_pvalues: Array) -> Array:
    """Bin ``k`` holds p-values of at most ``exp(-k / _BINS_PER_UNIT)``."""
    return np.minimum(log_pvalues * -_BINS_PER_UNIT, N_BINS - 1).astype(np.int64)


def bin_qvalues(histogram: Array, n_tests: int) -> Array:
    """For each bin, a q-value that is at least the true one of any p-value in it.

    That holds too if the histogram counts only some of the tests, or upper bounds on their p-values.
    """
    ranks = np.cumsum(histogram[::-1])[::-1]
    adjusted = np.exp(-np.arange(N_BINS) / _BINS_PER_UNIT) * (n_tests / np.maximum(ranks, 1))
    return np.minimum.accumulate(adjusted).clip(max=1)
