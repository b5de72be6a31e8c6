"""The gather-add kernel for a run of small strata, which scores each row's counts while they are in the L1 cache.

Counting such strata one by one would transpose the same samples again and again, and pass a whole tile of counts
through memory for each. Here one panel holds the samples of all the run's strata. See ``gather.py`` and docs/kernel.md.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from .._kernels.counters import add_registers, read_counters
from .._kernels.jit import kernel, routine
from .._kernels.registers import LANES, WORDS, store, zero
from .._kernels.vector import bit_length, prefetch
from .._matrix.plane import Plane
from .._matrix.plane_kernels import first_from
from .._utils.arrays import Array, Scratch, round_up
from . import gather
from . import memos as memoised
from .base import Columns

_MOST_SAMPLES = 4096  # a panel of these leaves room in the L2 cache for the memos
_MOST_STRATA = 64  # beyond which a run gains nothing more
_DIGITS = round_up(_MOST_SAMPLES.bit_length(), 4)


class _Visits(NamedTuple):
    """For each row, the strata of the run that have it, and its samples there."""

    lengths: Array
    """``int64[row]``: the number of such strata."""
    strata: Array
    """``int16[row, visit, 2]``: the stratum, and the number of samples."""
    starts: Array
    """``int64[row]``: where the row's samples begin in ``lists``."""
    lists: Array
    """The samples as offsets in the panel. Each visit is padded to a multiple of four."""
    is_flipped: Array
    """``bool[row]``: whether it lists the samples that lack it. That leaves MI as it is, and negates the covariance."""


class _Buffers(NamedTuple):
    """The rest of the kernel's workspace. ``gather.py`` has most of these too."""

    panel: Array
    counter: Array
    carries: Array
    counts: Array
    masks: Array
    line: Array
    octets: Array
    cursors: Array


