"""MI and its relatives for listed pairs, as sums over their contingency tables within strata."""

import numpy as np

from .._kernels.jit import kernel, step
from .._utils.arrays import Array, read_only
from .._utils.threads import spans
from .margins import Margins

_CELLS_AT_ONCE = 1 << 16
SHARED, N, COVARIANCE, ENTROPIES, VARIANCES, SUMS, PRODUCTS, EXPECTED = 0, 1, 2, 3, 5, 7, 9, 10
ALIKE, UNLIKE = 11, 12
"""Columns of a pair's sums over strata. The three that are plural have one for each feature."""


def pair_measures(margins: Margins, source: Array, target: Array) -> dict[str, Array]:
    """The edge columns before the tests. They use the information table, so MI equals the score that was ranked."""
    sums = pair_sums(margins, source, target, in_full=True)
    n = np.maximum(sums[N], 1)
    columns = {
        "mi": sums[SHARED] * (margins.bits.n_samples / n),
        "nmi": _ratio(sums[SHARED], np.minimum(sums[ENTROPIES], sums[ENTROPIES + 1])).clip(0, 1),
        "phi": _ratio(sums[COVARIANCE], np.sqrt(sums[VARIANCES] * sums[VARIANCES + 1])).clip(-1, 1),
    }
    if margins.bits.n_states > 2:
        return columns | {"n": n.astype(np.int64)}
    size, a, b, n11 = sums[[N, SUMS, SUMS + 1, PRODUCTS]].astype(np.int64)
    expected = sums[EXPECTED].copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        npmi = np.where(n11 > 0, np.log(n11 / expected) / np.log(n / n11), -1.0).clip(-1, 1)
        odds_ratio = sums[ALIKE] / sums[UNLIKE]  # Mantel and Haenszel's
    counts = {"n11": n11, "n10": a - n11, "n01": b - n11, "n00": size - a - b + n11}
    return columns | {"npmi": npmi, **counts, "expected": expected, "odds_ratio": odds_ratio}


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def pair_scores(margins: Margins, source: Array, target: Array) -> Array:
    """What the scorer would give these pairs in a tile: float32 MI, or 0 for the wrong sign or too little overlap."""
    sums = pair_sums(margins, source, target, in_full=False)
    wanted = (sums[SHARED] > margins.noise) & (sums[N] >= margins.min_overlap)
    if margins.sign:
        wanted &= margins.sign * sums[COVARIANCE] > 0
    return (wanted * sums[SHARED] * (margins.bits.n_samples / np.maximum(sums[N], 1))).astype(np.float32)


def pair_sums(margins: Margins, source: Array, target: Array, *, in_full: bool) -> Array:
    n_planes, sums = margins.bits.n_planes, np.zeros((len(source), UNLIKE + 1))
    counts = margins.ones_by_feature, read_only(margins.has_gaps), margins.bounds
    states, cells = tuple(range(margins.bits.n_states)), np.empty((n_planes + 1, n_planes + 1), np.int64)
    for span in spans(0, len(source), max(_CELLS_AT_ONCE // (n_planes**2 * len(margins.bounds)), 64)):
        ends = read_only(source[span].astype(np.int64)), read_only(target[span].astype(np.int64))
        _sum_tables(margins.shared(*ends), states, *ends, *counts, margins.table, in_full, cells, sums[span])
    return sums.T


@kernel
def _sum_tables(
    shared: tuple[Array, ...],
    states: tuple[int, ...],
    source: Array,
    target: Array,
    ones: Array,
    has_gaps: Array,
    bounds: Array,
    table: Array,
    in_full: bool,
    cells: Array,
    sums: Array,
) -> None:
    """Add up each pair's strata. Unless ``in_full``, skip those that add nothing to MI and the covariance."""
    n_planes = 1 if len(shared) == 1 else len(ones)  # known when compiling, for binary data
    for pair in range(len(source)):
        i, j, out = np.uint64(source[pair]), np.uint64(target[pair]), sums[pair]
        may_skip, skipped = not (in_full or has_gaps[i] or has_gaps[j]), 0
        for z in range(ones.shape[2]):
            a = b = 0
            for s in range(n_planes):
                a, b = a + ones[s, i, z], b + ones[s, j, z]
            if may_skip and not min(a, b):
                skipped += bounds[z + 1] - bounds[z]
                continue
            # State 0 comes first, and missing values last, as one more state.
            cells[0, 0] = bounds[z + 1] - bounds[z] - a - b
            for s in range(n_planes):
                cells[s + 1, 0], cells[0, s + 1] = ones[s, i, z], ones[s, j, z]
            for s in range(n_planes):
                for t in range(n_planes):
                    both = np.int64(shared[s * n_planes + t][pair, z])
                    cells[s + 1, t + 1] = both
                    cells[s + 1, 0] -= both
                    cells[0, t + 1] -= both
                    cells[0, 0] += both
            _add_table(cells, len(states), table, out)
        out[N] += skipped


@step
def _add_table(cells: Array, n_states: int, table: Array, out: Array) -> None:
    """Add one stratum's table to a pair's sums. Variances are of the state numbers, times the samples."""
    n = a_sum = b_sum = a_squares = b_squares = products = 0
    joint = a_terms = b_terms = 0.0
    for s in range(n_states):
        a = b = 0
        for t in range(n_states):
            a, b, products = a + cells[s, t], b + cells[t, s], products + s * t * cells[s, t]
            joint += table[np.uint64(cells[s, t])]
        a_terms, b_terms = a_terms + table[np.uint64(a)], b_terms + table[np.uint64(b)]
        n, a_sum, b_sum = n + a, a_sum + s * a, b_sum + s * b
        a_squares, b_squares = a_squares + s * s * a, b_squares + s * s * b
    whole, size = table[np.uint64(n)], np.float64(max(n, 1))
    out[SHARED] += (whole - a_terms) + (joint - b_terms)
    out[N] += n
    out[COVARIANCE] += (products * size - np.float64(a_sum) * b_sum) / size
    out[ENTROPIES] += whole - a_terms
    out[ENTROPIES + 1] += whole - b_terms
    out[VARIANCES] += (a_squares * size - np.float64(a_sum) * a_sum) / size
    out[VARIANCES + 1] += (b_squares * size - np.float64(b_sum) * b_sum) / size
    out[SUMS] += a_sum
    out[SUMS + 1] += b_sum
    out[PRODUCTS] += products
    out[EXPECTED] += np.float64(a_sum) * b_sum / size
    if n_states == 2:
        out[ALIKE] += np.float64(cells[1, 1]) * cells[0, 0] / size
        out[UNLIKE] += np.float64(cells[1, 0]) * cells[0, 1] / size
