"""MI within strata, for binary features without missing values.

A row adds nothing in a stratum that lacks it, so only the others are counted: ``places[i, z]`` is the row of
``counts`` for row ``i`` in stratum ``z``, or -1. The margins are ``a[z, i]`` and ``b[z, j]``.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .jit import kernel, routine, step
from .scores import cells, look_up, scaled_covariance
from .screens import sift_scored_row
from .vector import drop_lowest_bit, load, lowest_bit, nonzero_bytes

FEW = 16
"""A row in fewer samples of a stratum shares none of them with most columns."""


class Counts(NamedTuple):
    """A tile's counts in some consecutive strata."""

    counts: Array
    places: Array
    a: Array
    b: Array
    sizes: Array


class Work(NamedTuple):
    """The buffers for one group of strata.

    Rows with the same few samples in a stratum share a *base*: their scores with the columns that they never meet.
    Only the pairs that meet are then corrected. Base 0 has just the columns' own terms, for the other rows.
    """

    bases: Array
    is_made: Array
    flags: Array


@kernel
def add_strata(group: Counts, table: Array, work: Work, total: Array) -> None:
    """Add the strata's shares of MI to every pair's total."""
    for i in range(len(total)):
        _add_row(group, i, table, work, total[i])


@kernel
def sift_strata(
    group: Counts,
    table: Array,
    work: Work,
    earlier: tuple[Array, Array],
    noise: float,
    cutoffs: tuple[Array, Array],
    sign: int,
    sums: Array,
    found: Array,
) -> int:
    """List the pairs of the wanted sign that reach a cutoff, a row at a time, and give their number.

    ``earlier`` has the totals of MI and of the covariance over the strata before these, or no rows if there are none.
    """
    counts, places, a, b, sizes = group
    n_found = 0
    for i in range(len(places)):
        for j in range(len(sums)):
            sums[j] = earlier[0][i, j] if len(earlier[0]) else 0.0
        _add_row(group, i, table, work, sums)
        end = sift_scored_row(sums, i, noise, cutoffs[0][i], cutoffs[1], work.flags, found, n_found)
        if not sign:
            n_found = end
            continue
        columns, scores = found[1, n_found:end], found[2, n_found:end]
        for k in range(len(columns)):  # the sums are free now, and hold these pairs' covariances
            sums[k] = earlier[1][i, columns[k]] if len(earlier[1]) else 0.0
        for z in range(len(sizes)):
            if places[i, z] >= 0:
                row, others, ones = counts[places[i, z]], b[z], a[z, i]
                for k in range(len(columns)):
                    at = np.uint64(columns[k])
                    sums[k] += scaled_covariance(row[at], ones, others[at], sizes[z])
        for k in range(len(columns)):
            found[1, np.uint64(n_found)], found[2, np.uint64(n_found)] = columns[k], scores[k]
            n_found += sign * sums[k] > 0
    return n_found


@routine
def _add_row(group: Counts, i: int, table: Array, work: Work, sums: Array) -> None:
    """Add the strata's shares of MI to one row's sums."""
    counts, places, a, b, sizes = group
    for z in range(len(sizes)):
        if places[i, z] >= 0:
            ones, n, others, row = np.int64(a[z, i]), sizes[z], b[z], counts[places[i, z]]
            level = ones if ones < FEW else 0
            base = work.bases[z, level]
            if not work.is_made[z, level]:
                work.is_made[z, level] = True
                _fill_base(table, level, others, n, base)
            if level:
                _add_to_base(table, row, ones, others, n, base, work.flags, sums)
            else:
                own = look_up(table, n) - look_up(table, ones) - look_up(table, n - ones)
                for j in range(len(sums)):
                    sums[j] += cells(table, np.int64(row[j]), ones, np.int64(others[j]), n) + (own + base[j])


@step
def _apart(table: Array, a: int, b: int, n: int) -> float:
    """``cells`` at a count of 0. Where that is impossible any value serves, as it is always corrected."""
    return look_up(table, a) + look_up(table, b) + look_up(table, max(n - a - b, 0))


@step
def _fill_base(table: Array, ones: int, others: Array, n: int, base: Array) -> None:
    """The scores of a row with so many ones at a count of 0. Without ones, the columns' own terms."""
    own = look_up(table, n) - look_up(table, ones) - look_up(table, n - ones)
    for j in range(len(base)):
        other = np.int64(others[j])
        theirs = -look_up(table, other) - look_up(table, n - other)
        base[j] = _apart(table, ones, other, n) + (own + theirs) if ones else theirs


@step
def _add_to_base(
    table: Array, row: Array, ones: int, others: Array, n: int, base: Array, flags: Array, sums: Array
) -> None:
    """Add a base, and correct it for the pairs that meet."""
    width = len(sums)
    for j in range(width):
        sums[j] += base[j]
    for j in range(width):
        flags[j] = row[j]  # below FEW
    for first in range(0, width, 64):
        meeting = nonzero_bytes(load(flags, first))
        while meeting:
            k, meeting = np.uint64(first + lowest_bit(meeting)), drop_lowest_bit(meeting)
            other = np.int64(others[k])
            sums[k] += cells(table, np.int64(row[k]), ones, other, n) - _apart(table, ones, other, n)


@kernel
def add_covariances(group: Counts, covariance: Array) -> None:
    """Add the strata's shares of every pair's covariance."""
    counts, places, a, b, sizes = group
    for i in range(len(places)):
        line = covariance[i]
        for z in range(len(sizes)):
            if places[i, z] >= 0:
                row = counts[places[i, z]]
                for j in range(len(line)):
                    line[j] += scaled_covariance(np.int32(row[j]), np.int32(a[z, i]), np.int32(b[z, j]), sizes[z])