def end_of_run(bounds: list[int], first: int, n_rows: int) -> int:
    """The end of the longest run of strata from ``first``. It is ``first`` if that stratum is too large."""
    fitting = bisect_right(bounds, bounds[first] - bounds[first] % gather.LINE + _MOST_SAMPLES) - 1
    n_strata = min(max(n_rows // 8, 1), _MOST_STRATA)  # so that their margins and lists take a few bytes a pair
    n_strata = min(n_strata, fitting - first)
    return first + (n_strata - n_strata % memoised.AT_ONCE or n_strata)


def add(a: Columns, b: Columns, bounds: Array, table: Array, total: Array, covariance: Array, scratch: Scratch) -> None:
    """Add the strata between ``bounds`` to a tile's sums. Both sides have their ``ones`` by ``[stratum, feature]``.

    ``covariance`` has no rows if it is not wanted.
    """
    n_rows, n_columns, n_strata = len(a.features), len(b.features), len(bounds) - 1
    n_samples = int(bounds[-1] - bounds[0])
    reach = round_up(n_samples + int(bounds[0]) % gather.LINE, gather.LINE)
    visits = (
        ((n_rows,), np.int64),
        ((n_rows, n_strata, 2), np.int16),
        ((n_rows,), np.int64),
        ((n_rows * (n_samples + 3 * n_strata),), np.uint16),
        ((n_rows,), np.bool_),
    )
    buffers = (
        (((reach + 1) * WORDS,), np.uint64),
        ((_DIGITS * WORDS,), np.uint64),
        (((reach // 16 + 8) * WORDS,), np.uint64),
        ((LANES,), np.uint32),
        ((reach // 64,), np.uint64),
        ((reach + 64,), np.uint16),
        ((gather.LINE // 8 + 1,), np.uint8),
        ((2, n_columns), np.int64),
    )
    arrays = scratch.several("gather", visits + buffers)
    memos = memoised.make_memos(n_strata, min(n_columns, LANES), total.size, scratch)
    spaces = _Visits(*arrays[: len(visits)]), _Buffers(*arrays[len(visits) :]), memos
    _add_run(a, b, bounds, table, gather.OFFSETS, *spaces, total, covariance)


@kernel
def _add_run(
    a: Columns,
    b: Columns,
    bounds: Array,
    table: Array,
    offsets: Array,
    visits: _Visits,
    buffers: _Buffers,
    memos: memoised.Memos,
    total: Array,
    covariance: Array,
) -> None:
    """The work of ``add``, one panel of columns at a time."""
    panel, counter, carries, counts = buffers.panel, buffers.counter, buffers.carries, buffers.counts
    first, stop = bounds[0] - bounds[0] % gather.LINE, bounds[-1]
    slots, cursors = buffers.cursors[0], buffers.cursors[1]
    _list_visits(a.plane, a.features, a.ones, bounds, buffers, visits)
    for i in range(len(a.features)):
        for visit in range(visits.lengths[i]):
            memoised.announce_row(memos, visits.strata[i, visit, 0], visits.strata[i, visit, 1])
    gather.locate(b, bounds[0], slots, cursors)
    store(panel, len(panel) - WORDS, zero())
    for left in range(0, len(b.features), LANES):
        right = min(left + LANES, len(b.features))
        gather.fill_panel(b.plane, b.features[left:], slots[left:right], cursors[left:], first, stop, panel)
        for z in range(len(bounds) - 1):
            memoised.begin_stratum(table, b.ones[z][left:right], bounds[z + 1] - bounds[z], memos, z)
        for i in range(len(a.features)):
            at, sums, n_waiting = visits.starts[i], total[i][left:right], 0
            if i + 1 < len(a.features) and visits.lengths[i + 1]:
                for j in range(left, right, 8):
                    prefetch(total, (i + 1) * total.shape[1] + j)
            for visit in range(visits.lengths[i]):
                z, ones = np.int64(visits.strata[i, visit, 0]), np.int64(visits.strata[i, visit, 1])
                end, digits = at + ((ones + 3) & ~3), bit_length(ones)
                add_registers(panel, visits.lists[at:end], counter, digits, True, carries, offsets)
                read_counters(counter, digits, counts, right - left)
                others, n = b.ones[z][left:right], bounds[z + 1] - bounds[z]
                n_waiting = memoised.add_row(table, counts, ones, others, n, memos, z, n_waiting, sums)
                if len(covariance):
                    factor = -1.0 if visits.is_flipped[i] else 1.0
                    memoised.add_covariances(counts, ones, others, n, factor, covariance[i][left:right])
                at = end
            memoised.add_waiting(memos, n_waiting, sums)


@routine
def _list_visits(plane: Plane, rows: Array, ones: Array, bounds: Array, buffers: _Buffers, visits: _Visits) -> None:
    """List each row's samples in the whole run, and then cut them into strata."""
    start, stop = bounds[0], bounds[-1]
    first, blank, line, end = start - start % gather.LINE, len(buffers.panel) - WORDS, buffers.line, 0
    gather.mask_samples(buffers.masks, first, start, stop)
    buffers.octets[-1] = 0
    for i in range(len(rows)):
        slot = plane.slots[rows[i]]
        is_flipped = (slot >= 0) & (2 * plane.sizes[rows[i]] > plane.n_samples)
        if slot < 0:
            cursor = visits.starts[i:]  # free until the row is listed
            cursor[0] = first_from(plane, rows[i], start)
            gather.copy_samples(plane, rows[i], cursor, first, stop, line, 0)
        else:
            gather.list_samples(plane.words[slot, first >> 6 :], is_flipped, buffers.masks, line, 0, buffers.octets)
        visits.starts[i], visits.is_flipped[i] = end, is_flipped
        taken = n_visits = 0
        for z in range(len(ones)):
            count = np.int64(ones[z, i])
            length = bounds[z + 1] - bounds[z] - count if is_flipped else count
            if length:
                visits.strata[i, n_visits, 0], visits.strata[i, n_visits, 1] = z, length
                padded = (length + 3) & ~3
                for k in range(padded):
                    visits.lists[np.uint64(end + k)] = line[np.uint64(taken + k)] if k < length else blank
                taken, end, n_visits = taken + length, end + padded, n_visits + 1
        visits.lengths[i] = n_visits
