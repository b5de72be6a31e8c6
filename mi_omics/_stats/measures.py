"""MI and its relatives for listed pairs, as sums over their contingency tables within strata."""

import numpy as np

from .._backends import scores
from .._kernels.jit import kernel, step
from .._kernels.vector import prefetch
from .._utils.arrays import Array, read_only
from .._utils.threads import spans
from .margins import Margins

_CELLS_AT_ONCE = 1 << 18
_FETCHED_STRATA = 128  # of the next pair's margins; the CPU then follows by itself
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
    """``float64[column, pair]``. Unless ``in_full``, only those columns are right that a score needs."""
    n_planes, sums = margins.bits.n_planes, np.zeros((len(source), UNLIKE + 1))
    ones, bounds, table = margins.ones_by_feature, margins.bounds, margins.table
    states, cells = tuple(range(margins.bits.n_states)), np.empty((n_planes + 1, n_planes + 1), np.int64)
    sizes = np.diff(bounds).astype(np.int32)
    for span in spans(0, len(source), max(_CELLS_AT_ONCE // (n_planes**2 * len(bounds)), 64)):
        ends = read_only(source[span].astype(np.int64)), read_only(target[span].astype(np.int64))
        shared = margins.shared(*ends)
        if n_planes > 1:
            gaps = read_only(margins.has_gaps)
            _sum_tables(shared, states, *ends, ones, gaps, bounds, table, in_full, cells, sums[span])
            continue
        _sum_binary_information(shared[0], *ends, ones[0], sizes, table, margins.entropy_within, sums[span])
        if in_full or margins.sign:
            _sum_binary_moments(shared[0], *ends, ones[0], sizes, in_full, np.empty((6, len(sizes))), sums[span])
    return sums.T


@kernel
def _sum_binary_information(
    shared: Array, source: Array, target: Array, ones: Array, sizes: Array, table: Array, entropy: Array, sums: Array
) -> None:
    """MI of complete binary features, from ``shared[pair, stratum]`` and ``ones[feature, stratum]``.

    It is H(a | z) + H(b | z) - H(a, b | z), and only the last of those depends on the pair.
    """
    n, of_strata = 0, 0.0
    for size in sizes:
        n, of_strata = n + size, of_strata + table[size]
    for pair in range(len(source)):
        i, j, out = source[pair], target[pair], sums[pair]
        both, a, b, joint = shared[pair], ones[i], ones[j], 0.0
        following = target[min(pair + 1, len(source) - 1)] * len(sizes)
        for z in range(0, min(len(sizes), _FETCHED_STRATA), 16):
            prefetch(ones, following + z)
        for z in range(len(sizes)):
            joint += scores.cells(table, np.int64(both[z]), np.int64(a[z]), np.int64(b[z]), np.int64(sizes[z]))
        out[SHARED] = (joint - of_strata) + (entropy[i] + entropy[j])
        out[N], out[ENTROPIES], out[ENTROPIES + 1] = n, entropy[i], entropy[j]


@kernel
def _sum_binary_moments(
    shared: Array, source: Array, target: Array, ones: Array, sizes: Array, in_full: bool, terms: Array, sums: Array
) -> None:
    """The covariance of complete binary features, and if ``in_full`` the other columns, as ``_add_table`` has them.

    The divisions go into ``terms[6, stratum]``, which vectorises. Those round, so they are added in the strata's order.
    """
    for pair in range(len(source)):
        both, a, b, out = shared[pair], ones[source[pair]], ones[target[pair]], sums[pair]
        for z in range(len(sizes)):
            terms[0, z] = scores.scaled_covariance(np.int32(both[z]), np.int32(a[z]), np.int32(b[z]), sizes[z])
        out[COVARIANCE] = _sum_in_order(terms[0])
        if not in_full:
            continue
        a_sum = b_sum = products = 0
        for z in range(len(sizes)):
            a_sum, b_sum, products = a_sum + a[z], b_sum + b[z], products + both[z]
        out[SUMS], out[SUMS + 1], out[PRODUCTS] = a_sum, b_sum, products
        for z in range(len(sizes)):
            n11, x, y = np.float64(np.int32(both[z])), np.float64(np.int32(a[z])), np.float64(np.int32(b[z]))
            n = np.float64(sizes[z])
            size = max(n, 1.0)
            terms[1, z] = (x * size - x * x) / size
            terms[2, z] = (y * size - y * y) / size
            terms[3, z] = x * y / size
            terms[4, z] = n11 * (n - x - y + n11) / size
            terms[5, z] = (x - n11) * (y - n11) / size
        a_variance = b_variance = expected = alike = unlike = 0.0
        for z in range(len(sizes)):
            a_variance, b_variance = a_variance + terms[1, z], b_variance + terms[2, z]
            expected, alike, unlike = expected + terms[3, z], alike + terms[4, z], unlike + terms[5, z]
        out[VARIANCES], out[VARIANCES + 1] = a_variance, b_variance
        out[EXPECTED], out[ALIKE], out[UNLIKE] = expected, alike, unlike


@step
def _sum_in_order(terms: Array) -> float:
    total = 0.0
    for term in terms:
        total += term
    return total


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
    """Add up each pair's strata, for any planes. Unless ``in_full``, skip those without MI and covariance."""
    n_planes = len(ones)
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
