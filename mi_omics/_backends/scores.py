"""From joint counts to MI.

With ``T`` the information table, MI is the sum of ``T`` over a pair's cells, minus its sum over both
margins, plus ``T`` of the total. Every cell follows from one Gram matrix and the margins (Falcao 2024,
arXiv:2411.19702).

``counts`` is ``uint32[row, column]``, and ``a`` and ``b`` are the margins as ``uint32[row]`` and ``uint32[column]``.
With several planes, each has those as leading axes. ``total`` and ``covariance`` are ``float64[row, column]``, and
``out`` is ``float32[row, column]``.
"""

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.vector import float_bits
from .._utils.arrays import Array


@step
def look_up(table: Array, count: int) -> float:
    """An entry of a table such as ``T``, without the check for a negative index."""
    return table[np.uint32(count)]


@step
def cells(table: Array, both: int, a: int, b: int, n: int) -> float:
    """The sum of ``T`` over the four cells of a 2x2 table."""
    only_b = b - both
    present = look_up(table, both) + look_up(table, a - both)
    return present + (look_up(table, only_b) + look_up(table, n - a - only_b))


@kernel
def score_all(
    counts: Array,
    a: Array,
    b: Array,
    a_entropy: Array,
    b_entropy: Array,
    table: Array,
    noise: float,
    halves: Array,
    out: Array,
    left: int,
) -> None:
    """Score every pair of a tile that is binary, complete and without strata, into ``out`` from column ``left``.

    Where the counts are few enough, a row first tabulates both halves of its 2x2 tables, which spares two look-ups.
    """
    n, most = len(table) - 1, 0
    for other in b:
        most = max(most, int(np.int64(other)))
    inside, outside = halves[0], halves[1]
    for i in range(len(a)):
        ones, entropy, row, line = int(np.int64(a[i])), a_entropy[i], counts[i], out[i, left:]
        if most < len(inside):
            for k in range(min(ones, most) + 1):
                inside[k] = table[k] + table[np.uint64(ones - k)] + entropy
            for k in range(min(n - ones, most) + 1):
                outside[k] = table[k] + table[np.uint64(n - ones - k)]
            for j in range(len(b)):
                mi = look_up(inside, row[j]) + (look_up(outside, b[j] - row[j]) + b_entropy[j])
                line[j] = mi if mi > noise else 0.0
        else:
            for j in range(len(b)):
                mi = cells(table, np.int64(row[j]), ones, np.int64(b[j]), n) + (entropy + b_entropy[j])
                line[j] = mi if mi > noise else 0.0


@kernel
def score_listed(
    found: Array,
    n_found: int,
    a: Array,
    b: Array,
    a_entropy: Array,
    b_entropy: Array,
    table: Array,
    noise: float,
    a_cutoffs: Array,
    b_cutoffs: Array,
    sign: int,
) -> None:
    """As ``score_all``, for a list of pairs with counts. Those of the wrong sign or below both cutoffs get 0."""
    n, rows, columns, values = len(table) - 1, found[0], found[1], found[2]
    for k in range(n_found):
        i, j, both = np.uint64(rows[k]), np.uint64(columns[k]), np.int64(values[k])
        ones, other = np.int64(a[i]), np.int64(b[j])
        mi = cells(table, both, ones, other, n) + (a_entropy[i] + b_entropy[j])
        reaches = np.float32(mi) >= min(a_cutoffs[i], b_cutoffs[j])
        values[k] = float_bits(np.float32(mi)) * (reaches & (mi > noise) & (sign * (both * n - ones * other) >= 0))


