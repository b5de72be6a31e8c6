"""What a scan asks of the test of a pair."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..._utils.arrays import Array
from ..margins import Counted, Margins


class Screened(NamedTuple):
    """Some samples, in which a pair is a candidate if the p-value of its association may reach a power of the limit."""

    margins: Margins
    cuts: Sequence[Counted]
    """For each way to divide the states in two, the samples on one side."""
    power: float


class PairTest(ABC):
    """A test of any listed pairs of one matrix. All p-values are natural logarithms."""

    margins: Margins
    varies: Array
    """Whether each feature varies enough for its pairs to count as tests."""
    pairs_at_once: int
    """Enough to repay a call, and few enough to share among threads and to notice Ctrl-C."""
    most_exact: int
    """How many significant pairs it can test exactly in a few seconds."""

    @abstractmethod
    def can_pass(self, log_limit: float) -> Array:
        """For each feature, False only if none of its pairs reaches the limit."""

    @abstractmethod
    def screened(self) -> list[Screened]:
        """A pair can reach a limit only if it is a candidate in one of these."""

    @abstractmethod
    def log_pvalues(self, source: Array, target: Array) -> Array:
        """The exact values."""

    @abstractmethod
    def estimates(
        self, source: Array, target: Array, log_limit: float, both: Array | None = None
    ) -> tuple[Array, Array]:
        """Quick values, and the most that each is off. An error of 0 marks an exact one.

        A pair that is far above the limit may get p = 1, and so does one that ``sign`` or ``min_overlap`` rules out.
        ``both`` has the samples in which both features are present, if the screen has counted them.
        """

    @abstractmethod
    def scores(self, source: Array, target: Array) -> Array:
        """The float32 MI by which ``top_k`` and ``min_mi`` choose, or 0 for a pair that the options rule out."""

    @abstractmethod
    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        """The columns of an edge before its test."""


MakeTest = Callable[[Margins], PairTest]
"""Gives the test of a matrix, here or for some of its features on a worker."""
