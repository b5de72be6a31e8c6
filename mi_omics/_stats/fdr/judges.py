"""What a search asks of a test, and the answers of the test of association."""

from abc import ABC, abstractmethod

import numpy as np

from ..._backends.base import Backend
from ..._scan.scorer import Scorer
from ..._utils.arrays import Array, Scratch
from ..exact.tester import Null, Tester
from ..measures import pair_measures, pair_scores
from .screen import promising_pairs


class Judge(ABC):
    """A test of any pair of one matrix. All p-values are natural logarithms."""

    scorer: Scorer
    varies: Array
    """Whether each feature varies enough for its pairs to count as tests."""
    pairs_at_once: int

    @abstractmethod
    def can_pass(self, log_limit: float) -> Array:
        """For each feature, False only if none of its pairs reaches the limit."""

    @abstractmethod
    def promising(
        self, rows: Array, columns: Array, log_limit: float, backend: Backend, scratch: Scratch
    ) -> tuple[Array, Array]:
        """The places in ``rows`` and ``columns`` of the pairs that may reach the limit."""

    @abstractmethod
    def log_pvalues(self, source: Array, target: Array, log_limit: float = 0.0) -> Array:
        """A pair that is above the limit may get 0."""

    @abstractmethod
    def lower_bounds(self, source: Array, target: Array) -> Array: ...

    def upper_bounds(self, source: Array, target: Array, log_limit: float) -> Array:
        return self.log_pvalues(source, target, log_limit)

    @abstractmethod
    def scores(self, source: Array, target: Array) -> Array:
        """The float32 by which ``top_k`` and ``min_mi`` choose, or 0 for a pair that the options rule out."""

    @abstractmethod
    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        """The columns of an edge before its test."""


class Association(Judge):
    """The judge of whether two features are independent within strata."""

    def __init__(self, scorer: Scorer, null: Null) -> None:
        self.scorer, self.tester = scorer, Tester(scorer, null)
        self.varies, self.pairs_at_once = scorer.rarity > 0, self.tester.pairs_at_once

    def can_pass(self, log_limit: float) -> Array:
        """No p-value is below one over the number of a feature's arrangements."""
        scorer, logs = self.scorer, self.tester.log_factorials
        able, sizes = self.varies.copy(), np.diff(scorer.bounds)
        rare = np.flatnonzero(able & (scorer.rarity < 8))  # for the others it is not worth asking
        counts = scorer.ones_by_feature[:, rare].astype(np.int64)
        log_arrangements = (logs[sizes] - logs[sizes - counts.sum(axis=0)] - logs[counts].sum(axis=0)).sum(axis=1)
        able[rare] = log_arrangements >= -log_limit - 1e-6
        return able

    def promising(
        self, rows: Array, columns: Array, log_limit: float, backend: Backend, scratch: Scratch
    ) -> tuple[Array, Array]:
        return promising_pairs(self.tester, rows, columns, log_limit, backend, scratch)

    def log_pvalues(self, source: Array, target: Array, log_limit: float = 0.0) -> Array:
        return self.tester.log_pvalues(source, target, log_limit)

    def lower_bounds(self, source: Array, target: Array) -> Array:
        return self.tester.lower_bounds(source, target)

    def upper_bounds(self, source: Array, target: Array, log_limit: float) -> Array:
        return self.tester.upper_bounds(source, target, log_limit)

    def scores(self, source: Array, target: Array) -> Array:
        return pair_scores(self.scorer, source, target)

    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        return pair_measures(self.scorer, source, target)
