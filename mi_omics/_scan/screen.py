"""Rule out nearly every pair of a tile, and no significant one, from its count and that count's mean and variance.

The count over all strata comes from one plain Gram matrix. Without missing values its mean and variance are
sums of products of the two features' margins, so no pair needs its tables.

The *evidence* for a pair is minus the logarithm of its p-value.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .._backends.base import Backend, Columns, DeviceBackend, Tables, padded_width
from .._backends.screens import list_flagged
from .._kernels.jit import kernel, step
from .._kernels.vector import add_product32, float_bits, load, store, zero
from .._stats.margins import Counted, Margins
from .._stats.testing.base import PairTest, Screened
from .._utils.arrays import Array, Scratch, round_up

_F = np.float32
_RUN, _SHORT_RUN = 128, 32
"""Columns at a time, whose shares of each stratum then stay in the cache: for a few strata, and for more."""
_FEW_STRATA = 24

_BOTH, _ONLY_A, _ONLY_B, _NEITHER, _EXCESS, _VARIANCE = range(6)
BYTES_PER_PAIR, BYTES_PER_PAIR_WITH_GAPS = 32, 72


class Side(NamedTuple):
    """The rows or the columns of a tile. A pair is of interest if it has the evidence that either feature needs."""

    features: Array
    needed: Array
    """float32."""

    def at(self, places: Array) -> "Side":
        return Side(self.features[places], self.needed[places])

    def scaled(self, power: float) -> "Side":
        """With p-values raised to a power. A feature that wants no pair needs infinite evidence, and still does."""
        needed = np.multiply(self.needed, _F(power), out=self.needed.copy(), where=np.isfinite(self.needed))
        return Side(self.features, needed)


def candidates(test: PairTest, rows: Side, columns: Side, backend: Backend, scratch: Scratch) -> tuple[Array, bool]:
    """The pairs that may be of interest as ``int32[3, pair]``, and whether they come with their counts.

    The three are the place among the rows, the place among the columns, and the count or else 0. They are by row.
    """
    screened, height, width = test.screened(), len(rows.features), len(columns.features)
    flags = scratch("flags", (height, round_up(width, _RUN)), np.uint8)
    flags.fill(0)
    counts = None
    for part in screened:
        counts = _flag(part, rows.scaled(part.power), columns.scaled(part.power), backend, scratch, flags)
    are_counted = counts is not None and len(screened) == len(screened[0].cuts) == 1
    found = scratch("candidates", (3, height * width), np.int32)
    return found[:, : _list_pairs(flags, counts if are_counted else np.empty((0, 0), np.uint32), found)], are_counted


@kernel
def _list_pairs(flags: Array, counts: Array, found: Array) -> int:
    """List a tile's flagged pairs, with their counts if there are any, and give their number."""
    n_found = 0
    for i in range(len(flags)):
        end = list_flagged(i, flags.shape[1], flags[i], found, n_found)
        for k in range(np.uint64(n_found), np.uint64(end)):
            found[2, k] = counts[i, np.uint64(found[1, k])] if len(counts) else 0
        n_found = end
    return n_found


def _flag(part: Screened, rows: Side, columns: Side, backend: Backend, scratch: Scratch, flags: Array) -> Array | None:
    """Set the flags of the candidates. Gives the last cuts' counts, if one Gram matrix has those of all pairs."""
    margins, cuts = part.margins, list(product(part.cuts, part.cuts))
    sign = margins.sign if len(cuts) == 1 else 0  # with several cuts, the direction of one is not the pair's
    row_gaps, column_gaps = margins.has_gaps[rows.features], margins.has_gaps[columns.features]
    has_gaps = row_gaps.any() or column_gaps.any()
    if isinstance(backend, DeviceBackend):
        gaps = [margins.counted[-1].plane] if has_gaps else []
        for a, b in cuts:
            tables = Tables([a.plane, *gaps], rows.features, [b.plane, *gaps], columns.features, 2, margins.bounds)
            flags[backend.may_be_significant(tables, (rows.needed, columns.needed), sign)] = 1
        return None
    if not has_gaps:
        for a, b in cuts:
            counts = _screen_complete(margins, a, rows, b, columns, sign, backend, scratch, flags)
        return counts
    for screen, row_mask, column_mask in (
        (_screen_complete, ~row_gaps, ~column_gaps),
        (_screen_with_gaps, ~row_gaps, column_gaps),
        (_screen_with_gaps, row_gaps, np.ones(len(column_gaps), bool)),
    ):
        i, j = np.flatnonzero(row_mask), np.flatnonzero(column_mask)
        if len(i) and len(j):
            patch = scratch("patch", (len(i), round_up(len(j), _RUN)), np.uint8)
            patch.fill(0)
            for a, b in cuts:
                screen(margins, a, rows.at(i), b, columns.at(j), sign, backend, scratch, patch)
            row, column = np.divmod(np.flatnonzero(patch.view(bool)), patch.shape[1])
            flags[i[row], j[column]] = 1
    return None


