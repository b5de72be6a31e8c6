"""Rule out nearly every pair of a tile, and no significant one, from its count and that count's mean and variance.

The count over all strata comes from one plain Gram matrix. Without missing values its mean and variance are
sums of products of the two features' margins, so no pair needs its tables.
"""

from itertools import product
from typing import cast

import numpy as np

from ..._backends.base import Backend, Columns, DeviceBackend, Tables, padded_width
from ..._kernels.jit import kernel, step
from ..._kernels.vector import add_product32, drop_lowest_bit, load, lowest_bit, nonzero_bytes, store, zero
from ..._utils.arrays import Array, Scratch
from ..exact.bounds import may_reach
from ..exact.tester import Cut, Tester

_F = np.float32
_RUN = 128
"""Columns at a time, whose shares of each stratum then stay in the cache."""

_BOTH, _ONLY_A, _ONLY_B, _NEITHER, _EXCESS, _VARIANCE = range(6)
BYTES_PER_PAIR, BYTES_PER_PAIR_WITH_GAPS = 16, 56


def promising_pairs(
    tester: Tester, rows: Array, columns: Array, log_limit: float, backend: Backend, scratch: Scratch
) -> tuple[Array, Array]:
    """The places in ``rows`` and ``columns`` of the pairs whose log p may be at most the limit."""
    row_gaps, column_gaps = tester.scorer.has_gaps[rows], tester.scorer.has_gaps[columns]
    complete, with_gaps = _screen_complete, _screen_with_gaps
    if isinstance(backend, DeviceBackend):
        complete = with_gaps = _screen_on_device
    parts = (
        (complete, ~row_gaps, ~column_gaps),
        (with_gaps, ~row_gaps, column_gaps),
        (with_gaps, row_gaps, np.ones(len(columns), bool)),
    )
    found = []
    for screen, row_mask, column_mask in parts:
        i, j = np.flatnonzero(row_mask), np.flatnonzero(column_mask)
        if len(i) and len(j):
            flags = scratch("promising", (len(i), -(-len(j) // _RUN) * _RUN), np.uint8)
            flags.fill(0)
            for a, b in product(tester.cuts, tester.cuts):
                screen(tester, a, rows[i], b, columns[j], _F(-log_limit - 0.01), backend, scratch, flags)
            row, column = np.divmod(np.flatnonzero(flags.view(bool)), flags.shape[1])
            found.append((i[row], j[column]))
    return np.concatenate([i for i, _ in found]), np.concatenate([j for _, j in found])


def _wanted_sign(tester: Tester) -> int:
    """With several cuts, the direction of one is not the pair's."""
    return tester.scorer.sign if len(tester.cuts) == 1 else 0


def _screen_on_device(
    tester: Tester,
    a: Cut,
    rows: Array,
    b: Cut,
    columns: Array,
    surprise: _F,
    backend: Backend,
    scratch: Scratch,
    flags: Array,
) -> None:
    scorer = tester.scorer
    gaps = [tester.gaps.plane] if scorer.has_gaps[rows].any() or scorer.has_gaps[columns].any() else []
    tables = Tables([a.plane, *gaps], rows, [b.plane, *gaps], columns, 2, scorer.bounds)
    flags[cast(DeviceBackend, backend).surprising(tables, float(surprise), _wanted_sign(tester))] = 1


def _screen_complete(
    tester: Tester,
    a: Cut,
    rows: Array,
    b: Cut,
    columns: Array,
    surprise: _F,
    backend: Backend,
    scratch: Scratch,
    flags: Array,
) -> None:
    sizes, a_ones, b_ones = np.diff(tester.scorer.bounds), a.ones[rows], b.ones[columns]
    sides = (
        Columns(a.plane, rows, a_ones.sum(axis=1, dtype=np.uint32)),
        Columns(b.plane, columns, b_ones.sum(axis=1, dtype=np.uint32)),
    )
    counts = scratch("counts", (len(rows), padded_width(len(columns))), np.uint32)
    backend.count(*sides, slice(0, tester.scorer.bits.n_samples), counts, scratch)
    work = (
        scratch("row strata", (len(rows), len(sizes) + 1), np.int32),
        scratch("row weights", (len(rows), len(sizes), 2), _F),
        scratch("shares", (len(sizes), 2, _RUN), _F),
        scratch("moments", (2, _RUN), _F),
        scratch("column terms", (2, _RUN), np.int32),
        scratch("run flags", (_RUN,), np.uint8),
    )
    margins = a_ones, sides[0].ones, b_ones, sides[1].ones, sizes, tester.scorer.bits.n_samples
    _flag_complete(counts, *margins, surprise, _wanted_sign(tester), tester.log_factorials, *work, flags)


@kernel
def _flag_complete(
    counts: Array,
    a_ones: Array,
    a_totals: Array,
    b_ones: Array,
    b_totals: Array,
    sizes: Array,
    n: int,
    surprise: _F,
    sign: int,
    logs: Array,
    strata: Array,
    weights: Array,
    shares: Array,
    moments: Array,
    terms: Array,
    hits: Array,
    flags: Array,
) -> None:
    """Flag the promising pairs of a tile without missing values.

    Each feature is taken by its rarer state, which keeps float32 precise, and a row in few strata quick.
    """
    for i in range(len(a_ones)):
        _list_strata(a_ones[i], 2 * a_totals[i] > n, sizes, strata[i], weights[i])
    for left in range(0, len(b_ones), _RUN):
        width = min(_RUN, len(b_ones) - left)
        _share_out(b_ones[left:], b_totals[left:], width, sizes, n, shares, terms)
        for j in range(width, _RUN):
            hits[j] = 0
        for i in range(len(a_ones)):
            n_listed, row = strata[i, len(sizes)], counts[i, left:]
            _add_moments(strata[i, :n_listed], weights[i], shares, moments)
            total, rounding = np.int32(a_totals[i]), _F(1e-6 + 1e-7 * n_listed)
            a_flipped = 2 * np.int64(total) > n
            a = np.int32(n - total if a_flipped else total)
            for j in range(width):
                b, b_flipped, mean = terms[0, j], terms[1, j] != 0, moments[0, j]
                both = _rarer_both(np.int32(row[j]), total, a_flipped, b, b_flipped)
                slack, gap, rest = rounding * mean, _F(both) - mean, _F(min(a, b)) - mean
                grows, shrinks = (mean, rest) if gap > 0 else (rest, mean)
                direction = (-gap if a_flipped != b_flipped else gap) * _F(sign)
                variance = moments[1, j] * (_F(1) - rounding)
                is_far = may_reach(abs(gap) + slack, grows + slack, shrinks + slack, variance, surprise)
                hits[j] = is_far & (direction >= -slack)
            for first in range(0, _RUN, 64):
                promising = nonzero_bytes(load(hits, first))
                while promising:
                    j = first + lowest_bit(promising)
                    promising, b_flipped = drop_lowest_bit(promising), terms[1, j] != 0
                    both = _rarer_both(np.int32(row[j]), total, a_flipped, terms[0, j], b_flipped)
                    if both == 0 or both == a:  # at an end of its range the bound is weak, and the truth is quick
                        holding = b_ones[left + j], b_flipped == (both == a)
                        if _log_nested(strata[i, :n_listed], a_ones[i], a_flipped, *holding, sizes, logs) > -surprise:
                            continue
                    flags[i, left + j] = 1


@step
def _rarer_both(both: int, a_total: int, a_flipped: bool, b: int, b_flipped: bool) -> int:
    """The samples in the rarer state of both features, from those set in both."""
    both = np.int32(a_total - both) if b_flipped else both
    return np.int32(b - both) if a_flipped else both


@step
def _list_strata(ones: Array, flipped: bool, sizes: Array, strata: Array, weights: Array) -> None:
    """List the strata that have a row's rarer state, with its factors of mean and variance, and last their number."""
    count = 0
    for z in range(len(sizes)):
        a = sizes[z] - ones[z] if flipped else np.int64(ones[z])
        strata[count], weights[count, 0], weights[count, 1] = z, a, a / max(sizes[z] - 1, 1) * (sizes[z] - a)
        count += a > 0
    strata[len(sizes)] = count


@step
def _share_out(ones: Array, totals: Array, width: int, sizes: Array, n: int, shares: Array, terms: Array) -> None:
    """For a run of columns: their factors of mean and variance, the count of the rarer state, and which that is."""
    for j in range(_RUN):
        k = min(j, width - 1)
        flipped = 2 * totals[k] > n
        terms[0, j], terms[1, j] = n - totals[k] if flipped else totals[k], flipped
        for z in range(len(sizes)):
            inverse = 1 / sizes[z]
            present, absent = ones[k, z] * inverse, (sizes[z] - ones[k, z]) * inverse
            shares[z, 0, j], shares[z, 1, j] = absent if flipped else present, present * absent


@step
def _add_moments(strata: Array, weights: Array, shares: Array, moments: Array) -> None:
    """One row's means and variances with a run of columns, 32 at a time in registers."""
    for left in range(0, _RUN, 32):
        a = b = c = d = zero()
        for k in range(len(strata)):
            at = 2 * _RUN * strata[k] + left
            a = add_product32(a, load(shares, at), weights[k, 0])
            b = add_product32(b, load(shares, at + 16), weights[k, 0])
            c = add_product32(c, load(shares, at + _RUN), weights[k, 1])
            d = add_product32(d, load(shares, at + _RUN + 16), weights[k, 1])
        store(moments, left, a)
        store(moments, left + 16, b)
        store(moments, left + _RUN, c)
        store(moments, left + _RUN + 16, d)


@step
def _log_nested(
    strata: Array, a_ones: Array, a_flipped: bool, b_ones: Array, b_flipped: bool, sizes: Array, logs: Array
) -> float:
    """The log-probability that all samples of one state of a row lie in one state of a column."""
    total = 0.0
    for z in strata:
        n = sizes[z]
        a = n - a_ones[z] if a_flipped else np.int64(a_ones[z])
        b = n - b_ones[z] if b_flipped else np.int64(b_ones[z])
        total += (logs[b] - logs[b - a]) - (logs[n] - logs[n - a])
    return total


def _screen_with_gaps(
    tester: Tester,
    a: Cut,
    rows: Array,
    b: Cut,
    columns: Array,
    surprise: _F,
    backend: Backend,
    scratch: Scratch,
    flags: Array,
) -> None:
    """A pair's margins now depend on both features, so each stratum takes four Gram matrices."""
    bounds = tester.scorer.bounds.tolist()
    counts = scratch("counts", (2, 2, len(rows), padded_width(len(columns))), np.uint32)
    sums = scratch("expectations", (len(rows), 6, len(columns)), _F)
    sums.fill(0)
    for z in range(len(bounds) - 1):
        row_sides = [Columns(cut.plane, rows, cut.ones[rows, z]) for cut in (a, tester.gaps)]
        column_sides = [Columns(cut.plane, columns, cut.ones[columns, z]) for cut in (b, tester.gaps)]
        for s, t in product(range(2), range(2)):
            backend.count(row_sides[s], column_sides[t], slice(bounds[z], bounds[z + 1]), counts[s, t], scratch)
        margins = (np.array([side.ones for side in sides]) for sides in (row_sides, column_sides))
        _add_expectations(counts, *margins, bounds[z + 1] - bounds[z], sums)
    _flag_from_sums(sums, _F(1e-6 + 1e-7 * len(bounds)), surprise, _wanted_sign(tester), flags)


@kernel
def _add_expectations(counts: Array, a_ones: Array, b_ones: Array, size: int, sums: Array) -> None:
    """Add one stratum's expected cells, excess and variance. Plane 1 marks the missing values."""
    for i in range(len(sums)):
        row, present, observed = sums[i], np.float64(a_ones[0, i]), size - np.float64(a_ones[1, i])
        for j in range(sums.shape[2]):
            n = observed - np.int32(b_ones[1, j]) + np.int32(counts[1, 1, i, j])
            a, b = present - np.int32(counts[0, 1, i, j]), np.float64(b_ones[0, j]) - np.int32(counts[1, 0, i, j])
            inverse = 1 / max(n, 1.0)
            both, neither = a * b * inverse, (n - a) * (n - b) * inverse
            row[_BOTH, j] += both
            row[_ONLY_A, j] += a * (n - b) * inverse
            row[_ONLY_B, j] += (n - a) * b * inverse
            row[_NEITHER, j] += neither
            row[_EXCESS, j] += np.int32(counts[0, 0, i, j]) - both
            row[_VARIANCE, j] += both * neither / max(n - 1, 1.0)


@kernel
def _flag_from_sums(sums: Array, rounding: _F, surprise: _F, sign: int, flags: Array) -> None:
    """Flag the promising pairs of a tile with missing values."""
    for i in range(len(sums)):
        row = sums[i]
        for j in range(sums.shape[2]):
            alike, unlike = min(row[_BOTH, j], row[_NEITHER, j]), min(row[_ONLY_A, j], row[_ONLY_B, j])
            gap, variance = row[_EXCESS, j], row[_VARIANCE, j] * (_F(1) - rounding)
            grows, shrinks = (alike, unlike) if gap > 0 else (unlike, alike)
            slack = rounding * (abs(gap) + min(alike, unlike))
            inflated = grows * (_F(1) + rounding), shrinks * (_F(1) + rounding)
            is_far = may_reach(abs(gap) + slack, inflated[0], inflated[1], variance, surprise)
            flags[i, j] |= is_far & (gap * _F(sign) >= -slack)
