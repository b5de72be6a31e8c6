"""Tests that take donors, families or subjects as their units, where samples of one unit are not independent.

A pair's *excess* in a sample is ``(x - mean x) (y - mean y)``, with the means of the sample's stratum. Summed over all
samples, that is the count less its expectation, which the exact test judges. Here it is summed within each replicate,
and a t-test asks whether those sums agree. The pair's p-value is the larger of the two tests': it must stand out from
the chance among samples and from that among replicates. So every bound of the exact test still holds.

Many small replicates, such as families, have sums with heavy tails, so a pair's own variance is a poor estimate: too
low by chance in some false pairs, and raised by the link itself in true ones. But relatedness inflates the variance of
all pairs about alike. There the test takes that typical variance, unless the pair's own is much larger.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtr

from ..._kernels.jit import kernel
from ..._matrix.bits import Bits
from ..._utils.arrays import Array, read_only
from ..lineage.structure import evenly, is_common
from ..margins import Margins, shared_counts
from ..strata import sorted_by_stratum
from .association import Association
from .base import Columns, MakeTest, PairTest, Screened, Tables, count_tables

FEWEST_REPLICATES = 3
_SAFETY = 0.25  # in log p, for an estimate that is off by more than its error
_VALUES_AT_ONCE = 1 << 19
_MANY_REPLICATES, _SMALL_REPLICATE = 50, 30
_OWN_VARIANCE_SHARE = 0.7  # tuned on simulated families; half still kept the false discovery rate
_TYPICAL_FEATURES = 80

Contrast = Literal["pair", "within", "between"]
"""A pair's second feature is like the first, or a trait: one that varies within replicates, or one of whole ones."""


class Sums(NamedTuple):
    """What each replicate has of each pair, as ``float64[pair, replicate]``."""

    excess: Array
    variance: Array
    """That of the excess among independent samples. It is 0 where the pair cannot be measured."""
    second: Array
    """The second feature's summed departures from its means."""

    def effects(self, scale: Array) -> Array:
        """The excess over a scale, or NaN where there is none. Over the variance, it estimates the log odds ratio."""
        return self.excess / np.where((self.variance > 0) & (scale != 0), scale, np.nan)


