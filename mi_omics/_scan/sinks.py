"""The scan, and what it may keep by MI: a full matrix, or the strongest pairs. ``search.py`` keeps them by p."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from .._backends.base import Backend
from .._kernels.transposing import copy_transposed
from .._utils.arrays import Array, Scratch, paged_empty
from .._utils.messages import progress
from .._utils.resources import format_size
from .._utils.threads import for_each
from .edges import Edges
from .layout import Layout, Tile
from .plan import Plan
from .scorer import Scorer
from .shortlists import Shortlists


class Sink(ABC):
    """What examines the tiles of a scan, and keeps what it wants of them.

    Merging the results for parts of the pairs gives exactly the result for all. Making a sink costs nothing: it takes
    its memory in ``open``, once a plan has found room for ``held``.
    """

    ends_first = False
    """Whether it gains from meeting good pairs early. See ``Layout.tiles``."""
    fix = "Keep fewer pairs with a low `top_k` or with `min_mi`"
    """How to need less memory."""

    def __init__(self, scorer: Scorer, layout: Layout) -> None:
        self.scorer, self.layout = scorer, layout

    def tile_bytes(self) -> int:
        """The most that it takes for each pair of a tile."""
        return self.scorer.bytes_per_pair()

    @abstractmethod
    def held(self) -> dict[str, int]:
        """The bytes that it is known to need, by name."""

    @abstractmethod
    def open(self, room: int) -> None:
        """``room`` is the most bytes that it may hold."""

    @abstractmethod
    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        """Take one tile, on any thread."""

    @abstractmethod
    def partial(self, features: Array) -> Partial:
        """What it has kept, for a sink of a larger matrix in which its features have these ascending numbers."""

    @abstractmethod
    def merge(self, partial: Partial) -> None:
        """Take the result for other pairs than any taken so far."""


Partial = Mapping[str, Array]
"""A sink's result for some of the pairs, as a worker returns it and a shard stores it."""
AnySink = TypeVar("AnySink", bound=Sink)
MakeSink = Callable[[Scorer, Layout], AnySink]
"""Gives a sink with its options. It is small, so that a worker can be sent it."""


def scan(sink: Sink, backend: Backend, plan: Plan) -> None:
    """The unit of work: hand the tiles of a sink's layout to it."""
    layout, scratch = sink.layout, Scratch()

    def work(tile: Tile) -> None:
        sink.examine(tile, backend, scratch)
        advance(tile.area)

    with progress("Scoring", layout.area(plan.height), "pairs") as advance, backend.running(plan.threads) as threads:
        for_each(work, layout.tiles(plan.height, plan.width, ends_first=sink.ends_first), threads)


class FullMatrix(Sink):
    """The sink that keeps every score, in a symmetric matrix. Its layout has the features in their own order."""

    fix = "Keep fewer pairs with `top_k` or `min_mi`"

    def held(self) -> dict[str, int]:
        size = len(self.layout.order)
        return {f"the full {size:,} x {size:,} matrix": 4 * size**2}

    def open(self, room: int) -> None:
        self.matrix = paged_empty((len(self.layout.order), len(self.layout.order)), np.float32)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        rows, columns = self.layout.order[tile.rows], self.layout.order[tile.columns]
        self.scorer.score(rows, columns, backend, scratch, self.matrix[tile.rows], int(tile.columns.start))
        values, corner = self.matrix.view(np.uint32), (int(tile.rows.start), int(tile.columns.start))
        copy_transposed(values, corner, (len(rows), len(columns)), values, corner[::-1])

    def partial(self, features: Array) -> Partial:
        sides = self.layout.rows, slice(self.layout.first_column, len(features))
        return {"corner": features[[side.start for side in sides]], "scores": self.matrix[sides].copy()}

    def merge(self, partial: Partial) -> None:
        (top, left), scores = partial["corner"], partial["scores"]
        rows, columns = slice(top, top + scores.shape[0]), slice(left, left + scores.shape[1])
        self.matrix[rows, columns], self.matrix[columns, rows] = scores, scores.T


class StrongestPairs(Sink):
    """The sink that keeps the pairs with at least ``min_mi``: all of them, or with ``top_k`` each feature's best.

    ``bytes_per_pair`` is what the caller needs for each. Without ``top_k``, it stops once they outgrow its room.
    """

    def __init__(
        self, scorer: Scorer, layout: Layout, top_k: int | None, min_mi: float | None, bytes_per_pair: int
    ) -> None:
        super().__init__(scorer, layout)
        self.top_k, self.min_mi, self.bytes_per_pair = top_k, min_mi, bytes_per_pair
        self.ends_first = top_k is not None
        self._parts: list[Edges] = []
        self._n_pairs = 0
        self._lock = threading.Lock()

    def held(self) -> dict[str, int]:
        n_pairs = int(self.layout.row_lengths().sum())
        if self.top_k is None:
            return {} if self.min_mi else {f"all {n_pairs:,} pairs": self.bytes_per_pair * n_pairs}
        kept = min(self.layout.n_queries * self.top_k, n_pairs)
        return {f"`top_k` of {self.top_k:,}": Shortlists.size(self.layout, self.top_k) + self.bytes_per_pair * kept}

    def open(self, room: int) -> None:
        self._room, self._best = room, Shortlists(self.layout, self.top_k, self.min_mi)

    def examine(self, tile: Tile, backend: Backend, scratch: Scratch) -> None:
        order = self.layout.order
        rows, columns = order[tile.rows], order[tile.columns]
        cutoffs = self._best.cutoffs[tile.rows], self._best.cutoffs[tile.columns]
        if self.scorer.ceiling(rows, columns) < min(cutoffs[0].min(), cutoffs[1].min()):
            return
        for found in self.scorer.candidates(rows, columns, cutoffs, backend, scratch):
            i, j, scores = self.layout.placed(tile, found, least=1)
            if self.top_k is not None:
                self._best.offer_at(i, j, scores.view(np.float32))
            elif len(i):
                self._hold(Edges.between(order[i], order[j], scores.view(np.float32)))

    def partial(self, features: Array) -> Partial:
        return self.edges().renumbered(features).in_order().arrays()

    def merge(self, partial: Partial) -> None:
        edges = Edges.from_arrays(partial)
        if self.top_k is None:
            self._hold(edges)
        else:
            self._best.offer(edges, edges.score)

    def edges(self) -> Edges:
        """In no order."""
        return Edges.concatenate(self._parts) if self.top_k is None else self._best.chosen()

    def _hold(self, edges: Edges) -> None:
        with self._lock:
            self._n_pairs += len(edges)
            if self._n_pairs * self.bytes_per_pair > self._room:
                raise MemoryError(
                    f"At least {self._n_pairs:,} pairs pass `min_mi`, which is too many for the "
                    f"{format_size(self._room)} of memory left. Raise `min_mi`, set `top_k`, or raise `max_memory`."
                )
            self._parts.append(edges)
