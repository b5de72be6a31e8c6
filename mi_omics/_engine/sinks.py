"""Where scored tiles go: a full matrix, each feature's best partners, or all pairs above a threshold."""

import threading
from abc import ABC, abstractmethod

import numpy as np

from .._kernels import shortlists
from .._kernels.tiles import copy_transposed
from .._utils.arrays import Array, Scratch, aligned_zeros
from .._utils.resources import format_size
from .layout import Layout, Tile
from .pairs import Pairs


class Sink(ABC):
    """What takes the scored tiles of a scan."""

    cutoffs: Array | None = None
    """By position, the least float32 MI of interest to each feature. None if every score is wanted."""

    has_rising_cutoffs = False

    wants_diagonal = False
    """Otherwise a tile arrives with 0 on and below the diagonal of the whole matrix."""

    @abstractmethod
    def add(self, tile: Tile, scores: Array, scratch: Scratch) -> None:
        """Take a tile's scores, on any thread."""


class FullMatrix(Sink):
    """The sink that keeps every score, in a symmetric matrix."""

    wants_diagonal = True

    def __init__(self, n_features: int) -> None:
        self.matrix = np.empty((n_features, n_features), np.float32)

    def add(self, tile: Tile, scores: Array, scratch: Scratch) -> None:
        width = tile.columns.stop - tile.columns.start
        self.matrix[tile] = scores[:, :width]
        copy_transposed(scores.view(np.uint32), width, self.matrix.view(np.uint32), tile.columns.start, tile.rows.start)


class PairSink(Sink):
    """A sink that keeps some pairs. Merging its results for parts of the pairs gives the result for all."""

    cutoffs: Array

    def __init__(self, layout: Layout, min_mi: float | None) -> None:
        self.order = layout.order
        least = max(np.float32(min_mi or 0), np.finfo(np.float32).tiny)  # MI 0 is never kept
        self.cutoffs = np.full(len(layout.order), least, np.float32)
        self.cutoffs[layout.n_queries :] = np.inf

    @abstractmethod
    def merge(self, pairs: Pairs) -> None:
        """Take the result for other pairs than any taken so far."""

    @abstractmethod
    def pairs(self) -> Pairs: ...


class TopK(PairSink):
    """The sink that keeps each feature's best partners."""

    has_rising_cutoffs = True

    def __init__(self, layout: Layout, top_k: int, min_mi: float | None) -> None:
        super().__init__(layout, min_mi)
        k = max(min(int(top_k), len(self.order) - 1), 1)
        self.position = np.zeros(self.order.max(initial=0) + 1, np.int64)
        self.position[self.order] = np.arange(len(self.order))
        entries = np.empty((layout.n_queries, shortlists.capacity(k)), np.int64)
        states = aligned_zeros((layout.n_queries, 4), np.int64)
        self._lists = shortlists.Shortlists(k, entries, states, self.cutoffs.view(np.int32), self.order)

    @staticmethod
    def size(n_queries: int, top_k: int) -> int:
        """In bytes, with the pairs that it gives."""
        return n_queries * (8 * shortlists.capacity(top_k) + 32 + 12 * top_k)

    def add(self, tile: Tile, scores: Array, scratch: Scratch) -> None:
        rows, columns = tile
        flags = scratch("flags", (scores.shape[1],), np.uint8)
        width = columns.stop - columns.start
        shortlists.offer_tile(self._lists, scores.view(np.int32), rows.start, columns.start, width, flags)

    def merge(self, pairs: Pairs) -> None:
        i, j = self.position[pairs.source], self.position[pairs.target]
        shortlists.offer_pairs(self._lists, i, j, pairs.score.view(np.int32))

    def pairs(self) -> Pairs:
        source, target, scores = np.empty((3, len(self._lists.entries) * self._lists.k), np.int32)
        n_pairs = shortlists.list_pairs(self._lists, self.position, source, target, scores)
        return Pairs(source[:n_pairs], target[:n_pairs], scores[:n_pairs].view(np.float32))


class AboveThreshold(PairSink):
    """The sink that keeps all pairs with enough MI. It stops once they outgrow ``room`` bytes."""

    def __init__(self, layout: Layout, min_mi: float | None, room: int, bytes_per_pair: int) -> None:
        super().__init__(layout, min_mi)
        self.room, self.bytes_per_pair = room, bytes_per_pair
        self._parts: list[Pairs] = []
        self._n_pairs = 0
        self._lock = threading.Lock()

    def add(self, tile: Tile, scores: Array, scratch: Scratch) -> None:
        width = tile.columns.stop - tile.columns.start
        i, j = np.divmod(np.flatnonzero(scores[:, :width] >= self.cutoffs[tile.rows.start]), width)
        if len(i):
            self.merge(Pairs.between(self.order[tile.rows][i], self.order[tile.columns][j], scores[i, j]))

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


def pair_sink(layout: Layout, top_k: int | None, min_mi: float | None, room: int, bytes_per_pair: int) -> PairSink:
    return AboveThreshold(layout, min_mi, room, bytes_per_pair) if top_k is None else TopK(layout, top_k, min_mi)
