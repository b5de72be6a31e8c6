"""Rule out the pairs that cannot reach the cutoff of either feature, and list the others.

For binary features MI is at most ``phi**2 / ln 2``, which takes a few vectorised float32 operations and no look-up.
A list of pairs is ``int32[3, pair]``: the row, the column, and the count or the bits of the float32 score.
``a`` and ``b`` are the margins of a tile's rows and columns, as uint32. ``flags`` is ``uint8[column]``, a buffer.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, step
from .._kernels.vector import drop_lowest_bit, float_bits, load, lowest_bit, nonzero_bytes
from .._utils.arrays import Array

_CHI_SQUARED_TO_BITS = 1.001 / np.log(2)  # with room for float32 rounding
SLACK = np.float32(2.0**-21)


class Screen(NamedTuple):
    """The float32 terms of the bound, for a tile.

    A pair is a candidate if ``(abs(count - size * share) + size * SLACK)**2 * scale >= min(limits) * variance``.
    """

    rows: Array
    """Size, scale and limit."""
    columns: Array
    """Share, variance and limit."""


@kernel
def fill_screen(a: Array, b: Array, a_cutoffs: Array, b_cutoffs: Array, n: int, noise: float, screen: Screen) -> None:
    """Work out the terms from the features' counts and cutoffs."""
    rows, columns = screen
    for i in range(len(a)):
        ones = np.int64(a[i])
        rows[0, i], rows[1, i] = ones, _CHI_SQUARED_TO_BITS * n / max(ones * (n - ones), 1)
        rows[2, i] = a_cutoffs[i] - 2 * noise
    for j in range(len(b)):
        columns[0, j], columns[1, j], columns[2, j] = b[j] / n, b[j] / n * (n - b[j]), b_cutoffs[j] - 2 * noise


@step
def list_flagged(i: int, width: int, flags: Array, found: Array, n_found: int) -> int:
    """Append the flagged pairs of a row, and give the new length. The flags past ``width`` are 0."""
    for left in range(0, width, 64):
        flagged = nonzero_bytes(load(flags, left))
        while flagged:
            j, at = np.uint64(left + lowest_bit(flagged)), np.uint64(n_found)
            found[0, at], found[1, at] = i, j
            flagged, n_found = drop_lowest_bit(flagged), n_found + 1
    return n_found


@step
def sift_row(counts: Array, i: int, screen: Screen, flags: Array, found: Array, n_found: int) -> int:
    """Append the candidates of a row of counts, and give the new length."""
    rows, columns = screen
    size, scale, limit, width = rows[0, i], rows[1, i], rows[2, i], columns.shape[1]
    share, variance, limits = columns[0], columns[1], columns[2]
    for j in range(width):
        excess = abs(np.float32(np.int32(counts[j])) - size * share[j]) + size * SLACK
        flags[j] = excess * excess * scale >= min(limit, limits[j]) * variance[j]
    end = list_flagged(i, width, flags, found, n_found)
    for k in range(np.uint64(n_found), np.uint64(end)):
        found[2, k] = counts[np.uint64(found[1, k])]
    return end


@kernel
def sift_counts(counts: Array, screen: Screen, flags: Array, found: Array) -> int:
    """List the candidates of a tile of counts, and give their number."""
    n_found = 0
    for i in range(len(counts)):
        n_found = sift_row(counts[i], i, screen, flags, found, n_found)
    return n_found


@step
def sift_scored_row(
    scores: Array, i: int, noise: float, cutoff: float, b_cutoffs: Array, flags: Array, found: Array, n_found: int
) -> int:
    """Append the pairs of a row whose scores are above the noise and reach a cutoff, and give the new length."""
    for j in range(len(b_cutoffs)):
        flags[j] = (np.float32(scores[j]) >= min(cutoff, b_cutoffs[j])) & (scores[j] > noise)
    end = list_flagged(i, len(b_cutoffs), flags, found, n_found)
    for k in range(np.uint64(n_found), np.uint64(end)):
        found[2, k] = float_bits(np.float32(scores[np.uint64(found[1, k])]))
    return end


@kernel
def sift_scores(scores: Array, a_cutoffs: Array, b_cutoffs: Array, flags: Array, found: Array) -> int:
    """List the pairs of a tile of scores that reach a cutoff, and give their number."""
    n_found = 0
    for i in range(len(a_cutoffs)):
        n_found = sift_scored_row(scores[i], i, 0.0, a_cutoffs[i], b_cutoffs, flags, found, n_found)
    return n_found
