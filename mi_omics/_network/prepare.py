"""From a matrix and its options to the engine's job."""

from dataclasses import replace

import numpy as np

from .._engine.job import Job
from .._engine.options import Engine, Selection
from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, require_data
from .._stats.strata import make_strata
from .._utils.messages import warn
from .options import Preparation

_DEFAULT_OVERLAP = 20


def scoring_job(
    matrix: BinaryMatrix,
    preparation: Preparation,
    selection: Selection,
    engine: Engine,
    whole: BinaryMatrix | None = None,
) -> Job:
    """If ``matrix`` has only some features of ``whole``, depth counts them all."""
    require_data(*matrix.shape)
    strata = None
    if preparation.condition_on is not None:
        depth = bits_of(whole or matrix).depth
        strata = make_strata(preparation.condition_on, matrix.obs, depth, preparation.condition_bins)
    return Job(matrix, selection, engine, strata)


def network_job(
    matrix: BinaryMatrix,
    preparation: Preparation,
    selection: Selection,
    engine: Engine,
    whole: BinaryMatrix | None = None,
) -> Job:
    """A job with the defaults that networks add."""
    n_samples, variants = matrix.shape[0], genome.are_variants(matrix.var)
    if selection.min_overlap is None:
        selection = replace(selection, min_overlap=min(_DEFAULT_OVERLAP, (n_samples + 1) // 2))
    elif selection.min_overlap > n_samples:
        raise ValueError(
            f"`min_overlap` is {selection.min_overlap:,}, but there are only {n_samples:,} samples. Lower it."
        )
    if variants and selection.min_distance is None:  # alleles of one site exclude each other by construction
        selection = replace(selection, min_distance=1)
    job = scoring_job(matrix, preparation, selection, engine, whole)
    if job.strata is None and not variants and _depth_confounds(job, whole or matrix):
        warn(
            "Samples differ widely in how many features they have, which links any two features that are seen "
            'in the rich ones. Set `condition_on="depth"` to remove that.'
        )
    return job


def _depth_confounds(job: Job, whole: BinaryMatrix) -> bool:
    """Depth correlates two features by up to its squared variation; tests see 2 / sqrt(n) of that."""
    n_samples, n_features = job.matrix.shape
    if n_features < 100:  # among a few features, real association varies the depth too
        return False
    depth = bits_of(whole).depth()
    share = job.scorer.state_counts[1:].sum(axis=0) / n_samples
    beyond_chance = (depth.var() - (share * (1 - share)).sum()) / max(depth.mean(), 1) ** 2
    return bool(beyond_chance > max(0.15**2, 2 / np.sqrt(n_samples)))
