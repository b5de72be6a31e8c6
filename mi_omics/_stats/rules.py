"""Rules that admit only some pairs, before ``top_k`` chooses among them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class PairRule(ABC):
    """A rule that judges a pair from one row of data for each feature, so that a worker needs only its own rows."""

    rows: Array

    @abstractmethod
    def admits(self, a: Array, b: Array) -> Array:
        """A boolean for each pair of features."""


class Across(PairRule):
    """The rule that a pair has one feature from each of two groups."""

    def admits(self, a: Array, b: Array) -> Array:
        return self.rows[a] != self.rows[b]
