"""One stratum's share of MI, for binary features without missing values.

With ``T`` the information table, a stratum of ``n`` samples adds to a pair with margins ``a`` and ``b``

    (T of the four cells) + (T[n] - T[a] - T[n - a]) - (T[b] + T[n - b]).

That is 0 if ``a`` is 0, so callers skip the strata that lack a row. Many pairs of a tile have the same margins and
count, so each share is worked out once, in a *memo* for the rows with the same ``a``, and a pair takes one look-up.
Where too few rows would share a memo, pairs are scored directly. The sums are exact in any order, so both ways give
the same bits.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, routine, step
from .._utils.arrays import Array, Scratch
from .scores import cells, look_up, scaled_covariance

_FEW = 128  # rows in more samples of a stratum have too many different tables to repay a memo
_PAIRS_PER_SHARE = 2  # what a memo must serve to repay its making, as measured
_LONGEST_HALF = 1024
_MOST_SHARES = 1 << 20
AT_ONCE = 4  # strata whose shares are added in one pass over a row's sums


class Memos(NamedTuple):
    """The memos of some strata, for some columns.

    A memo is ``[count, b]``, over the range of the columns' margins and as far as the counts have gone.
    """

    shares: Array
    """``float64``: the room for all memos."""
    used: Array
    """``int64[1]``: how much of that is taken."""
    starts: Array
    """``int32[stratum, a]``: where each memo is in ``shares``."""
    n_counts: Array
    """``int32[stratum, a]``: the number of counts that it has."""
    n_rows: Array
    """``int32[stratum, a]``: the rows that could use it."""
    column_terms: Array
    """``float64[stratum, column]``: ``T[b] + T[n - b]``."""
    halves: Array
    """``float64[2, count]``: ``T`` of the two cells that have a row's feature, and of the two that lack it."""
    ranges: Array
    """``uint32[stratum, 2]``: the least margin of the columns, and the length of their range."""
    waiting: Array
    """``uint32[AT_ONCE, column]``: what is yet to be added to a row, as places in a memo."""
    waiting_starts: Array
    """``int64[AT_ONCE]``: where those memos are."""


def make_memos(n_strata: int, n_columns: int, n_pairs: int, scratch: Scratch) -> Memos:
    """The shares take at most 16 bytes for each of a tile's ``n_pairs``."""
    kinds = (
        ((min(2 * n_pairs, _MOST_SHARES),), np.float64),
        ((1,), np.int64),
        ((n_strata, _FEW), np.int32),
        ((n_strata, _FEW), np.int32),
        ((n_strata, _FEW), np.int32),
        ((n_strata, n_columns), np.float64),
        ((2, _LONGEST_HALF), np.float64),
        ((n_strata, 2), np.uint32),
        ((AT_ONCE, n_columns), np.uint32),
        ((AT_ONCE,), np.int64),
    )
    memos = Memos(*scratch.several("memos", kinds))
    memos.n_rows.fill(0)
    return memos


@kernel
def add_counted(
    counts: Array, rows: Array, a: Array, b: Array, n: int, table: Array, memos: Memos, total: Array, covariance: Array
) -> None:
    """Add one stratum to a tile's sums. ``counts[k]`` and ``a[k]`` belong to the tile's row ``rows[k]``.

    ``covariance`` has no rows if it is not wanted.
    """
    for ones in a:
        announce_row(memos, 0, ones)
    begin_stratum(table, b, n, memos, 0)
    for k in range(len(rows)):
        n_waiting = add_row(table, counts[k], np.int64(a[k]), b, n, memos, 0, 0, total[rows[k]])
        add_waiting(memos, n_waiting, total[rows[k]])
        if len(covariance):
            add_covariances(counts[k], np.int64(a[k]), b, n, 1.0, covariance[rows[k]])


@step
def announce_row(memos: Memos, z: int, a: int) -> None:
    """Note, before any is added, that a row has the margin ``a`` in stratum ``z``."""
    if a < _FEW:
        memos.n_rows[z, a] += 1


@routine
def begin_stratum(table: Array, b: Array, n: int, memos: Memos, z: int) -> None:
    """Empty the memos of stratum ``z``, for columns with the margins ``b``. Stratum 0 frees the room of all."""
    if z == 0:
        memos.used[0] = 0
    for a in range(_FEW):
        memos.n_counts[z, a] = 0
    least = most = b[0]
    for j in range(len(b)):
        least, most = min(least, b[j]), max(most, b[j])
        memos.column_terms[z, j] = _margin_terms(table, np.int64(b[j]), n)
    memos.ranges[z, 0], memos.ranges[z, 1] = least, np.int64(most - least) + 1


