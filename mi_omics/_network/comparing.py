"""Prepare the comparison of two groups: a network whose strata are split by group."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, take
from .._scan.options import Engine, Selection
from .._stats.strata import Strata, aligned_labels, column_names
from .._stats.testing.difference import Difference
from .._stats.traits import Classes
from .._utils.arrays import Array
from .._utils.messages import log, warn
from .cautions import why_meaningless
from .options import Preparation
from .prepare import NetworkJob, sample_strata

_FEWEST_IN_GROUP = 4


def comparison_job(
    matrix: BinaryMatrix,
    groups: Classes,
    preparation: Preparation,
    selection: Selection,
    engine: Engine,
    whole: BinaryMatrix | None = None,
) -> NetworkJob:
    """If ``matrix`` has only some features of ``whole``, depth and ancestry come from them all."""
    if matrix.n_states > 2:
        raise ValueError(
            f"A comparison is of odds ratios, so it needs features with two states, but these have {matrix.n_states}. "
            "Read them as present or absent."
        )
    matrix, whole, preparation = with_a_class(matrix, whole, preparation, groups, "in neither group of")
    side, (reference, group) = groups.codes[groups.codes >= 0], groups.labels
    sizes = np.bincount(side)
    if sizes.min() < _FEWEST_IN_GROUP:
        raise ValueError(
            f"{groups.labels[sizes.argmin()]!r} has only {sizes.min()} samples, too few to measure an association in."
        )
    log.info(
        "Comparing %r (%s samples) with the reference %r (%s).", group, f"{sizes[1]:,}", reference, f"{sizes[0]:,}"
    )
    within = sample_strata(whole, preparation) or Strata(np.zeros(len(side), np.int64), {})
    numbers = np.unique(side * len(side) + within.numbers, return_inverse=True)[1]
    n_reference = int(numbers[side == 0].max()) + 1
    parameters = within.parameters | {
        "n_strata": int(numbers.max()) + 1,
        "compare": groups.name,
        "group": group,
        "reference": reference,
        "n_reference_strata": n_reference,
        "n_samples_left_out": len(groups.codes) - len(side),
    }
    make_test = partial(Difference, n_reference=n_reference)
    job = NetworkJob(matrix, preparation, selection, engine, Strata(numbers, parameters), make_test=make_test)
    job.caution = why_meaningless(job)
    if not job.caution and not genome.are_variants(matrix.var):
        job.caution = _unequal_depth(bits_of(whole).depth(), side, groups.labels)
    if job.caution:
        warn(job.caution)
    return job


def with_a_class(
    matrix: BinaryMatrix, whole: BinaryMatrix | None, preparation: Preparation, classes: Classes, reason: str
) -> tuple[BinaryMatrix, BinaryMatrix, Preparation]:
    """The same without the samples that are in no class, which are counted in the log."""
    whole, kept = whole or matrix, np.flatnonzero(classes.codes >= 0)
    if len(kept) == len(classes.codes):
        return matrix, whole, preparation
    log.info("Left out %s samples %s %r.", f"{len(classes.codes) - len(kept):,}", reason, classes.name)
    labels = preparation.condition_on
    if labels is not None and column_names(labels, matrix.obs) is None:
        preparation = replace(preparation, condition_on=aligned_labels(labels, matrix.obs).array[kept])
    fewer = take(matrix, samples=kept)
    return fewer, fewer if whole is matrix else take(whole, samples=kept), preparation


def _unequal_depth(depth: Array, side: Array, labels: list[str]) -> str | None:
    reference, group = depth[side == 0], depth[side == 1]
    gap, error = abs(group.mean() - reference.mean()), np.sqrt(sum(own.var() / len(own) for own in (reference, group)))
    if gap > 4 * error and gap > 0.1 * min(group.mean(), reference.mean()):
        return (
            f"Depth differs between the groups: a sample of {labels[1]!r} has {group.mean():,.0f} features on average, "
            f"and one of {labels[0]!r} {reference.mean():,.0f}. That alone changes links. Put 'depth' in "
            "`condition_on`, and for cells also their type and donor."
        )
    return None
