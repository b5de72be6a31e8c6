"""What a network warns of before it is computed. Each function gives its warning, or None."""

import numpy as np

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of
from .._scan.job import Job
from .._stats.lineage.structure import is_structured
from .._stats.strata import DEPTH

_FEWEST_SAMPLES = 7  # with fewer, no table has a p-value of 0.05


def why_meaningless(job: Job) -> str | None:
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
            "Lower `min_distance` (variants at one position need 0), or raise `max_distance`."
        )
    if n_samples < _FEWEST_SAMPLES:
        return (
            f"There are only {n_samples} samples, too few for any pair to be significant: features agree by chance, "
            "so a high MI means nothing. Association is measured across a cohort; add its other samples."
        )
    return None


def confounder(job: Job, whole: BinaryMatrix) -> str | None:
    """``whole`` has all the features that depth counts."""
    variants = genome.are_variants(job.matrix.var)
    if job.strata is None or job.parameters()["condition_on"] == [DEPTH]:
        places = genome.places(job.matrix.var) if variants else None
        if is_structured(bits_of(job.matrix), job.scorer.state_counts, places):
            ancestry, tree = '`condition_on="ancestry"`', '`tree="infer"` or a `tree` of your own'
            fix = (
                f"{ancestry}, or for clonal isolates {tree}" if variants else f"{tree} for genomes, or else {ancestry}"
            )
            return (
                "The samples fall into related groups, which links any two features that differ between the groups. "
                f"Most edges may reflect only that. Set {ancestry if job.matrix.n_states > 2 else fix}."
            )
    if job.strata is None and not variants and _depth_confounds(job, whole):
        return (
            "Samples differ widely in how many features they have, which links any two features that are seen "
            'in the rich ones. Set `condition_on="depth"` to remove that.'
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