@step
def add_row(
    table: Array, counts: Array, a: int, b: Array, n: int, memos: Memos, z: int, n_waiting: int, sums: Array
) -> int:
    """Add the share of stratum ``z`` to a row's sums, or let it wait for others. Give the number that wait.

    ``counts``, ``b`` and ``sums`` go by column. A row ends with ``add_waiting``.
    """
    least, length = memos.ranges[z, 0], memos.ranges[z, 1]
    places, highest = memos.waiting[n_waiting], np.uint32(0)
    for j in range(len(b)):
        places[j] = counts[j] * length + (b[j] - least)
        highest = max(highest, counts[j])
    if a >= _FEW or (highest >= memos.n_counts[z, a] and not _make_memo(table, a, n, highest, len(b), memos, z)):
        _add_directly(table, counts, a, b, n, highest, memos, z, sums)
        return n_waiting
    memos.waiting_starts[n_waiting] = memos.starts[z, a]
    if n_waiting + 1 < AT_ONCE:
        return n_waiting + 1
    add_waiting(memos, AT_ONCE, sums)
    return 0


@step
def add_waiting(memos: Memos, n_waiting: int, sums: Array) -> None:
    """Add the shares that wait to a row's sums."""
    shares, places, starts = memos.shares, memos.waiting, memos.waiting_starts
    if n_waiting == AT_ONCE:
        p, q, r, s = shares[starts[0] :], shares[starts[1] :], shares[starts[2] :], shares[starts[3] :]
        for j in range(len(sums)):
            sums[j] += (p[places[0, j]] + q[places[1, j]]) + (r[places[2, j]] + s[places[3, j]])
        return
    if n_waiting >= 2:
        p, q = shares[starts[0] :], shares[starts[1] :]
        for j in range(len(sums)):
            sums[j] += p[places[0, j]] + q[places[1, j]]
    if n_waiting % 2:
        p, last = shares[starts[n_waiting - 1] :], places[n_waiting - 1]
        for j in range(len(sums)):
            sums[j] += p[last[j]]


@step
def _margin_terms(table: Array, ones: int, n: int) -> float:
    return look_up(table, ones) + look_up(table, n - ones)


@routine
def _add_directly(
    table: Array, counts: Array, a: int, b: Array, n: int, highest: int, memos: Memos, z: int, sums: Array
) -> None:
    """Add a stratum without a memo. Tabulating both halves of the row's tables, if they are short, spares look-ups."""
    own, theirs = look_up(table, n) - _margin_terms(table, a, n), memos.column_terms[z]
    least, length = np.int64(memos.ranges[z, 0]), np.int64(memos.ranges[z, 1])
    low, high = max(least - np.int64(highest), 0), min(least + length, n - a + 1)  # the range of b - count
    if max(high - low, np.int64(highest) + 1) > min(_LONGEST_HALF, 2 * len(b)):
        for j in range(len(b)):
            sums[j] += cells(table, np.int64(counts[j]), a, np.int64(b[j]), n) + (own - theirs[j])
        return
    inside, outside = memos.halves[0], memos.halves[1]
    for k in range(np.int64(highest) + 1):
        inside[k] = table[k] + table[np.uint64(a - k)] + own
    for k in range(high - low):
        outside[k] = table[np.uint64(low + k)] + table[np.uint64(n - a - low - k)]
    for j in range(len(b)):
        count = np.int64(counts[j])
        sums[j] += (look_up(inside, count) - theirs[j]) + look_up(outside, b[j] - count - low)


@routine
def _make_memo(table: Array, a: int, n: int, highest: int, n_columns: int, memos: Memos, z: int) -> bool:
    """Make the memo of ``a`` in stratum ``z`` for counts up to the ``highest``, if it fits and repays. Say if so."""
    least, length = np.int64(memos.ranges[z, 0]), np.int64(memos.ranges[z, 1])
    start = memos.used[0]
    n_counts = min(np.int64(highest) * 5 // 4 + 2, a) + 1  # with some to spare, so it is seldom made again
    if n_counts * length > min(len(memos.shares) - start, memos.n_rows[z, a] * n_columns // _PAIRS_PER_SHARE):
        return False
    memos.starts[z, a], memos.n_counts[z, a], memos.used[0] = start, n_counts, start + n_counts * length
    own = look_up(table, n) - _margin_terms(table, a, n)
    for count in range(n_counts):
        # No cell is negative, so other margins never occur with this count.
        low, high = max(least, count), min(least + length, n - a + count + 1)
        line, inside = memos.shares[start + count * length + low - least :], own + _margin_terms(table, count, a)
        for k in range(high - low):
            b = low + k
            outside = table[np.uint64(b - count)] + table[np.uint64(n - a + count - b)]
            line[k] = inside + (outside - (table[np.uint64(b)] + table[np.uint64(n - b)]))
    return True


@routine
def add_covariances(counts: Array, a: int, b: Array, n: int, factor: float, sums: Array) -> None:
    """Add a stratum's share of a row's covariances, times a ``factor`` of 1 or -1."""
    for j in range(len(b)):
        sums[j] += factor * scaled_covariance(np.int32(counts[j]), a, np.int32(b[j]), n)
