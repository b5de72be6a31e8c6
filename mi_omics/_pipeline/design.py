"""Which samples are compared with which: the strata, the groups of a comparison, and the replicates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._matrix.bits import Bits
from .._matrix.copies import first_copies
from .._matrix.matrix import BinaryMatrix, bits_of, require_data, take
from .._options import DEFAULT_FDR, Options
from .._stats import depth
from .._stats.margins import Margins
from .._stats.strata import (
    Relaxation,
    Strata,
    aligned_labels,
    column_names,
    depth_bins,
    make_strata,
    sorted_by_stratum,
    uses_depth,
)
from .._stats.testing.association import Association
from .._stats.testing.qvalues import qvalues
from .._utils.arrays import Array
from .._utils.messages import note, warn

if TYPE_CHECKING:
    from .._stats.traits import Classes

_FEWEST_IN_GROUP = 4
_FEW_FEATURES = 40  # with more, depth hides too little co-occurrence to matter
_FEW_REPLICATES = 6
_SWAYED_BY_COPIES = 100  # features; among more, looking for copies is not worth a pass


def find_strata(whole: BinaryMatrix, options: Options, trait: Array | None = None) -> Strata | None:
    """With a ``trait``'s classes, depth does not count the features that go with them."""
    require_data(*whole.shape)
    if options.condition_on is None:
        return None
    counted = bits_of(whole)
    if uses_depth(options.condition_on, whole.obs):
        counted = _counted_in_depth(counted, options)
        if trait is not None:
            counted = _apart_from_trait(counted, trait)
    return make_strata(options.condition_on, whole.obs, bits_of(whole), options.condition_bins, counted)


def _counted_in_depth(bits: Bits, options: Options) -> Bits:
    """Identical features count once if they are collapsed, or if their copies make most of depth's variance."""
    if not options.collapse and bits.n_features > _SWAYED_BY_COPIES:
        return bits
    distinct = bits.take_features(np.unique(first_copies(bits)))
    return distinct if options.collapse or bits.depth().var() > 2 * distinct.depth().var() else bits


def _apart_from_trait(bits: Bits, trait: Array) -> Bits:
    """The first round's depth is still biased by what it finds, hence the second."""
    counted = bits
    for _ in range(2):
        affected = depth.goes_with_trait(bits, trait, depth_bins(depth.measure_depth(counted)))
        counted = bits.take_features(np.flatnonzero(~affected))
    if affected.any():
        note("Depth does not count the %s features that differ most with the trait.", f"{affected.sum():,}")
    return counted


def with_relaxation(strata: Strata, whole: BinaryMatrix, options: Options, features: Array | None) -> Strata:
    """On a small panel, test co-occurrence against less than 1, as depth lowers every odds ratio there.

    Features that exclude each other take the room of one, so depth lowers their other pairs less. They keep the
    usual test. This is a heuristic: docs/validation.md has its false edges.
    """
    bits = bits_of(whole)
    is_panel = bits.n_features <= _FEW_FEATURES and bits.n_states == 2 and not bits.has_missing
    if strata.least_odds is None or not is_panel or options.collapse:
        return strata
    held = Bits.from_planes(bits.n_samples, 2, bits.stored)
    test, (i, j) = (
        Association(Margins(*sorted_by_stratum(held, strata.numbers)), strata.least_odds),
        np.triu_indices(bits.n_features, 1),
    )
    are_exclusive = (qvalues(np.exp(test.log_pvalues(i, j)), len(i)) <= DEFAULT_FDR) & (test.measures(i, j)["phi"] < 0)
    free = ~np.isin(np.arange(bits.n_features), [i[are_exclusive], j[are_exclusive]])
    odds = depth.relaxed_odds(strata.least_odds, _counted_in_depth(held, options).depth(), strata.numbers)
    return strata._replace(relaxed=Relaxation(odds, free if features is None else free[features]))


def find_replicates(whole: BinaryMatrix, options: Options, groups: Classes | None = None) -> Classes | None:
    """``groups`` are those that will be compared, if each replicate or part of one is in a group."""
    if options.replicates is None:
        return None
    from .._stats.testing.replicates import FEWEST_REPLICATES
    from .._stats.traits import read_replicates

    replicates = read_replicates(options.replicates, whole.obs)
    counts = {"": len(replicates.labels)}
    if groups is not None:
        side = groups.codes[groups.codes >= 0]
        counts = {
            f" in {label!r}": len(np.unique(replicates.codes[side == k])) for k, label in enumerate(groups.labels)
        }
    where = min(counts, key=counts.__getitem__)
    found = f"{replicates.name!r} has {counts[where]} replicate{'s' * (counts[where] != 1)}{where}"
    if counts[where] < FEWEST_REPLICATES:
        raise ValueError(
            f"{found}, but at least {FEWEST_REPLICATES} are needed{' in each group' * bool(where)}, and about ten to "
            "find much. With so few, put that column in `condition_on`: the edges then describe just these replicates."
        )
    if counts[where] < _FEW_REPLICATES:
        warn(f"{found}. A test across so few has little power, so finding nothing says little.")
    note("Each finding must hold across the %s replicates of %r.", f"{len(replicates.labels):,}", replicates.name)
    return replicates


def only_classified(
    whole: BinaryMatrix, options: Options, classes: Classes, reason: str
) -> tuple[BinaryMatrix, Options]:
    """Without the samples that are in no class."""
    kept = np.flatnonzero(classes.codes >= 0)
    if len(kept) == len(classes.codes):
        return whole, options
    note("Left out %s samples %s %r.", f"{len(classes.codes) - len(kept):,}", reason, classes.name)
    for name, labels in (("condition_on", options.condition_on), ("replicates", options.replicates)):
        if labels is not None and column_names(labels, whole.obs) is None:
            fewer: dict[str, Any] = {name: aligned_labels(labels, whole.obs, name).array[kept]}
            options = replace(options, **fewer)
    return take(whole, samples=kept), options


def check_groups(matrix: BinaryMatrix, groups: Classes) -> None:
    if matrix.n_states > 2:
        raise ValueError(
            f"A comparison is of odds ratios, so it needs features with two states, but these have {matrix.n_states}. "
            "Read them as present or absent."
        )
    sizes, (reference, group) = np.bincount(groups.codes[groups.codes >= 0]), groups.labels
    if sizes.min() < _FEWEST_IN_GROUP:
        raise ValueError(
            f"{groups.labels[sizes.argmin()]!r} has only {sizes.min()} samples, too few to measure an association in."
        )
    note("Comparing %r (%s samples) with the reference %r (%s).", group, f"{sizes[1]:,}", reference, f"{sizes[0]:,}")


def split_by_group(within: Strata | None, groups: Classes) -> Strata:
    """A comparison's strata: those of the reference, and then those of the group."""
    side, (reference, group) = groups.codes[groups.codes >= 0], groups.labels
    within = within or Strata(np.zeros(len(side), np.int64), {})
    keys, numbers = np.unique(side * len(side) + within.numbers, return_inverse=True)
    n_reference = int(numbers[side == 0].max()) + 1
    parameters = {
        "n_strata": int(numbers.max()) + 1,
        "compare": groups.name,
        "group": group,
        "reference": reference,
        "n_reference_strata": n_reference,
        "n_samples_left_out": len(groups.codes) - len(side),
    }
    least_odds = None if within.least_odds is None else within.least_odds[keys % len(side)]
    return Strata(numbers, within.parameters | parameters, least_odds, n_reference)
