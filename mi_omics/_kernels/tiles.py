"""Small kernels that move or blank parts of a tile."""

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
def blank_lower_triangle(scores: Array, shift: int) -> None:
    """Blank column ``j`` of row ``i`` for ``j <= i + shift``."""
    for i in range(len(scores)):
        for j in range(min(i + shift + 1, scores.shape[1])):
            scores[i, j] = 0


@kernel
def blank_by_distance(scores: Array, row_places: Array, column_places: Array, nearest: int, farthest: int) -> None:
    """Blank the pairs that are too near or too far."""
    for i in range(len(row_places)):
        for j in range(len(column_places)):
            distance = abs(row_places[i] - column_places[j])
            scores[i, j] = scores[i, j] if nearest <= distance <= farthest else np.float32(0)
