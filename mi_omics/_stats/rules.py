"""Rules that admit only some pairs, before ``top_k`` chooses among them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._kernels.jit import kernel
from .._matrix.genome import Window
from .._utils.arrays import Array, read_only


@dataclass(frozen=True, eq=False)
class PairRule(ABC):
    """A rule that judges a pair from one row of data for each feature, so that a worker needs only its own rows."""

    rows: Array

    @abstractmethod
    def admits(self, a: Array, b: Array) -> Array:
        """A boolean for each pair of features."""

    def n_refused(self, features: Array) -> int:
        """The pairs of these features that are no tests. Any others that it does not admit count as p = 1."""
        return 0


class Across(PairRule):
    """The rule that a pair has one feature from each of two groups."""

    def admits(self, a: Array, b: Array) -> Array:
        return self.rows[a] != self.rows[b]


@dataclass(frozen=True, eq=False)
class Apart(PairRule):
    """The rule that two features, each of which lies in several places, are nowhere nearer than ``nearest``.

    A row is the feature's own number. Its places are ``places[starts[row] : starts[row + 1]]``, in ascending order.
    """

    places: Array
    starts: Array
    nearest: int

    @classmethod
    def of(cls, places: Array, owners: Array, n_features: int, nearest: int) -> Self:
        starts = np.append(0, np.cumsum(np.bincount(owners, minlength=n_features)))
        ordered = places[np.lexsort((places, owners))].astype(np.int64)
        return cls(np.arange(n_features), read_only(ordered), read_only(starts), nearest)

    def gaps(self, a: Array, b: Array) -> Array:
        """The least distance between the places of each pair."""
        gaps = np.empty(len(a), np.int64)
        _least_gaps(self.places, self.starts, self.rows[a], self.rows[b], gaps)
        return gaps

    def admits(self, a: Array, b: Array) -> Array:
        return self.gaps(a, b) >= self.nearest

    def n_refused(self, features: Array) -> int:
        owners = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        members = np.flatnonzero(np.isin(owners, self.rows[features]))  # by owner
        order = members[np.argsort(self.places[members], kind="stable")]
        line, own = self.places[order], self.places[members]
        reach = np.searchsorted(line, own - self.nearest, side="right"), np.searchsorted(line, own + self.nearest)
        return _count_neighbours(owners[members], *reach, owners[order], np.full(len(self.starts), -1))


@dataclass(frozen=True, eq=False)
class Around(PairRule):
    """The rule that a pair is at a wanted distance the shorter way round its chromosome. It narrows a folded window.

    A row is the feature's place, its place in the folded window, and its chromosome's length.
    """

    nearest: int
    farthest: int

    def admits(self, a: Array, b: Array) -> Array:
        gap, turn = np.abs(self.rows[a, 0] - self.rows[b, 0]), self.rows[a, 2]
        gap = np.where(gap < turn, np.minimum(gap, turn - gap), gap)
        return (self.nearest <= gap) & (gap <= self.farthest)

    def n_refused(self, features: Array) -> int:
        line, folded, turn = self.rows[features[np.argsort(self.rows[features, 0])]].T

        def around(distance: int) -> int:
            """The pairs that are at most so far apart across the origin, and only there."""
            first = np.searchsorted(line, line + np.maximum(turn - distance, distance + 1))
            return int((np.searchsorted(line, line + turn) - first).clip(0).sum())

        everyone = np.arange(len(line))
        admitted = Window(line, self.nearest, self.farthest).count_pairs(everyone)
        admitted += around(self.farthest) - around(self.nearest - 1)
        return Window(folded, 0, self.farthest).count_pairs(everyone) - admitted


@dataclass(frozen=True, eq=False)
class Uncovered(PairRule):
    """The rule that neither variant lies within the other's deletion, where it cannot occur.

    A row is the variant's place and that of its last base. The window takes only the pairs from ``nearest`` apart.
    """

    nearest: int

    def admits(self, a: Array, b: Array) -> Array:
        start, end = self.rows[:, 0], self.rows[:, 1]
        return (start[a] > end[b]) | (start[b] > end[a])

    def n_refused(self, features: Array) -> int:
        start, end = self.rows[features].T
        line = np.sort(start)
        return int(
            (np.searchsorted(line, end, side="right") - np.searchsorted(line, start + self.nearest)).clip(0).sum()
        )


@kernel
def _least_gaps(places: Array, starts: Array, source: Array, target: Array, out: Array) -> None:
    """Walk through the ascending places of each pair, as in a merge. A feature without any is far from all."""
    for pair in range(len(source)):
        i, j, least = starts[source[pair]], starts[target[pair]], 1 << 62
        while i < starts[source[pair] + 1] and j < starts[target[pair] + 1]:
            least = min(least, abs(places[i] - places[j]))
            if places[i] < places[j]:
                i += 1
            else:
                j += 1
        out[pair] = least


@kernel
def _count_neighbours(owners: Array, firsts: Array, stops: Array, along: Array, last_met: Array) -> int:
    """The distinct pairs of owners with places near each other.

    ``along`` has the owners in the order of their places, and ``along[firsts[k] : stops[k]]`` those near place ``k``.
    """
    n_pairs = 0
    for k in range(len(owners)):
        for other in along[firsts[k] : stops[k]]:
            n_pairs += (other > owners[k]) & (last_met[other] != owners[k])
            last_met[other] = owners[k]
    return n_pairs
