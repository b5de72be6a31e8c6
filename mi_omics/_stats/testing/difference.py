"""The exact test of whether a pair's odds ratio, within strata, is the same in two groups.

Pairs that are far from significant skip it, by the score test of Breslow and Day (1980, Statistical Methods in Cancer
Research I) with the correction of Tarone (1985, Biometrika 72:91).
"""

import numpy as np

from ..._kernels import lanes
from ..._kernels.jit import kernel, step
from ..._kernels.lanes import WIDTH, full, load, total
from ..._utils.arrays import Array, aligned_zeros, round_up
from ..margins import Margins, shared_counts
from ..measures import pair_measures, pair_scores
from . import exact, fisher
from .association import Association
from .base import PairTest, Screened, Tables, count_tables

_LINKED = 0.01  # the p-value, in one group alone, that counts as a link there


class Difference(PairTest):
    """The test of whether a pair differs between the first ``n_reference`` strata and the others.

    With ``least_odds``, conditioning lowers the odds ratios, and not equally in both groups. The lower group is then
    taken to have lost all of that, and the higher one half of it on the log scale. The gap must be significant still.
    """

    most_exact = 1_000_000  # it has no estimates, so counting them would save nothing but memory

    def __init__(self, margins: Margins, n_reference: int, least_odds: Array | None = None) -> None:
        self.margins, self.groups = margins, []
        self._least_odds = None if least_odds is None else np.split(least_odds, [n_reference])
        for side, bounds in enumerate((margins.bounds[: n_reference + 1], margins.bounds[n_reference:])):
            bits = margins.bits.take_samples(np.arange(bounds[0], bounds[-1]))
            own_odds = None if self._least_odds is None else self._least_odds[side]
            self.groups.append(Association(Margins(bits, bounds - bounds[0]), own_odds))
        self.varies = self.groups[0].varies & self.groups[1].varies
        self.pairs_at_once = min(group.pairs_at_once for group in self.groups)
        self._sizes = [np.diff(group.margins.bounds) for group in self.groups]
        self._logs = fisher.log_factorial_table(margins.bits.n_samples)

    def can_pass(self, log_limit: float) -> Array:
        return self.varies

    def screened(self) -> list[Screened]:
        """The p-value is several times the product of the two counts' probabilities under independence.

        So one of them must reach about the root of the limit.
        """
        return [Screened(group.margins, group.cuts, 0.55) for group in self.groups]

    def log_pvalues(self, source: Array, target: Array) -> Array:
        return self._exact([_tabulated(group, source, target)[0] for group in self.groups], 0.0)

    def _exact(self, tables: list[Tables], log_limit: float) -> Array:
        """The allowance only raises p, so pairs that are above the limit without it get p = 1."""
        log_pvalues = exact.of_difference(tables, self._sizes, self._logs)
        if self._least_odds is None:
            return log_pvalues
        low = np.flatnonzero(log_pvalues <= log_limit)
        tables, (first, second) = [own.at(low) for own in tables], self._least_odds
        by_way = [
            exact.of_difference(tables, self._sizes, self._logs, [*map(exact.as_odds, odds)], way)
            for way, odds in ((-1, (first, np.sqrt(second))), (1, (np.sqrt(first), second)))
        ]
        allowed = np.zeros(len(log_pvalues))
        allowed[low] = np.minimum(*by_way)
        return np.maximum(log_pvalues, allowed)

    def estimates(
        self, source: Array, target: Array, log_limit: float, both: Array | None = None
    ) -> tuple[Array, Array]:
        """Exact values, for the pairs that Tarone's statistic does not rule out."""
        first, second = (_tabulated(group, source, target) for group in self.groups)
        squared, log_pvalues = np.empty(len(source)), np.zeros(len(source))
        cells = (aligned_zeros((4, round_up(own.shape[1], WIDTH)), np.float64) for _, own in (first, second))
        _tarone(*first, *second, *cells, squared)
        # The lightest tail that such a count has is exp(-z**2), where a normal one has exp(-z**2 / 2).
        near = np.flatnonzero(-squared - 1 <= log_limit)
        near = near[pair_scores(self.margins, source[near], target[near]) > 0]
        log_pvalues[near] = self._exact([first[0].at(near), second[0].at(near)], log_limit)
        return log_pvalues, np.zeros(len(source), np.float32)

    def scores(self, source: Array, target: Array) -> Array:
        first, second = (pair_measures(group.margins, source, target) for group in self.groups)
        change = np.abs(_signed_mi(second) - _signed_mi(first)).astype(np.float32).clip(np.finfo(np.float32).tiny)
        return change * (pair_scores(self.margins, source, target) > 0)

    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        first, second = (pair_measures(group.margins, source, target) for group in self.groups)
        for own, group in zip((first, second), self.groups, strict=True):
            own["pvalue"] = np.exp(group.log_pvalues(source, target))
        columns = {
            "mi": np.abs(_signed_mi(second) - _signed_mi(first)),
            "phi": second["phi"] - first["phi"],
            "change": _changes(first, second),
        }
        for name in ("mi", "phi", "odds_ratio", "n11", "n10", "n01", "n00", "expected", "pvalue"):
            columns |= {f"{name}_group": second[name], f"{name}_reference": first[name]}
        return columns


