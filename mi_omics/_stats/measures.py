"""MI and its relatives for listed pairs."""

import numpy as np

from .._engine.pairwise import (
    ALIKE,
    COVARIANCE,
    ENTROPIES,
    EXPECTED,
    PRODUCTS,
    SHARED,
    SUMS,
    UNLIKE,
    VARIANCES,
    N,
    pair_sums,
)
from .._engine.scorer import Scorer
from .._utils.arrays import Array


def pair_measures(scorer: Scorer, source: Array, target: Array) -> dict[str, Array]:
    """The edge columns before the tests. They use the scorer's table, so MI equals the score that was ranked."""
    sums = pair_sums(scorer, source, target, in_full=True)
    n = np.maximum(sums[N], 1)
    columns = {
        "mi": sums[SHARED] * (scorer.bits.n_samples / n),
        "nmi": _ratio(sums[SHARED], np.minimum(sums[ENTROPIES], sums[ENTROPIES + 1])).clip(0, 1),
        "phi": _ratio(sums[COVARIANCE], np.sqrt(sums[VARIANCES] * sums[VARIANCES + 1])).clip(-1, 1),
    }
    if scorer.bits.n_states > 2:
        return columns | {"n": n.astype(np.int64)}
    size, a, b, n11 = sums[[N, SUMS, SUMS + 1, PRODUCTS]].astype(np.int64)
    expected = sums[EXPECTED].copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        npmi = np.where(n11 > 0, np.log(n11 / expected) / np.log(n / n11), -1.0).clip(-1, 1)
        odds_ratio = sums[ALIKE] / sums[UNLIKE]  # Mantel and Haenszel's
    counts = {"n11": n11, "n10": a - n11, "n01": b - n11, "n00": size - a - b + n11}
    return columns | {"npmi": npmi, **counts, "expected": expected, "odds_ratio": odds_ratio}


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