@step
def _may_reach(excess: _F, grows: _F, shrinks: _F, variance: _F, evidence: _F) -> bool:
    """False only if the pair has less evidence. It has no branch and no call, so that loops over it vectorise.

    A pair's table departs from its expectation by ``excess`` in every cell: two cells grow and two shrink. ``grows``
    and ``shrinks`` are the smaller expectation of each two. The p-value is at least the count's own probability:

    1. The count is a sum of independent Bernoulli variables. By Jensen's inequality its moment generating function is
       at least that of the binomial with the same mean and variance, so Chernoff's exponent is at most the binomial's.
    2. The probability is ``exp(-exponent)`` times the count's probability under the tilt that makes it the mean, and
       so the mode. A mode has at least ``1 / sqrt(1 + 12 v)``, and the tilted variance ``v`` is at most
       ``variance + excess``.
    3. That bound is weak at the end of the range. Where an empty cell is likely enough, no deficit can be significant.
    """
    inverse = _F(1) / (grows * variance)
    used = excess * (grows - variance) * inverse  # the share of the matching binomial's range
    ratio = excess * variance * inverse
    rate = min(_F(0.5) * excess * ratio, (grows + excess) * _log_above(_F(1) + ratio) - excess)
    spread = _F(0.5) * _log_above(_F(1) + _F(12) * (variance + excess))
    is_far = (used > _F(1)) | ((rate + spread - evidence) * (_F(2) - used) + excess * used >= _F(0))
    squares = shrinks - variance
    empty_is_likely = (squares < _F(0.64)) & (shrinks + _F(2.5) * squares < evidence)
    return is_far & (not empty_is_likely) & (variance > _F(0))


@step
def _log_above(value: _F) -> _F:
    """The natural logarithm, or up to 0.06 more: a float's bits are a broken line under its log2."""
    return _F(float_bits(value)) * _F(math.log(2) / 2**23) - _F((127 - 0.0862) * math.log(2))


def _screen_complete(
    margins: Margins,
    a: Counted,
    rows: Side,
    b: Counted,
    columns: Side,
    sign: int,
    backend: Backend,
    scratch: Scratch,
    flags: Array,
) -> Array:
    sizes, n_rows = np.diff(margins.bounds), len(rows.features)
    sides = [
        Columns(cut.plane, side.features, cut.plane.sizes[side.features].astype(np.uint32))
        for cut, side in ((a, rows), (b, columns))
    ]
    counts = scratch("counts", (n_rows, padded_width(len(columns.features))), np.uint32)
    backend.count(sides[0], sides[1], slice(0, margins.bits.n_samples), counts, scratch)
    run = _RUN if len(sizes) <= _FEW_STRATA else _SHORT_RUN
    work = (
        scratch("row strata", (n_rows, len(sizes) + 1), np.int32),
        scratch("row weights", (n_rows, len(sizes), 2), _F),
        scratch("shares", (len(sizes), 2, run), _F),
        scratch("moments", (2, run), _F),
        scratch("column terms", (2, run), np.int32),
    )
    _flag_complete(counts, a.ones, rows, sides[0].ones, b.ones, columns, sides[1].ones, sizes, sign, *work, flags)
    return counts