def _signed_mi(measures: dict[str, Array]) -> Array:
    return np.copysign(measures["mi"], measures["phi"])


def _changes(reference: dict[str, Array], group: dict[str, Array]) -> Array:
    """Reversed if both have a link, of opposite signs. Otherwise by which has one, or else the stronger."""
    was, now = (own["pvalue"] <= _LINKED for own in (reference, group))
    with np.errstate(divide="ignore"):
        before, after = (np.abs(np.log(own["odds_ratio"])) for own in (reference, group))
    is_gained = np.where(was == now, np.where(was, after > before, group["pvalue"] < reference["pvalue"]), now)
    is_reversed = was & now & (reference["phi"] * group["phi"] < 0)
    return np.array(["lost", "gained", "reversed"], object)[np.where(is_reversed, 2, is_gained)]


def _tabulated(group: Association, source: Array, target: Array) -> tuple[Tables, Array]:
    """The pairs' tables in a group, and their counts as ``uint32[pair, stratum]``."""
    (present,) = group.cuts
    both = shared_counts(present, source, present, target, group.margins.bounds)
    return count_tables(group.margins, present, source, present, target, both.sum(axis=1, dtype=np.int32)), both


@kernel
def _tarone(
    first: Tables, first_both: Array, second: Tables, second_both: Array, cells: Array, other_cells: Array, out: Array
) -> None:
    """Write each pair's squared z of Breslow, Day and Tarone. The cells are ``float64[4, padded stratum]``."""
    for pair in range(len(out)):
        alike, unlike = _cross_products(first, first_both, pair, cells)
        more_alike, more_unlike = _cross_products(second, second_both, pair, other_cells)
        out[pair] = 0.0
        if min(alike + unlike, more_alike + more_unlike, alike + more_alike, unlike + more_unlike) > 0:
            odds = (alike + more_alike) / (unlike + more_unlike)  # Mantel and Haenszel's
            excess, variance = _departure(cells, odds)
            other_excess, other_variance = _departure(other_cells, odds)
            gap = other_excess * variance - excess * other_variance
            out[pair] = gap * gap / (variance * other_variance * (variance + other_variance))


@step
def _cross_products(tables: Tables, both: Array, pair: int, cells: Array) -> tuple[float, float]:
    """Write a pair's ``x``, ``a``, ``b`` and ``n``, and give the sums of ``n11 n00 / n`` and of ``n10 n01 / n``."""
    rows = (
        both[pair],
        tables.a[tables.a_rows[pair]],
        tables.b[tables.b_rows[pair]],
        tables.n[pair * (len(tables.n) > 1)],
    )
    for z in range(both.shape[1]):
        cells[0, z], cells[1, z] = np.int32(rows[0][z]), np.int32(rows[1][z])
        cells[2, z], cells[3, z] = np.int32(rows[2][z]), np.int32(rows[3][z])
    alike = unlike = full(0.0)
    stride = cells.shape[1]
    for z in range(0, stride, WIDTH):
        x, a, b, n = load(cells, z), load(cells, stride + z), load(cells, 2 * stride + z), load(cells, 3 * stride + z)
        inverse = 1 / lanes.maximum(n, full(1.0))
        alike += x * (n - a - b + x) * inverse
        unlike += (a - x) * (b - x) * inverse
    return total(alike), total(unlike)


@step
def _departure(cells: Array, odds: float) -> tuple[float, float]:
    """How far the summed count is above its fit at an odds ratio, and its variance there."""
    excess = variance = zero = full(0.0)
    stride, tiny = cells.shape[1], full(1e-100)  # for strata in which a feature is constant, which add 0
    for z in range(0, stride, WIDTH):
        x, a, b, n = load(cells, z), load(cells, stride + z), load(cells, 2 * stride + z), load(cells, 3 * stride + z)
        middle = n + (a + b) * (odds - 1)
        root = lanes.sqrt(lanes.maximum(middle * middle - 4 * odds * (odds - 1) * a * b, zero))
        fit = 2 * odds * a * b / lanes.maximum(middle + root, tiny)
        excess += x - fit
        # One over the sum of the four cells' inverses, which at the fit is this.
        variance += lanes.maximum((a - fit) * (b - fit), zero) * odds / lanes.maximum(root, tiny)
    return total(excess), total(variance)
