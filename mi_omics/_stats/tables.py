"""The contingency tables of kept pairs, and the measures that follow from them."""

import numpy as np

from .._engine.scorer import Scorer
from .._kernels.jit import kernel
from .._kernels.planes import count_both
from .._utils.arrays import Array


def contingency_tables(scorer: Scorer, source: Array, target: Array) -> Array:
    """Samples observed for both features, as ``int64[source state, target state, pair, stratum]``."""
    planes, n_states = scorer.bits.planes, scorer.bits.n_states
    size = len(planes) + 1  # state 0 first, and any missing entries last, as one more state
    cells = np.empty((size, size, len(source), len(scorer.bounds) - 1), np.int64)
    for s, a in enumerate(planes, 1):
        for t, b in enumerate(planes, 1):
            _count_pairs(a, source, b, target, scorer.bounds, cells[s, t])
    ones = scorer.ones.transpose(0, 2, 1)
    cells[1:, 0] = ones[:, source] - cells[1:, 1:].sum(axis=1)
    cells[0, 1:] = ones[:, target] - cells[1:, 1:].sum(axis=0)
    cells[0, 0] = 0
    cells[0, 0] = np.diff(scorer.bounds) - cells.sum(axis=(0, 1))
    return cells[:n_states, :n_states]


@kernel
def _count_pairs(a: Array, source: Array, b: Array, target: Array, bounds: Array, out: Array) -> None:
    """Count the samples that each pair shares in each stratum."""
    for pair in range(len(source)):
        for z in range(len(bounds) - 1):
            out[pair, z] = count_both(a[source[pair]], b[target[pair]], bounds[z], bounds[z + 1])


def measures(cells: Array, table: Array) -> dict[str, Array]:
    """MI and its relatives, all within strata. ``table`` is the scorer's, so MI equals the ranked score."""
    a, b = cells.sum(axis=1), cells.sum(axis=0)
    sizes = a.sum(axis=0)
    n = np.maximum(sizes.sum(axis=1), 1)
    whole = table[sizes].sum(axis=1)
    a_entropy, b_entropy = (whole - table[margin].sum(axis=(0, 2)) for margin in (a, b))
    shared = a_entropy + b_entropy - (whole - table[cells].sum(axis=(0, 1, 3)))
    columns = {
        "mi": shared * ((len(table) - 1) / n),
        "nmi": _ratio(shared, np.minimum(a_entropy, b_entropy)).clip(0, 1),
        "phi": _correlation(cells, a, b, sizes),
    }
    if len(cells) == 2:
        (n00, n01), (n10, n11) = cells.sum(axis=3)
        expected = _ratio(a[1] * b[1], sizes).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            npmi = np.where(n11 > 0, np.log(n11 / expected) / np.log(n / n11), -1.0).clip(-1, 1)
        columns |= {"npmi": npmi, "n11": n11, "n10": n10, "n01": n01, "n00": n00, "expected": expected}
    else:
        columns["n"] = n
    return columns


def _correlation(cells: Array, a: Array, b: Array, sizes: Array) -> Array:
    """Pearson's, of the state numbers less their stratum's mean. For one 2x2 table that is phi."""
    states = np.arange(len(cells), dtype=np.float64)[:, None, None]

    def covariance(products: Array, x: Array, y: Array) -> Array:
        return _ratio(products * sizes - x * y, sizes).sum(axis=1)

    a_sum, b_sum = (states * a).sum(axis=0), (states * b).sum(axis=0)
    both = covariance((states[:, None] * states * cells).sum(axis=(0, 1)), a_sum, b_sum)
    a_variance = covariance((states**2 * a).sum(axis=0), a_sum, a_sum)
    b_variance = covariance((states**2 * b).sum(axis=0), b_sum, b_sum)
    return _ratio(both, np.sqrt(a_variance * b_variance)).clip(-1, 1)


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
