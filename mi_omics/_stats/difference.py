"""The exact test of whether a pair's odds ratio, within strata, is the same in two groups.

With a common odds ratio, and given the pair's count ``T`` over both groups, the second group's count ``s`` has a
probability in proportion to ``c0(T - s) c1(s)``, where ``c`` is a group's convolved hypergeometrics. That does not
depend on the odds ratio, so we take the one that centres ``c`` on the counts observed.
"""

import math

import numpy as np

from .._backends.base import Backend
from .._kernels.jit import kernel, routine, step
from .._scan.scorer import Scorer
from .._utils.arrays import Array, Scratch
from .exact import convolved
from .exact.tester import Null
from .fdr.judges import Association, Judge
from .measures import pair_measures, pair_scores

_NEGLIGIBLE = (1e-24, 1e-80, 1e-300)  # tried in turn, until the observed counts stand well above it
_LOG_SMALLEST = -650.0
_LINKED = 0.01  # the p-value, in one group alone, that counts as a link there
_TIE = 1 + 1e-7


class Difference(Judge):
    """The judge of whether a pair differs between the first ``n_reference`` strata and the others."""

    def __init__(self, scorer: Scorer, n_reference: int) -> None:
        self.scorer, self.groups = scorer, []
        for bounds in (scorer.bounds[: n_reference + 1], scorer.bounds[n_reference:]):
            bits = scorer.bits.take_samples(np.arange(bounds[0], bounds[-1]))
            self.groups.append(Association(Scorer(bits, bounds - bounds[0]), Null()))
        self.varies = (self.groups[0].scorer.rarity > 0) & (self.groups[1].scorer.rarity > 0)
        self.pairs_at_once = min(group.pairs_at_once for group in self.groups) // 2

    def can_pass(self, log_limit: float) -> Array:
        return self.varies

    def promising(
        self, rows: Array, columns: Array, log_limit: float, backend: Backend, scratch: Scratch
    ) -> tuple[Array, Array]:
        """The p-value is several times ``c0 c1`` under independence, so one of the two must pass the limit's root."""
        found = [group.promising(rows, columns, 0.55 * log_limit, backend, scratch) for group in self.groups]
        flags = np.zeros((len(rows), len(columns)), bool)
        flags[found[0]] = flags[found[1]] = True
        return np.divmod(np.flatnonzero(flags), len(columns))

    def log_pvalues(self, source: Array, target: Array, log_limit: float = 0.0) -> Array:
        return self._tested(source, target, log_limit, is_exact=True)

    def lower_bounds(self, source: Array, target: Array) -> Array:
        return self._tested(source, target, 0.0, is_exact=False)

    def _tested(self, source: Array, target: Array, log_limit: float, *, is_exact: bool) -> Array:
        first, second = (group.tester.tables(source, target) for group in self.groups)
        buffers = (convolved.buffers_for(group.scorer.bits.n_samples) for group in self.groups)
        out = np.empty(len(source))
        _test_pairs(*first, *second, float(log_limit), is_exact, np.empty(len(self.scorer.bounds)), *buffers, out)
        return out

    def scores(self, source: Array, target: Array) -> Array:
        first, second = (pair_measures(group.scorer, source, target) for group in self.groups)
        change = np.abs(_signed_mi(second) - _signed_mi(first)).astype(np.float32).clip(np.finfo(np.float32).tiny)
        return change * (pair_scores(self.scorer, source, target) > 0)

    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        first, second = (pair_measures(group.scorer, source, target) for group in self.groups)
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


@kernel
def _test_pairs(
    first: Array,
    n_first: Array,
    second: Array,
    n_second: Array,
    log_limit: float,
    is_exact: bool,
    odds: Array,
    first_buffers: Array,
    second_buffers: Array,
    out: Array,
) -> None:
    """Give each pair's log p, or with ``is_exact`` false an estimate from below. A table is ``(a, b, n, x)``."""
    for pair in range(len(out)):
        tables = first[pair, : n_first[pair]], second[pair, : n_second[pair]]
        alike, unlike = _cross_products(tables[0])
        more_alike, more_unlike = _cross_products(tables[1])
        out[pair] = 0.0
        if min(n_first[pair], n_second[pair]) and min(alike + more_alike, unlike + more_unlike) > 0:
            common = (alike + more_alike) / (unlike + more_unlike)  # Mantel and Haenszel's
            squared = _tarone(tables[0], tables[1], common)
            # The lightest tail that such a count has is exp(-z**2), where a normal one has exp(-z**2 / 2).
            least = -squared - 1
            if not is_exact:
                out[pair] = least
            elif least <= log_limit:
                for z in range(len(odds)):
                    odds[z] = common
                found = _log_pvalue(tables[0], tables[1], odds, first_buffers, second_buffers)
                out[pair] = found if found > _LOG_SMALLEST else min(-squared / 2, _LOG_SMALLEST)


@step
def _cross_products(tables: Array) -> tuple[float, float]:
    """The sums of ``n11 n00 / n`` and of ``n10 n01 / n``."""
    alike = unlike = 0.0
    for z in range(len(tables)):
        a, b, n, x = tables[z, 0], tables[z, 1], tables[z, 2], np.float64(tables[z, 3])
        inverse = 1 / n
        alike, unlike = alike + x * (n - a - b + x) * inverse, unlike + (a - x) * (b - x) * inverse
    return alike, unlike


@step
def _tarone(first: Array, second: Array, odds: float) -> float:
    """The squared z of Breslow, Day and Tarone."""
    excess, variance = _departure(first, odds)
    other_excess, other_variance = _departure(second, odds)
    gap = other_excess * variance - excess * other_variance
    return gap * gap / (variance * other_variance * (variance + other_variance))


@step
def _departure(tables: Array, odds: float) -> tuple[float, float]:
    """How far the summed count is above its fit at an odds ratio, and its variance there."""
    excess = variance = 0.0
    for z in range(len(tables)):
        a, b, n = np.float64(tables[z, 0]), np.float64(tables[z, 1]), np.float64(tables[z, 2])
        middle = n + (a + b) * (odds - 1)
        root = math.sqrt(max(middle * middle - 4 * odds * (odds - 1) * a * b, 0.0))
        fit = 2 * odds * a * b / (middle + root)
        excess += tables[z, 3] - fit
        variance += 1 / (1 / fit + 1 / (a - fit) + 1 / (b - fit) + 1 / (n - a - b + fit))
    return excess, variance


@routine
def _log_pvalue(first: Array, second: Array, odds: Array, first_buffers: Array, second_buffers: Array) -> float:
    """Sum every split of the total that is no more probable than the observed. Minus infinity if that underflows."""
    observed = other = 0
    for z in range(len(first)):
        other += first[z, 3]
    for z in range(len(second)):
        observed += second[z, 3]
    for negligible in _NEGLIGIBLE:
        c0, start0 = convolved.distribution(first, odds, negligible, first_buffers)
        c1, start1 = convolved.distribution(second, odds, negligible, second_buffers)
        i, j = other - start0, observed - start1
        if 0 <= i < len(c0) and 0 <= j < len(c1) and c0[i] * c1[j] > 1e12 * negligible:
            total = tail = 0.0
            for k in range(max(i + j - len(c0) + 1, 0), min(i + j + 1, len(c1))):
                probability = c0[i + j - k] * c1[k]
                total += probability
                tail += probability if probability <= c0[i] * c1[j] * _TIE else 0.0
            return math.log(tail / total)
    return -math.inf
