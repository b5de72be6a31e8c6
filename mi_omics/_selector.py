"""Feature selection for scikit-learn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._matrix.encoders import Thresholds
from ._matrix.packing import pack
from ._stats.margins import Margins
from ._stats.measures import pair_measures
from ._stats.traits import class_information, read_classes
from ._utils import resources
from ._utils.arrays import Array
from ._utils.checks import check_choice, check_whole

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from sklearn.utils import Tags

    from ._utils.types import Values

_FIRST_BATCH = 64
_TIE = 1e-12


class MutualInfoSelector(SelectorMixin, BaseEstimator):
    """Select features by their exact mutual information with a target, as a scikit-learn transformer.

    A feature is present where its value is above 0, and NaN is missing. The target holds classes, or
    measurements, which are cut into four quantile bins. The values that ``transform`` passes on are unchanged.

    Parameters
    ----------
    k
        The number of features to keep, or all if there are fewer.
    criterion
        ``"mi"`` takes those with the most MI. ``"mrmr"`` takes one at a time, each with the most MI with the
        target less its mean MI with those already taken. Ties go to the first, and constant features come last.
    n_jobs
        Threads. By default, one for each CPU that the process may use.

    Attributes
    ----------
    scores_
        Each feature's MI with the target, in bits.
    selected_
        The positions of the kept features, in the order in which they were taken.
    redundancy_
        Each of those features' mean MI with the ones taken before it.

    Examples
    --------
    >>> X = [[1, 1, 0], [1, 1, 1], [1, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]
    >>> MutualInfoSelector(k=2).fit(X, [1, 1, 1, 1, 0, 0]).selected_
    array([0, 2])
    """

    __module__ = "mi_omics"  # so that pickles name no private module

    def __init__(self, k: int = 10, *, criterion: Literal["mrmr", "mi"] = "mrmr", n_jobs: int | None = None) -> None:
        self.k, self.criterion, self.n_jobs = k, criterion, n_jobs

    def fit(self, X: Values, y: ArrayLike) -> Self:
        """Choose the features of the samples x features matrix ``X``, dense or sparse."""
        check_whole("k", self.k, least=1)
        check_choice("criterion", self.criterion, ("mrmr", "mi"))
        values, y = validate_data(self, X, y, accept_sparse=["csr", "csc"], ensure_all_finite="allow-nan")
        with resources.limited(self.n_jobs):
            bits = pack(values, Thresholds([0]))
            self.scores_ = class_information(bits, read_classes("y", pd.Series(y).infer_objects()).codes, None)
            margins = Margins(bits, np.array([0, bits.n_samples]))
            self.selected_, self.redundancy_ = _greedy(
                margins, self.scores_, min(self.k, bits.n_features), weight=float(self.criterion == "mrmr")
            )
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.selected_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _greedy(margins: Margins, relevance: Array, k: int, weight: float) -> tuple[Array, Array]:
    """Take features by relevance less ``weight`` times redundancy. Give them, and their redundancies.

    A feature's summed MI with those taken only grows, so a stale sum overrates it. Only the features that then
    still lead need their sums brought up to date.
    """
    merit = np.where(margins.rarity > 0, relevance, -64.0)  # below any that varies
    sums, n_summed = np.zeros(len(merit)), np.zeros(len(merit), np.int64)
    taken, redundancy = np.empty(k, np.int64), np.empty(k)
    for step in range(k):
        batch = _FIRST_BATCH if weight else 1
        while True:
            ceiling = merit - weight / max(step, 1) * sums
            best = int(np.argmax(ceiling >= ceiling.max() - _TIE))
            if n_summed[best] == step:
                break
            leading = np.append(np.argpartition(-ceiling, min(batch, len(merit)) - 1)[: batch - 1], best)
            leading = np.unique(leading[np.isfinite(merit[leading])])
            row, column = np.nonzero(np.arange(step) >= n_summed[leading, None])
            sums[leading] += np.bincount(row, pair_measures(margins, leading[row], taken[column])["mi"], len(leading))
            n_summed[leading], batch = step, 4 * batch
        taken[step], redundancy[step], merit[best] = best, sums[best] / max(step, 1), -np.inf
    return taken, redundancy
