"""What a scan keeps: a full matrix, each feature's best partners, or all pairs above a threshold."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._backends.base import Backend
from .._kernels import shortlists
from .._kernels.tiles import copy_transposed, place_pairs
from .._utils.arrays import Array, Scratch, aligned_zeros, paged_empty
from .._utils.resources import format_size
from .layout import Layout, Tile
from .pairs import Pairs
from .scorer import Scorer

Partial = TypeVar("Partial")
AnySink = TypeVar("AnySink", bound="Sink[Any]")


class Sink(ABC, Generic[Partial]):
    """What examines the tiles of a scan, and keeps what it wants of them.

    Merging the results for parts of the pairs gives exactly the result for all.
    """

    ends_first = False
    """Whether it gains from meeting good pairs early. See ``Layout.tiles``."""

    def __init__(self, scorer: Scorer, layout: Layout) -> None:
        self.scorer, self.layout = scorer, layout

    @abstractmethod
    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        """Take one tile, on any thread."""

    @abstractmethod
    def partial(self, features: Array) -> Partial:
        """What it has kept, for a sink of a larger matrix in which its features have these ascending numbers."""

    @abstractmethod
    def merge(self, partial: Partial) -> None:
        """Take the result for other pairs than any taken so far."""


class Goal(ABC, Generic[AnySink]):
    """What a scan is to keep. It is small, so that a worker can be sent it and make the same kind of sink."""

    fix = "Keep fewer pairs with a low `top_k` or with `min_mi`"

    def tile_bytes(self, scorer: Scorer) -> int:
        """The most that its sink takes for each pair of a tile."""
        return scorer.bytes_per_pair()

    @abstractmethod
    def held(self, scorer: Scorer, layout: Layout) -> dict[str, int]:
        """The bytes that its sink is known to need, by name."""

    @abstractmethod
    def sink(self, scorer: Scorer, layout: Layout, room: int) -> AnySink:
        """``room`` is the most bytes that it may hold."""


class AllScores(Goal["FullMatrix"]):
    """The goal of keeping every score."""

    fix = "Keep fewer pairs with `top_k` or `min_mi`"

    def held(self, scorer: Scorer, layout: Layout) -> dict[str, int]:
        size = len(layout.order)
        return {f"the full {size:,} x {size:,} matrix": 4 * size**2}

    def sink(self, scorer: Scorer, layout: Layout, room: int) -> FullMatrix:
        return FullMatrix(scorer, layout)


@dataclass(frozen=True)
class BestPairs(Goal["PairSink"]):
    """The goal of keeping pairs by their MI. ``bytes_per_pair`` is what the caller needs for each."""

    top_k: int | None
    min_mi: float | None
    bytes_per_pair: int

    def held(self, scorer: Scorer, layout: Layout) -> dict[str, int]:
        n_pairs = int(layout.row_lengths().sum())
        if self.top_k is None:
            return {} if self.min_mi else {f"all {n_pairs:,} pairs": self.bytes_per_pair * n_pairs}
        k = min(self.top_k, len(layout.order))
        kept = min(layout.n_queries * k, n_pairs)
        return {f"`top_k` of {self.top_k:,}": TopK.size(layout.n_queries, k) + self.bytes_per_pair * kept}

    def sink(self, scorer: Scorer, layout: Layout, room: int) -> PairSink:
        if self.top_k is None:
            return AboveThreshold(scorer, layout, self.min_mi, room, self.bytes_per_pair)
        return TopK(scorer, layout, self.top_k, self.min_mi)


class FullMatrix(Sink[tuple[Tile, Array]]):
    """The sink that keeps every score, in a symmetric matrix. Its layout has the features in their own order."""

    def __init__(self, scorer: Scorer, layout: Layout) -> None:
        super().__init__(scorer, layout)
        self.matrix = paged_empty((len(layout.order), len(layout.order)), np.float32)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        rows, columns = self.layout.order[tile.rows], self.layout.order[tile.columns]
        self.scorer.score(rows, columns, backend, scratch, self.matrix[tile.rows], int(tile.columns.start))
        values, corner = self.matrix.view(np.uint32), (int(tile.rows.start), int(tile.columns.start))
        copy_transposed(values, corner, (len(rows), len(columns)), values, corner[::-1])

    def partial(self, features: Array) -> tuple[Tile, Array]:
        sides = self.layout.rows, slice(self.layout.first_column, len(features))
        return Tile(*(slice(features[s.start], features[s.stop - 1] + 1) for s in sides)), self.matrix[sides].copy()

    def merge(self, partial: tuple[Tile, Array]) -> None:
        tile, scores = partial
        self.matrix[tile.rows, tile.columns], self.matrix[tile.columns, tile.rows] = scores, scores.T


class PairSink(Sink[Pairs]):
    """A sink that keeps some pairs by their MI."""

    def __init__(self, scorer: Scorer, layout: Layout, min_mi: float | None) -> None:
        super().__init__(scorer, layout)
        self.order = layout.order
        least = max(np.float32(min_mi or 0), np.finfo(np.float32).tiny)  # MI 0 is never kept
        self.cutoffs = np.full(len(layout.order), least, np.float32)
        """By position, the least MI that each feature could still keep."""
        self.cutoffs[layout.n_queries :] = np.inf
        window = layout.window
        self._reach = (window.places[self.order], window.nearest, window.farthest) if window else (None, 0, 0)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        rows, columns = self.order[tile.rows], self.order[tile.columns]
        cutoffs = self.cutoffs[tile.rows], self.cutoffs[tile.columns]
        if self.scorer.ceiling(rows, columns) < min(cutoffs[0].min(), cutoffs[1].min()):
            return
        for found in self.scorer.promising(rows, columns, cutoffs, backend, scratch):
            i, j, scores = found[:, : place_pairs(*found, tile.rows.start, tile.columns.start, *self._reach)]
            for rule in self.layout.rules:
                admitted = rule.admits(self.order[i], self.order[j])
                i, j, scores = i[admitted], j[admitted], scores[admitted]
            self.add(i, j, scores.view(np.float32))

    def partial(self, features: Array) -> Pairs:
        source, target, score = self.pairs()
        return Pairs.between(features[source], features[target], score)

    @abstractmethod
    def add(self, i: Array, j: Array, scores: Array) -> None:
        """Take pairs that reach a cutoff, as int32 positions."""

    @abstractmethod
    def pairs(self) -> Pairs: ...


class TopK(PairSink):
    """The sink that keeps each feature's best partners."""

    ends_first = True

    def __init__(self, scorer: Scorer, layout: Layout, top_k: int, min_mi: float | None) -> None:
        super().__init__(scorer, layout, min_mi)
        k = max(min(int(top_k), len(self.order) - 1), 1)
        self.position = np.zeros(self.order.max(initial=0) + 1, np.int32)
        self.position[self.order] = np.arange(len(self.order))
        entries = np.empty((layout.n_queries, shortlists.capacity(k)), np.int64)
        states = aligned_zeros((layout.n_queries, 4), np.int64)
        self._lists = shortlists.Shortlists(k, entries, states, self.cutoffs.view(np.int32), self.order)

    @staticmethod
    def size(n_queries: int, top_k: int) -> int:
        """In bytes, with the pairs that it gives."""
        return n_queries * (8 * shortlists.capacity(top_k) + 32 + 12 * top_k)

    def add(self, i: Array, j: Array, scores: Array) -> None:
        shortlists.offer_pairs(self._lists, i, j, scores.view(np.int32))

    def merge(self, pairs: Pairs) -> None:
        self.add(self.position[pairs.source], self.position[pairs.target], np.array(pairs.score))

    def reaches_a_cutoff(self, pairs: Pairs) -> Array:
        """Whether either feature of each pair could keep it."""
        return pairs.score >= np.minimum(*(self.cutoffs[self.position[end]] for end in pairs[:2]))

    def settle(self) -> None:
        """Raise the cutoffs as far as the pairs so far allow. No thread may be adding any."""
        shortlists.settle(self._lists)

    def pairs(self) -> Pairs:
        self.settle()
        source, target, scores = np.empty((3, len(self._lists.entries) * self._lists.k), np.int32)
        n_pairs = shortlists.list_pairs(self._lists, self.position, source, target, scores)
        return Pairs(source[:n_pairs], target[:n_pairs], scores[:n_pairs].view(np.float32))


class AboveThreshold(PairSink):
    """The sink that keeps all pairs with enough MI. It stops once they outgrow ``room`` bytes."""

    def __init__(self, scorer: Scorer, layout: Layout, min_mi: float | None, room: int, bytes_per_pair: int) -> None:
        super().__init__(scorer, layout, min_mi)
        self.room, self.bytes_per_pair = room, bytes_per_pair
        self._parts: list[Pairs] = []
        self._n_pairs = 0
        self._lock = threading.Lock()

    def add(self, i: Array, j: Array, scores: Array) -> None:
        if len(i):
            self.merge(Pairs.between(self.order[i], self.order[j], scores))

    def merge(self, pairs: Pairs) -> None:
        with self._lock:
            self._n_pairs += len(pairs.score)
            if self._n_pairs * self.bytes_per_pair > self.room:
                raise MemoryError(
                    f"At least {self._n_pairs:,} pairs pass `min_mi`, which is too many for the "
                    f"{format_size(self.room)} of memory left. Raise `min_mi`, set `top_k`, or raise `max_memory`."
                )
            self._parts.append(pairs)

    def pairs(self) -> Pairs:
        return Pairs.concatenate(self._parts)
