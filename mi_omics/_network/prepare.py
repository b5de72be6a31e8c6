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
_FEWEST_SAMPLES = 7  # with fewer, no table has a p-value of 0.05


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
        strata = make_strata(preparation.condition_on, matrix.obs, bits_of(whole or matrix), preparation.condition_bins)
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
    if cause := _why_meaningless(job):
        warn(cause)
    elif job.strata is None and not variants and _depth_confounds(job, whole or matrix):
        warn(
            "Samples differ widely in how many features they have, which links any two features that are seen "
            'in the rich ones. Set `condition_on="depth"` to remove that.'
        )
    return job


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
        return (
            "No pair can be examined: no two features that vary are within the allowed distances. "
            "Lower `min_distance` (variants at one position need 0), or raise `max_distance`."
        )
    if n_samples < _FEWEST_SAMPLES:
        return (
            f"There are only {n_samples} samples, too few for any pair to be significant: features agree by chance, "
            "so a high MI means nothing. Association is measured across a cohort; add its other samples."
        )
    return None


def _depth_confounds(job: Job, whole: BinaryMatrix) -> bool:
    """Depth correlates two features by up to its squared variation; tests see 2 / sqrt(n) of that."""
    n_samples, n_features = job.matrix.shape
    if n_features < 100:  # among a few features, real association varies the depth too
        return False
    depth = bits_of(whole).depth()
    share = job.scorer.state_counts[1:].sum(axis=0) / n_samples
    beyond_chance = (depth.var() - (share * (1 - share)).sum()) / max(depth.mean(), 1) ** 2
    return bool(beyond_chance > max(0.15**2, 2 / np.sqrt(n_samples)))