@kernel
def add_complete_stratum(
    counts: Array,
    a: Array,
    b: Array,
    size: int,
    states: tuple[int, ...],
    table: Array,
    total: Array,
    covariance: Array | None,
    b_entropy: Array,
    b_zero: Array,
) -> None:
    """``add_stratum`` where nothing is missing, so that a margin belongs to a feature and not to a pair."""
    for j in range(b.shape[1]):
        b_entropy[j], b_zero[j] = _margin_terms(b, j, size, table)
    for i in range(a.shape[1]):
        a_entropy, a_zero = _margin_terms(a, i, size, table)
        if a_zero == size:  # absent from this stratum, as rare features are from most
            continue
        a_entropy += look_up(table, size)
        for j in range(b.shape[1]):
            mi = a_entropy + b_entropy[j]
            both_zero = np.int64(b_zero[j])
            a_sum = b_sum = product_sum = 0
            for s in range(len(states)):
                a_rest, b_rest = np.int64(a[s, i]), np.int64(b[s, j])
                a_sum, b_sum = a_sum + (s + 1) * a_rest, b_sum + (s + 1) * b_rest
                for t in range(len(states)):
                    cell = np.int64(counts[s, t, i, j])
                    mi += look_up(table, cell)
                    a_rest, b_rest = a_rest - cell, b_rest - np.int64(counts[t, s, i, j])
                    product_sum += (s + 1) * (t + 1) * cell
                mi += look_up(table, a_rest) + look_up(table, b_rest)
                both_zero -= a_rest
            total[i, j] += mi + look_up(table, both_zero)
            if covariance is not None:
                covariance[i, j] += scaled_covariance(product_sum, a_sum, b_sum, size)


@step
def _margin_terms(ones: Array, feature: int, size: int, table: Array) -> tuple[float, int]:
    """Minus the sum of ``T`` over a feature's states, and its samples in state 0."""
    entropy, rest = 0.0, size
    for s in range(len(ones)):
        entropy -= look_up(table, ones[s, feature])
        rest -= np.int64(ones[s, feature])
    return entropy - look_up(table, rest), rest


@kernel
def add_stratum(
    counts: Array,
    a: Array,
    b: Array,
    size: int,
    states: tuple[int, ...],
    table: Array,
    total: Array,
    covariance: Array | None,
    overlap: Array,
) -> None:
    """The general path: add one stratum's share of MI, of the overlap and of the covariance.

    ``counts[s, t]`` is the Gram matrix of planes ``s`` and ``t``, whose margins are ``a[s]`` and ``b[t]``.
    ``states`` is ``(1, 2, ...)``: being a tuple, it unrolls the loops. The plane after the states marks
    missing entries. ``covariance`` may be None.
    """
    gap = len(states)
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            n = size + np.int64(counts[gap, gap, i, j]) - np.int64(a[gap, i]) - np.int64(b[gap, j])
            overlap[i, j] += n
            mi = look_up(table, n)
            a_zero = b_zero = n
            a_sum = b_sum = product_sum = 0
            for s in range(len(states)):
                margin = np.int64(a[s, i]) - np.int64(counts[s, gap, i, j])
                rest = margin
                for t in range(len(states)):
                    cell = np.int64(counts[s, t, i, j])
                    mi += look_up(table, cell)
                    rest -= cell
                    product_sum += (s + 1) * (t + 1) * cell
                mi += look_up(table, rest) - look_up(table, margin)
                a_zero -= margin
                a_sum += (s + 1) * margin
            both_zero = a_zero
            for t in range(len(states)):
                margin = np.int64(b[t, j]) - np.int64(counts[gap, t, i, j])
                rest = margin
                for s in range(len(states)):
                    rest -= np.int64(counts[s, t, i, j])
                mi += look_up(table, rest) - look_up(table, margin)
                b_zero -= margin
                b_sum += (t + 1) * margin
                both_zero -= rest
            total[i, j] += mi + (look_up(table, both_zero) - look_up(table, a_zero) - look_up(table, b_zero))
            if covariance is not None:
                covariance[i, j] += scaled_covariance(product_sum, a_sum, b_sum, n)


@step
def scaled_covariance(product_sum: int, a_sum: int, b_sum: int, n: int) -> float:
    """``n`` times the covariance. For binary features that is ``n11`` less its expectation."""
    return (np.float64(product_sum) * n - np.float64(a_sum) * b_sum) / max(n, 1)


@kernel
def finish_strata(
    total: Array,
    overlap: Array | None,
    covariance: Array | None,
    n: int,
    noise: float,
    min_overlap: int,
    sign: int,
    out: Array,
    left: int,
) -> None:
    """Turn the sums over strata into MI, or into 0 for the pairs that the options rule out."""
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            mi = total[i, j]
            keep = mi > noise
            if overlap is not None:
                keep &= overlap[i, j] >= min_overlap
                mi *= n / overlap[i, j]
            if covariance is not None:
                keep &= sign * covariance[i, j] > 0
            out[i, np.uint64(left + j)] = mi if keep else 0.0
