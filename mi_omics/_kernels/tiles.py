"""Small kernels that move or drop parts of a tile."""

import numpy as np

from .._utils.arrays import Array
from .jit import kernel


@kernel
def copy_transposed(tile: Array, width: int, out: Array, top: int, left: int) -> None:
    """``out[top + j, left + i] = tile[i, j]``, for the tile's first ``width`` columns."""
    for first in range(0, len(tile), 256):  # a cache line from each of these rows stays in L1
        rows = tile[first : first + 256]
        for j in range(width):
            line = out[top + j, left + first :]
            for i in range(len(rows)):
                line[i] = rows[i, j]


@kernel
def place_pairs(
    i: Array, j: Array, scores: Array, top: int, left: int, places: Array | None, nearest: int, farthest: int
) -> int:
    """Turn a tile's listed pairs into positions. Keep those above the diagonal and in reach, and give their number."""
    n_kept = 0
    for k in range(len(scores)):
        row, column, at = top + i[k], left + j[k], np.uint64(n_kept)
        i[at], j[at], scores[at] = row, column, scores[k]
        keep = row < column
        if places is not None:
            distance = abs(places[np.uint64(row)] - places[np.uint64(column)])
            keep &= (nearest <= distance) & (distance <= farthest)
        n_kept += keep
    return n_kept
