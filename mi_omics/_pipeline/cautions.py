"""What a network warns of before it is computed. Each function gives its warning, or None."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, meaning_of, reader_options
from .._options import Options
from .._presets import PRESETS, READING, spelled
from .._stats.lineage.structure import is_structured
from .._stats.strata import DEPTH, column_names, split_reading, uses_depth
from .._utils.messages import either, note, warn
from .job import Job

if TYPE_CHECKING:
    from .._stats.traits import Classes

_FEWEST_SAMPLES = 7  # with fewer, no table has a p-value of 0.05
_BATCH = re.compile(
    r"(batch|sample|data_?set|study|library|platform|assay|orig\.ident)(_?(id|name|key))?", re.IGNORECASE
)
_MOST_BATCHES = 200
_EXPECTED_GROUPS = {
    "cells": "The cells fall into groups, probably cell types, whose markers will make the strongest edges. To look "
    "within types, add their column to `condition_on`. With several donors or sections, set `replicates`.",
    "text": "The documents fall into groups, probably topics, whose words will make the strongest edges.",
}
_FIXES = {
    "pangenome": 'Set `tree="infer"` or a `tree` of your own, without `condition_on`.',
    "microbiome": "If they are body sites or studies, add that column to `condition_on`. If they are repeated "
    "samples of a subject, set `replicates`.",
    "tumours": "If they are types or subtypes, add that column to `condition_on`. If a patient has several samples, "
    "set `replicates`.",
}


def first_doubt(job: Job, whole: BinaryMatrix, groups: Classes | None, options: Options) -> str | None:
    """The gravest. ``whole`` has all the features that depth counts."""
    are_variants, has_depth = genome.are_variants(whole.var), uses_depth(options.condition_on, whole.obs)
    if doubt := _why_meaningless(job):
        return doubt
    if meaning_of(whole).kind == "cells" and (doubt := _empty_barcodes(whole) or _unmeasured_genes(whole, options)):
        return doubt
    if groups is not None:
        return None if are_variants or has_depth else _unequal_depth(whole, groups)
    if options.tree is not None:
        return None
    if options.replicates is None and (doubt := _structure(job)):
        return doubt
    if job.strata is None and not are_variants and _depth_confounds(job, whole):
        return (
            "Samples differ widely in how many features they have, which links any two features that are seen "
            'in the rich ones. Set `condition_on="depth"` to remove that.'
        )
    return None


def check_reading(matrix: BinaryMatrix, preset: str | None) -> BinaryMatrix:
    """Warn if a matrix was read before its preset was named, and otherwise than that would have it."""
    reader = reader_options(matrix)
    if preset is None or "read_with_preset" in reader or meaning_of(matrix).kind != preset:
        return matrix
    wanted = {name: value for name, value in PRESETS[preset].items() if name in READING and reader.get(name) != value}
    if wanted:
        warn(f"The input was read without {spelled(wanted)}, which the preset sets. Give `preset` when reading it too.")
    return matrix


def _why_meaningless(job: Job) -> str | None:
    n_samples, n_features = job.matrix.shape
    n_varying = np.count_nonzero(job.scorer.rarity)
    if n_varying < 2:
        if not job.scorer.state_counts.any():
            cause = "every value is missing"
        elif not job.scorer.state_counts[1:].any():
            cause = "nothing is present in any sample"
        elif n_samples == 1 or n_features == 1:
            cause = f"there is only one {'sample' if n_samples == 1 else 'feature'}"
        else:
            cause = f"{'only one' if n_varying else 'none'} of the {n_features:,} features varies between the samples"
        return f"No pair can be examined: {cause}. Check how the input was read, and any filter."
    if not job.n_examined():
        if job.query is not None and not job.scorer.rarity[job.query].any():
            return "No pair can be examined: the features of `query` are the same in all samples. Choose others."
        if job.window is None:
            return "No pair can be examined: the features of one modality are the same in all samples."
        if genome.chromosomes(job.matrix.var).isna().all():
            return "No pair can be examined: no feature has a known position. Leave out `max_distance`."
        return (
            "No pair can be examined: no two features that vary are within the allowed distances. "
            "Lower `min_distance` (variants that overlap need 0), or raise `max_distance`."
        )
    if n_samples < _FEWEST_SAMPLES:
        return (
            f"There are only {n_samples} samples, too few for any pair to be significant: features agree by chance, "
            "so a high MI means nothing. Association is measured across a cohort; add its other samples."
        )
    return None


def _empty_barcodes(whole: BinaryMatrix) -> str | None:
    """A typical cell is the one that the median detected gene is in, which any number of empty ones leave as it is."""
    depth = np.sort(bits_of(whole).depth())
    typical = depth[np.searchsorted(np.cumsum(depth), depth.sum() / 2)]
    least = -(-typical // 20)
    if typical < 10 or (n_empty := np.count_nonzero(depth < least)) < 0.3 * len(depth):
        return None
    fix = either(python=f"sc.pp.filter_cells(adata, min_genes={least})", shell=f"`min_genes={least}`")
    return (
        f"{n_empty:,} of the {len(depth):,} samples are empty or nearly so, as in an unfiltered matrix. "
        f"That links any two genes. Use the filtered matrix, or leave them out with {fix}."
    )


def _unmeasured_genes(whole: BinaryMatrix, options: Options) -> str | None:
    """An outer join of batches fills in 0 for the genes that one of them lacks."""
    given = [split_reading(name, whole.obs)[0] for name in column_names(options.condition_on, whole.obs) or ()]
    for name in whole.obs:
        if not _BATCH.fullmatch(str(name)) or name in given:
            continue
        batch, labels = whole.obs[name].factorize(use_na_sentinel=False)
        if not 1 < len(labels) <= _MOST_BATCHES or bits_of(whole).store is not None:
            continue
        found = bits_of(whole).present_by_group(batch).astype(np.float32)
        depth = found.sum(axis=0)
        expected = found.sum(axis=1, keepdims=True) * depth / np.maximum(depth.sum() - depth, 1)
        n_lacking = np.count_nonzero(((found == 0) & (expected > 20)).any(axis=1))
        if n_lacking >= max(3, 0.02 * np.count_nonzero(expected.max(axis=1) > 20)):
            return (
                f"{n_lacking:,} genes are 0 in a whole batch of {name!r} and common in the others, as if it never "
                f"measured them. That links them to each other. Add {name!r} to `condition_on`, or keep only the genes "
                "that all batches have."
            )
    return None


def _structure(job: Job) -> str | None:
    """Among cells or documents, groups are usually what the user is looking for, and so no cause for doubt."""
    var, scorer, strata, kind = job.matrix.var, job.scorer, job.strata, meaning_of(job.matrix).kind
    places = genome.places(var) if genome.are_variants(var) else None
    within = (None, None) if strata is None else (scorer.bounds, strata.least_odds)
    if not is_structured(scorer.bits, scorer.state_counts, places, *within):
        return None
    if kind in _EXPECTED_GROUPS and places is None:
        note(_EXPECTED_GROUPS[kind])
        return None
    labelled = strata is not None and strata.parameters["condition_on"] != [DEPTH]
    ancestry, tree = '`condition_on="ancestry"`', '`tree="infer"` or a `tree` of your own'
    family = '`replicates="family"`' if "family" in job.matrix.obs else "`replicates` to a column of families"
    if places is not None and labelled:
        fix = f"If they are relatives, set {family}. For clonal isolates, use {tree} in place of `condition_on`."
    elif places is not None:
        fix = f"Set {ancestry}, and for relatives {family}." + f" For clonal isolates, set {tree}." * (
            job.matrix.n_states == 2
        )
    elif kind in _FIXES:
        fix = _FIXES[kind]
    elif labelled:
        fix = (
            "Add what tells those groups apart to `condition_on`, or if they are donors or families, set `replicates`."
        )
    else:
        fix = f"Set {tree} for genomes, or else {ancestry}." if job.matrix.n_states == 2 else f"Set {ancestry}."
    return (
        f"The samples fall into related groups{' even within the strata' * labelled}, which links any two features "
        f"that differ between the groups. Most edges may reflect only that. {fix}"
    )


def _depth_confounds(job: Job, whole: BinaryMatrix) -> bool:
    """Depth correlates two features by up to its squared variation; tests see 2 / sqrt(n) of that."""
    n_samples, n_features = job.matrix.shape
    if n_features < 100:  # among a few features, real association varies the depth too
        return False
    depth = bits_of(whole).depth()
    share = job.scorer.state_counts[1:].sum(axis=0) / n_samples
    beyond_chance = (depth.var() - (share * (1 - share)).sum()) / max(depth.mean(), 1) ** 2
    return bool(beyond_chance > max(0.15**2, 2 / np.sqrt(n_samples)))


def _unequal_depth(whole: BinaryMatrix, groups: Classes) -> str | None:
    depth, side, labels = bits_of(whole).depth(), groups.codes[groups.codes >= 0], groups.labels
    reference, group = depth[side == 0], depth[side == 1]
    gap, error = abs(group.mean() - reference.mean()), np.sqrt(sum(own.var() / len(own) for own in (reference, group)))
    if gap > 4 * error and gap > 0.1 * min(group.mean(), reference.mean()):
        return (
            f"Depth differs between the groups: a sample of {labels[1]!r} has {group.mean():,.0f} features on average, "
            f"and one of {labels[0]!r} {reference.mean():,.0f}. That alone changes links. Put 'depth' in "
            "`condition_on`, and for cells also their type and donor."
        )
    return None