@kernel
def _flag_complete(
    counts: Array,  # uint32[row, column]
    a_ones: Array,  # uint32[feature, stratum]
    rows: Side,
    a_totals: Array,  # uint32[row]
    b_ones: Array,
    columns: Side,
    b_totals: Array,
    sizes: Array,  # int64[stratum]
    sign: int,
    strata: Array,  # this and the next four are buffers
    weights: Array,
    shares: Array,
    moments: Array,
    terms: Array,
    flags: Array,  # uint8[row, column]
) -> None:
    """Flag the candidates of a tile without missing values.

    Each feature is taken by its rarer state, which keeps float32 precise, and a row in few strata quick.
    """
    n = 0
    for size in sizes:
        n += size
    for i in range(len(a_totals)):
        _list_strata(a_ones[rows.features[i]], 2 * a_totals[i] > n, sizes, strata[i], weights[i])
    run = shares.shape[2]
    for left in range(0, len(b_totals), run):
        width, b_needed = min(run, len(b_totals) - left), columns.needed[left:]
        _share_out(b_ones, columns.features[left:], b_totals[left:], width, sizes, n, shares, terms)
        for i in range(len(a_totals)):
            n_listed, row, line, a_needed = strata[i, len(sizes)], counts[i, left:], flags[i, left:], rows.needed[i]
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
                variance, needed = moments[1, j] * (_F(1) - rounding), min(a_needed, b_needed[j])
                is_far = _may_reach(abs(gap) + slack, grows + slack, shrinks + slack, variance, needed)
                line[j] |= is_far & (direction >= -slack)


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
def _share_out(
    ones: Array, features: Array, totals: Array, width: int, sizes: Array, n: int, shares: Array, terms: Array
) -> None:
    """For a run of columns: their factors of mean and variance, the count of the rarer state, and which that is."""
    for j in range(shares.shape[2]):
        k = min(j, width - 1)
        flipped = 2 * totals[k] > n
        terms[0, j], terms[1, j] = n - totals[k] if flipped else totals[k], flipped
        for z in range(len(sizes)):
            inverse = 1 / sizes[z]
            present, absent = ones[features[k], z] * inverse, (sizes[z] - ones[features[k], z]) * inverse
            shares[z, 0, j], shares[z, 1, j] = absent if flipped else present, present * absent


@step
def _add_moments(strata: Array, weights: Array, shares: Array, moments: Array) -> None:
    """One row's means and variances with a run of columns, 32 at a time in registers."""
    run = shares.shape[2]
    for left in range(0, run, 32):
        a = b = c = d = zero()
        for k in range(len(strata)):
            at = 2 * run * strata[k] + left
            a = add_product32(a, load(shares, at), weights[k, 0])
            b = add_product32(b, load(shares, at + 16), weights[k, 0])
            c = add_product32(c, load(shares, at + run), weights[k, 1])
            d = add_product32(d, load(shares, at + run + 16), weights[k, 1])
        store(moments, left, a)
        store(moments, left + 16, b)
        store(moments, left + run, c)
        store(moments, left + run + 16, d)


def _screen_with_gaps(
    margins: Margins,
    a: Counted,
    rows: Side,
    b: Counted,
    columns: Side,
    sign: int,
    backend: Backend,
    scratch: Scratch,
    flags: Array,
) -> None:
    """A pair's margins now depend on both features, so each stratum takes four Gram matrices."""
    bounds, gaps, (i, j) = margins.bounds.tolist(), margins.counted[-1], (rows.features, columns.features)
    counts = scratch("counts", (2, 2, len(i), padded_width(len(j))), np.uint32)
    sums = scratch("expectations", (len(i), 6, len(j)), _F)
    sums.fill(0)
    for z in range(len(bounds) - 1):
        row_sides = [Columns(cut.plane, i, cut.ones[i, z]) for cut in (a, gaps)]
        column_sides = [Columns(cut.plane, j, cut.ones[j, z]) for cut in (b, gaps)]
        for s, t in product(range(2), range(2)):
            backend.count(row_sides[s], column_sides[t], slice(bounds[z], bounds[z + 1]), counts[s, t], scratch)
        ones = (np.array([side.ones for side in sides]) for sides in (row_sides, column_sides))
        _add_expectations(counts, *ones, bounds[z + 1] - bounds[z], sums)
    _flag_from_sums(sums, _F(1e-6 + 1e-7 * len(bounds)), rows.needed, columns.needed, sign, flags)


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
def _flag_from_sums(sums: Array, rounding: _F, a_needed: Array, b_needed: Array, sign: int, flags: Array) -> None:
    """Flag the candidates of a tile with missing values."""
    for i in range(len(sums)):
        row = sums[i]
        for j in range(sums.shape[2]):
            alike, unlike = min(row[_BOTH, j], row[_NEITHER, j]), min(row[_ONLY_A, j], row[_ONLY_B, j])
            gap, variance = row[_EXCESS, j], row[_VARIANCE, j] * (_F(1) - rounding)
            grows, shrinks = (alike, unlike) if gap > 0 else (unlike, alike)
            slack = rounding * (abs(gap) + min(alike, unlike))
            inflated = grows * (_F(1) + rounding), shrinks * (_F(1) + rounding)
            is_far = _may_reach(abs(gap) + slack, inflated[0], inflated[1], variance, min(a_needed[i], b_needed[j]))
            flags[i, j] |= is_far & (gap * _F(sign) >= -slack)
