"""One stratum's share of MI, for binary features without missing values.

With ``T`` the information table, a stratum of ``n`` samples adds to a pair with margins ``a`` and ``b``

    (T of the four cells) + (T[n] - T[a] - T[n - a]) - (T[b] + T[n - b]).

That is 0 if ``a`` is 0, so callers skip the strata that lack a row. The sums are exact in any order, so the three ways
in which ``add_row`` groups these terms give the same bits.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .jit import kernel, routine, step
from .scores import cells, look_up, scaled_covariance
from .vector import drop_lowest_bit, load, lowest_bit, nonzero_bytes

FEW = 16
"""Rows in fewer samples of a stratum can share a base."""
_SELDOM = 0.3  # the expected count of a pair below which correcting a base is quicker, as measured
_LONGEST_HALF = 1024


class Work(NamedTuple):
    """The buffers for some strata and some columns.

    Rows with the same few samples in a stratum share a *base*: their scores with the columns that they never meet.
    Base 0 has just the columns' own terms.
    """

    bases: Array
    """``float64[stratum, FEW, column]``."""
    is_made: Array
    """``bool[stratum, FEW]``."""
    spreads: Array
    """``int64[stratum, 3]``: the least, the greatest and the sum of the columns' margins."""
    halves: Array
    """``float64[2, count]``: ``T`` of the two cells that have the row's feature, and of the two that lack it."""
    flags: Array
    """``uint8[column]``, padded to whole vectors."""

    @classmethod
    def around(cls, bases: Array) -> "Work":
        n_strata, _, n_columns = bases.shape
        is_made, spreads = np.empty((n_strata, FEW), bool), np.empty((n_strata, 3), np.int64)
        return cls(bases, is_made, spreads, np.empty((2, _LONGEST_HALF)), np.empty(n_columns + 64, np.uint8))


@kernel
def add_counted(
    counts: Array, rows: Array, a: Array, b: Array, n: int, table: Array, work: Work, total: Array, covariance: Array
) -> None:
    """Add one stratum to a tile's sums. ``counts[k]`` and ``a[k]`` belong to the tile's row ``rows[k]``.

    ``covariance`` has no rows if it is not wanted.
    """
    begin_stratum(work, 0, b)
    for k in range(len(rows)):
        add_row(table, counts[k], np.int64(a[k]), b, n, work, 0, total[rows[k]])
        if len(covariance):
            add_covariances(counts[k], np.int64(a[k]), b, n, 1.0, covariance[rows[k]])


@routine
def begin_stratum(work: Work, z: int, b: Array) -> None:
    """Make the buffers of stratum ``z`` ready for columns with the margins ``b``."""
    least, most, entries = np.int64(b[0]), 0, 0
    for j in range(len(b)):
        other = np.int64(b[j])
        least, most, entries = min(least, other), max(most, other), entries + other
    work.spreads[z, 0], work.spreads[z, 1], work.spreads[z, 2] = least, most, entries
    for level in range(FEW):
        work.is_made[z, level] = False
    for j in range(len(b), len(work.flags)):
        work.flags[j] = 0


@step
def add_row(table: Array, counts: Array, a: int, b: Array, n: int, work: Work, z: int, sums: Array) -> None:
    """Add the share of stratum ``z`` to a row's sums. ``counts``, ``b`` and ``sums`` go by column."""
    width = len(b)
    least, most, entries = work.spreads[z, 0], work.spreads[z, 1], work.spreads[z, 2]
    level = a if (a < FEW) & (a * entries < _SELDOM * n * width) else 0
    base = work.bases[z, level]
    if not work.is_made[z, level]:
        work.is_made[z, level] = True
        _fill_base(table, level, b, n, base)
    for j in range(width):
        sums[j] += base[j]
    if level:
        _correct_base(table, counts, a, b, n, work.flags, sums)
        return
    own = look_up(table, n) - look_up(table, a) - look_up(table, n - a)
    if most >= _LONGEST_HALF:
        for j in range(width):
            sums[j] += cells(table, np.int64(counts[j]), a, np.int64(b[j]), n) + own
        return
    # Tabulating both halves of the row's 2x2 tables spares two look-ups for each pair.
    inside, outside = work.halves[0], work.halves[1]
    for k in range(min(a, most) + 1):
        inside[k] = table[k] + table[np.uint64(a - k)] + own
    for k in range(max(least - a, 0), min(n - a, most) + 1):
        outside[np.uint64(k)] = table[np.uint64(k)] + table[np.uint64(n - a - k)]
    for j in range(width):
        sums[j] += look_up(inside, counts[j]) + look_up(outside, b[j] - counts[j])


@step
def _apart(table: Array, a: int, b: int, n: int) -> float:
    """``cells`` at a count of 0. Where that is impossible any value serves, as it is always corrected."""
    return look_up(table, a) + look_up(table, b) + look_up(table, max(n - a - b, 0))


@routine
def _fill_base(table: Array, a: int, b: Array, n: int, base: Array) -> None:
    """The scores of a row with ``a`` ones at a count of 0. Without ones, the columns' own terms."""
    own = look_up(table, n) - look_up(table, a) - look_up(table, n - a)
    for j in range(len(b)):
        other = np.int64(b[j])
        theirs = -look_up(table, other) - look_up(table, n - other)
        base[j] = _apart(table, a, other, n) + (own + theirs) if a else theirs


@step
def _correct_base(table: Array, counts: Array, a: int, b: Array, n: int, flags: Array, sums: Array) -> None:
    """Replace the score at a count of 0 with the true one, for the pairs that meet."""
    for j in range(len(b)):
        flags[j] = counts[j]  # below FEW
    for first in range(0, len(b), 64):
        meeting = nonzero_bytes(load(flags, first))
        while meeting:
            k, meeting = np.uint64(first + lowest_bit(meeting)), drop_lowest_bit(meeting)
            other = np.int64(b[k])
            sums[k] += cells(table, np.int64(counts[k]), a, other, n) - _apart(table, a, other, n)


@routine
def add_covariances(counts: Array, a: int, b: Array, n: int, factor: float, sums: Array) -> None:
    """Add a stratum's share of a row's covariances, times a ``factor`` of 1 or -1."""
    for j in range(len(b)):
        sums[j] += factor * scaled_covariance(np.int32(counts[j]), a, np.int32(b[j]), n)
