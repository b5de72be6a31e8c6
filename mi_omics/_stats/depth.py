"""Depth, the number of features that a sample has, as something to condition on.

Depth is made of the very features that are tested. Each function here undoes one way in which that misleads.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._matrix.bits import Bits
from .._matrix.plane import Plane
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import note
from .._utils.threads import spans

_LEAST_ODDS = 1e-6
_PANEL_STEP = 0.8  # samples are compared if each was assayed for at least this share of what the other was
_ENTRIES_AT_ONCE = 1 << 22
_OUTLYING = 3.0  # standard errors
_LEAST_RELAXED_ODDS = 0.5


class Depth(NamedTuple):
    """Each sample's depth, on one scale whatever it was assayed for."""

    values: Array
    panels: Array
    """Samples with about equally much missing have the same number."""


def measure_depth(bits: Bits) -> Depth:
    """A missing value is not an absent one, so the count is divided by the share that could have been seen.

    That share weighs each feature by its frequency. A small panel still gives a rougher depth than a large one, so
    samples are compared only within panels.
    """
    counted = bits.depth()
    if not bits.has_missing:
        return Depth(counted, np.zeros(bits.n_samples, np.int64))
    by_state = bits.state_counts()
    weights = np.rint(2**20 * by_state[1:].sum(axis=0) / by_state.sum(axis=0).clip(1))  # whole, so sums are exact
    coverage = (1 - _missing_weight(bits, weights) / max(weights.sum(), 1)).clip(1e-3)
    return Depth(counted / coverage, (np.log(coverage) / np.log(_PANEL_STEP)).astype(np.int64))


def _missing_weight(bits: Bits, weights: Array) -> Array:
    """For each sample, the summed weights of the features that are missing in it."""
    total, first = np.zeros(bits.n_samples), 0
    for piece in bits.pieces():
        for span in spans(0, piece.n_features * piece.has_missing, _ENTRIES_AT_ONCE // bits.n_samples):
            gaps = piece.stored[-1]
            lists = Plane.empty(bits.n_samples, gaps.sizes[span], np.ones(span.stop - span.start, bool))
            gaps.copy_to(lists, np.r_[span])
            total += np.bincount(lists.samples, np.repeat(weights[first:][span], lists.sizes), bits.n_samples)
        first += piece.n_features
    return total


def least_odds(bits: Bits, strata: Array) -> Array:
    """For each stratum of depth, the odds ratio that independent features may have there.

    Depth counts the tested pair too, so among samples of one depth each feature leaves less room for any other.
    With ``V`` the sum of the features' variances, a fixed total gives two of them a covariance of ``-v1 v2 / V``,
    which is an odds ratio of about ``1 - 1 / V``.
    """
    sizes = np.bincount(strata)
    variance = np.zeros(len(sizes))
    for some in _runs(bits, len(sizes)):
        counts = some.present_by_group(strata).astype(np.int64)
        variance += (counts * (sizes - counts)).sum(axis=0)
    variance /= np.maximum(sizes * (sizes - 1), 1)
    if np.average(variance, weights=sizes) < 1:
        note("With so few features, depth itself makes them exclude each other: a true exclusion will hardly show.")
    return np.maximum(1 - 1 / np.maximum(variance, 1), _LEAST_ODDS)


def relaxed_odds(least: Array, depth: Array, strata: Array) -> Array:
    """For each stratum, an odds ratio that independent features stay below, if all its samples have one depth.

    They have about the ``least``. Going only half-way to that, on the log scale, leaves room for its error.
    """
    lowest, highest = np.full(len(least), np.inf), np.zeros(len(least))
    np.minimum.at(lowest, strata, depth)
    np.maximum.at(highest, strata, depth)
    return np.where(lowest == highest, np.maximum(np.sqrt(least), _LEAST_RELAXED_ODDS), 1.0)


def goes_with_trait(bits: Bits, classes: Array, strata: Array) -> Array:
    """The features whose odds ratio with some class, within strata, lies far from that of most.

    If a trait raises some features, the others look lowered at equal depth, all by about the same factor. So the
    median is what an unaffected feature has. Each log odds ratio is estimated as the excess over its variance.
    """
    n_classes, n_strata = int(classes.max()) + 1, int(strata.max()) + 1
    cells = strata * n_classes + classes
    in_class = np.bincount(cells, minlength=n_strata * n_classes).reshape(n_strata, n_classes)
    sizes = in_class.sum(axis=1)
    class_share = in_class / sizes[:, None]
    excesses, variances = [], []
    for some in _runs(bits, in_class.size):
        by_cell = np.pad(some.present_by_group(cells), ((0, 0), (0, in_class.size - cells.max() - 1)))
        counts = by_cell.astype(float).reshape(-1, n_strata, n_classes)
        present = counts.sum(axis=2)
        spread = present * (sizes - present) / np.maximum(sizes - 1, 1)
        excesses.append(counts.sum(axis=1) - np.einsum("fz,zk->fk", present, class_share))
        variances.append(np.einsum("fz,zk->fk", spread, class_share * (1 - class_share)))

    distance = np.zeros(bits.n_features)
    for excess, variance in zip(np.vstack(excesses).T, np.vstack(variances).T, strict=True):
        if variance.any():
            log_odds = excess / variance.clip(1e-9)
            typical = np.quantile(log_odds, 0.5, weights=variance, method="inverted_cdf")
            distance = np.maximum(distance, np.abs(log_odds - typical) * np.sqrt(variance))
    # Depth must keep at least half of what it counts, however many features differ.
    present = bits.state_counts()[1:].sum(axis=0)
    middle = np.quantile(distance, 0.5, weights=present + 1e-9, method="inverted_cdf")
    return distance > max(_OUTLYING, middle)


def _runs(bits: Bits, n_groups: int) -> Iterable[Bits]:
    """The features, so few at a time that a count for each in every group takes little memory."""
    runs = spans(0, bits.n_features, min(_ENTRIES_AT_ONCE // 4, resources.current().memory // 100) // n_groups)
    return [bits] if len(runs) == 1 else map(bits.take_features, (np.r_[run] for run in runs))
