"""The CLR score: how far a pair stands out from the MI that each of its features has with all the others.

The context likelihood of relatedness of Faith et al. (2007), PLoS Biology 5:e8, doi:10.1371/journal.pbio.0050008.
"""

import numpy as np

from .._kernels.jit import kernel
from .._scan.layout import Layout
from .._scan.scorer import Scorer
from .._utils.arrays import Array, Scratch
from .._utils.messages import progress
from .._utils.threads import for_spans, spans
from .job import Job


def background(job: Job, features: Array) -> Array:
    """``[feature, 2]``: the mean and the deviation of MI with every other varying feature, of either sign."""
    scorer = Scorer(job.scorer.bits, job.scorer.bounds, min_overlap=job.scorer.min_overlap)
    others = np.flatnonzero(scorer.rarity)
    plan = job.plan(Layout.natural(others), scorer.bytes_per_pair(), {}, "Leave out `clr`")
    sums, scratch = np.zeros((len(features), 2)), Scratch()

    def add_rows(span: slice) -> None:
        rows = features[span]
        for piece in spans(0, len(others), plan.width):
            scores = scorer.score(rows, others[piece], job.backend, scratch)
            _add_in_order(scores, rows, others[piece], sums[span])
            advance(len(rows) * len(others[piece]))

    with (
        progress("Background", len(features) * len(others), "pairs") as advance,
        job.backend.running(plan.threads) as n,
    ):
        for_spans(add_rows, len(features), plan.height, n)
    mean, mean_square = (sums / max(len(others) - 1, 1)).T
    return np.column_stack([mean, np.sqrt((mean_square - mean**2).clip(0))])


@kernel
def _add_in_order(scores: Array, rows: Array, columns: Array, sums: Array) -> None:
    """Add ``scores[row, column]`` and their squares to ``sums[row, 2]``, in an order that no tiling changes."""
    for i in range(len(rows)):
        total, squares = sums[i, 0], sums[i, 1]
        for j in range(len(columns)):
            score = np.float64(scores[i, j]) if columns[j] != rows[i] else 0.0
            total += score
            squares += score * score
        sums[i, 0], sums[i, 1] = total, squares


def clr_scores(mi: Array, source_background: Array, target_background: Array) -> Array:
    def z_score(mean: Array, deviation: Array) -> Array:
        flat = deviation <= 1e-6 * mean  # what is left is rounding
        return ((mi - mean) / np.where(flat, np.inf, deviation)).clip(0)

    return np.hypot(z_score(*source_background.T), z_score(*target_background.T))