class ByReplicate:
    """A matrix whose samples are sorted again: by replicate, and within that by stratum. Each such part is a *cell*."""

    def __init__(self, margins: Margins, replicates: Array, n_replicates: int, is_ordered: bool) -> None:
        """``replicates`` has a number for each of the margins' samples."""
        n_strata = len(margins.bounds) - 1
        keys = replicates * n_strata + np.repeat(np.arange(n_strata), np.diff(margins.bounds))
        cells, sizes = np.unique(keys, return_counts=True)
        self.n_cells = len(cells)
        self._strata = read_only((cells % n_strata).astype(np.uint32))
        self._first_cells = read_only(np.searchsorted(cells // n_strata, np.arange(n_replicates + 1)))
        bits, bounds = margins.bits.take_samples(np.argsort(keys, kind="stable")), np.cumsum([0, *sizes.tolist()])
        self._levels = margins, Margins(bits, bounds), Margins(bits, bounds[self._first_cells])
        self._cuts = list(zip(*(Association(level, None, is_ordered).cuts for level in self._levels), strict=True))

    def sums(self, source: Array, target: Array) -> Iterator[Sums]:
        """For each cut of the sources against each of the targets."""
        by_stratum, by_cell, by_replicate = self._levels
        unused = np.zeros(len(source), np.int32)
        for a, b in product(self._cuts, self._cuts):
            strata = count_tables(by_stratum, a[0], source, b[0], target, unused)
            cells = count_tables(by_cell, a[1], source, b[1], target, unused)
            both = shared_counts(a[2], source, b[2], target, by_replicate.bounds)
            sums, work = Sums(*np.empty((3, *both.shape))), np.empty((3, strata.n.shape[1]))
            _sum_cells(strata, cells, both, self._strata, self._first_cells, work, sums)
            yield sums


@kernel
def _sum_cells(
    strata: Tables,
    cells: Tables,
    both: Array,  # uint32[pair, replicate]
    stratum_of: Array,  # uint32[cell]
    first_cells: Array,  # int64[replicate + 1]
    work: Array,  # float64[3, stratum], a buffer
    out: Sums,
) -> None:
    """A cell with margins ``a`` and ``b`` among ``n`` samples has an excess of ``both - a y - b x + n x y``.

    ``x`` and ``y`` are the shares of the two features in its stratum.
    """
    x, y, spread = work[0], work[1], work[2]
    for pair in range(len(both)):
        a, b = strata.a[strata.a_rows[pair]], strata.b[strata.b_rows[pair]]
        n = strata.n[pair * (len(strata.n) > 1)]
        for z in range(len(n)):
            size = max(np.float64(n[z]), 1.0)
            x[z], y[z] = a[z] / size, b[z] / size
            spread[z] = x[z] * (1 - x[z]) * y[z] * (1 - y[z])
        a, b = cells.a[cells.a_rows[pair]], cells.b[cells.b_rows[pair]]
        n = cells.n[pair * (len(cells.n) > 1)]
        for replicate in range(both.shape[1]):
            expected = variance = second = 0.0
            for cell in range(np.uint64(first_cells[replicate]), np.uint64(first_cells[replicate + 1])):
                z, size = stratum_of[cell], np.float64(n[cell])
                departure = np.float64(b[cell]) - size * y[z]
                expected += np.float64(a[cell]) * y[z] + x[z] * departure
                variance += size * spread[z]
                second += departure
            out.excess[pair, replicate] = both[pair, replicate] - expected
            out.variance[pair, replicate], out.second[pair, replicate] = variance, second


class TTest(NamedTuple):
    """A t-test of each pair."""

    log_pvalue: Array
    n_replicates: Array
    n_agreeing: Array


def one_sample(values: Array, typical_variance: Array | None = None) -> TTest:
    """Whether the rows of ``[pair, replicate]`` have a mean of 0. NaN is no value. The variance is of a row's sum."""
    n, mean, residuals = _centred(values)
    variance = np.square(residuals).sum(axis=1)
    if typical_variance is not None:
        variance = np.maximum(typical_variance / np.maximum(n, 1) ** 2, _OWN_VARIANCE_SHARE * variance)
    n_agreeing = np.count_nonzero(values * mean[:, None] > 1e-12, axis=1)
    return TTest(_log_pvalue(mean, variance, n - 1, n >= FEWEST_REPLICATES), n, n_agreeing)


def typical_inflation(bits: Bits, strata: Array, replicates: Array) -> float | None:
    """For many small replicates: a pair's variance across them over that among independent samples, on average."""
    sizes, by_state = np.bincount(replicates), bits.state_counts()
    rarity = np.minimum(by_state[0], by_state[1:].sum(axis=0))
    features = evenly(np.flatnonzero(is_common(rarity, bits.n_samples)), _TYPICAL_FEATURES)
    if len(sizes) < _MANY_REPLICATES or np.median(sizes[replicates]) > _SMALL_REPLICATE or len(features) < 20:
        return None
    some = Bits.from_planes(bits.n_samples, bits.n_states, bits.take_features(features).stored)
    margins, codes = Margins(*sorted_by_stratum(some, strata)), replicates[np.argsort(strata, kind="stable")]
    by_replicate, (left, right) = (
        ByReplicate(margins, codes, len(sizes), True),
        np.array_split(np.arange(len(features)), 2),
    )
    ratios = []
    for feature in left:  # against the other half of the input, so that few pairs are neighbours
        *_, sums = by_replicate.sums(np.full(len(right), feature), right)
        n, _, residuals = _centred(np.where(sums.variance > 0, sums.excess, np.nan))
        ratios.append((np.square(residuals).sum(axis=1) * n**2 / sums.variance.sum(axis=1).clip(1e-9))[n > 1])
    ordered = np.sort(np.concatenate(ratios))
    return float(ordered[: len(ordered) * 99 // 100].mean()) if len(ordered) >= 100 else None  # the top may be links


def two_samples(first: Array, second: Array) -> TTest:
    """Whether two such arrays have the same means: Welch's test, which becomes the paired one for replicates in both.

    A replicate agrees if it lies on its own group's side of the middle, or if in both groups, differs the same way.
    """
    (m, first_mean, first_residuals), (n, second_mean, second_residuals) = _centred(first), _centred(second)
    u, v = (np.square(residuals).sum(axis=1) for residuals in (first_residuals, second_residuals))
    n_replicates = np.count_nonzero(~np.isnan(first) | ~np.isnan(second), axis=1)
    satterthwaite = (u + v) ** 2 / np.maximum(u**2 / np.maximum(m - 1, 1) + v**2 / np.maximum(n - 1, 1), 1e-300)
    degrees = np.clip(satterthwaite, np.minimum(m, n) - 1, n_replicates - 1)
    gap, middle = second_mean - first_mean, (first_mean + second_mean)[:, None] / 2
    variance = np.square(second_residuals - first_residuals).sum(axis=1)
    own_gaps = np.nan_to_num(second - middle) - np.nan_to_num(first - middle)
    n_agreeing = np.count_nonzero(own_gaps * gap[:, None] > 1e-12, axis=1)
    return TTest(_log_pvalue(gap, variance, degrees, np.minimum(m, n) >= FEWEST_REPLICATES), n_replicates, n_agreeing)


def _centred(values: Array) -> tuple[Array, Array, Array]:
    """Each row's number of values, their mean, and residuals whose squares add up to the variance of that mean."""
    known = ~np.isnan(values)
    n, filled = np.count_nonzero(known, axis=1), np.where(known, values, 0)
    mean = filled.sum(axis=1) / np.maximum(n, 1)
    return n, mean, (filled - mean[:, None]) * (known / np.sqrt(np.maximum(n * (n - 1), 1))[:, None])


def _log_pvalue(mean: Array, variance: Array, degrees: Array, is_testable: Array) -> Array:
    """Two-sided. Where p underflows, the logarithm of the density's main factor stands in."""
    squared, degrees = mean**2 / np.maximum(variance, 1e-24), np.maximum(degrees, 1.0)
    pvalue = 2 * stdtr(degrees, -np.sqrt(squared))
    far_tail = -degrees / 2 * np.log1p(squared / degrees)
    return np.where(pvalue > 1e-300, np.log(pvalue.clip(1e-300, 1)), far_tail) * is_testable


class Replicated(PairTest):
    """Another test, and the t-test across replicates. ``replicates`` has a number for each sample, in sorted order.

    With ``n_reference``, the first so many strata are one group of a comparison, and the others the second.
    """

    def __init__(
        self,
        margins: Margins,
        make_test: MakeTest,
        replicates: Array,
        is_ordered: bool,
        n_reference: int | None = None,
        contrast: Contrast = "pair",
        inflation: float | None = None,
    ) -> None:
        self.margins, self._test, self._contrast = margins, make_test(margins), contrast
        self._inflation = inflation
        self.varies, self.most_exact = self._test.varies, self._test.most_exact
        self._is_comparison, n_replicates = n_reference is not None, int(replicates.max()) + 1
        if n_reference is not None:  # a replicate's samples in the second group count as a further replicate
            replicates = replicates + n_replicates * (np.arange(len(replicates)) >= margins.bounds[n_reference])
        self._by_replicate = ByReplicate(margins, replicates, n_replicates * (1 + self._is_comparison), is_ordered)
        per_pair = self._by_replicate.n_cells if margins.bits.has_missing else n_replicates
        self.pairs_at_once = min(self._test.pairs_at_once, max(_VALUES_AT_ONCE // 4 // per_pair, 16))

    def can_pass(self, log_limit: float) -> Array:
        return self._test.can_pass(log_limit)

    def screened(self) -> list[Screened]:
        return self._test.screened()

    def log_pvalues(self, source: Array, target: Array) -> Array:
        return np.maximum(self._test.log_pvalues(source, target), self._t_test(source, target).log_pvalue)

    def estimates(
        self, source: Array, target: Array, log_limit: float, both: Array | None = None
    ) -> tuple[Array, Array]:
        """Mostly the t-test decides, and the exact test is then never needed."""
        log_pvalues, errors = self._test.estimates(source, target, log_limit, both)
        low = np.flatnonzero((log_pvalues - 2 * errors - _SAFETY <= log_limit) & (log_pvalues < 0))
        across = np.zeros(len(source))
        across[low] = self._t_test(source[low], target[low]).log_pvalue
        errors[across >= np.minimum(log_pvalues + 2 * errors + _SAFETY, 0)] = 0
        return np.maximum(log_pvalues, across), errors

    def scores(self, source: Array, target: Array) -> Array:
        return self._test.scores(source, target)

    def measures(self, source: Array, target: Array) -> Columns:
        result = self._t_test(source, target)
        counts = {"n_replicates": result.n_replicates, "n_agreeing": result.n_agreeing}
        return self._test.measures(source, target) | counts

    def _t_test(self, source: Array, target: Array) -> TTest:
        """With several states, that of each pair's best cuts, at the price of their number (Bonferroni)."""
        results = [self._of_sums(sums) for sums in self._by_replicate.sums(source, target)]
        if len(results) == 1:
            return results[0]
        best, pairs = np.argmin([result.log_pvalue for result in results], axis=0), np.arange(len(source))
        chosen = TTest(*(np.array(column)[best, pairs] for column in zip(*results, strict=True)))
        return chosen._replace(log_pvalue=np.minimum(chosen.log_pvalue + np.log(len(results)), 0))

    def _of_sums(self, sums: Sums) -> TTest:
        if self._is_comparison:
            return two_samples(*np.hsplit(sums.effects(sums.variance), 2))
        if self._contrast == "between":  # each replicate's mean departure, in those with the trait and those without
            departures, has_trait = sums.effects(sums.second), sums.second > 0
            return two_samples(np.where(has_trait, np.nan, departures), np.where(has_trait, departures, np.nan))
        typical = None if self._inflation is None else self._inflation * sums.variance.sum(axis=1)
        return one_sample(np.where(sums.variance > 0, sums.excess, np.nan), typical)
