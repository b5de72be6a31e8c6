"""Find the features that are the same in every sample."""

import numpy as np

from .._utils.arrays import Array
from .._utils.threads import spans
from .bits import Bits
from .plane import Plane

_WORDS_AT_ONCE = 1 << 20


def first_copies(bits: Bits) -> Array:
    """For each feature, the first that equals it in every plane."""
    patterns = np.column_stack([_pattern_numbers(plane.settled()) for plane in bits.stored])
    _, firsts, inverse = np.unique(_row_numbers(patterns), return_index=True, return_inverse=True)
    return firsts[inverse]


def _pattern_numbers(plane: Plane) -> Array:
    """A number for each distinct feature, in a plane whose equal features have the same form."""
    numbers, listed = np.empty(len(plane.slots), np.int64), np.flatnonzero(plane.slots < 0)
    numbers[plane.slots >= 0] = _row_numbers(plane.words)
    listed = listed[np.argsort(plane.sizes[listed], kind="stable")]
    sizes, firsts = np.unique(plane.sizes[listed], return_index=True)
    for size, first, alike in zip(sizes, firsts, np.split(listed, firsts[1:]), strict=False):
        within = _row_numbers(plane.samples[plane.starts[alike, None] + np.arange(size)]) if size else 0
        numbers[alike] = len(plane.words) + first + within
    return numbers


def _row_numbers(rows: Array) -> Array:
    """A number for each distinct row. Whole rows are compared, and unlike in ``np.unique`` few are copied at once."""
    order = rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0].argsort()
    is_new = np.zeros(len(rows), bool)
    for span in spans(1, len(rows), _WORDS_AT_ONCE // rows.shape[1]):
        neighbours = rows[order[span.start - 1 : span.stop]]
        is_new[span] = (neighbours[1:] != neighbours[:-1]).any(axis=1)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(is_new)
    return numbers
