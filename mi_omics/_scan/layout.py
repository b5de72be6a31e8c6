"""Which pairs to examine, and how they divide into tiles and shares."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._kernels.jit import kernel
from .._kernels.vector import drop_lowest_bit, lowest_bit
from .._matrix.genome import Window
from .._stats.rules import PairRule
from .._utils.arrays import Array
from .._utils.threads import spans

_END_WIDTH = 512


class Tile(NamedTuple):
    """A rectangle of pairs, as positions in a layout's order."""

    rows: slice
    columns: slice

    @property
    def area(self) -> int:
        return int((self.rows.stop - self.rows.start) * (self.columns.stop - self.columns.start))


@dataclass(frozen=True)
class Layout:
    """The pairs of positions ``i < j`` in ``order``, with ``i`` in ``rows`` and ``j`` from ``first_column`` on.

    Only the first ``n_queries`` positions choose their ``top_k`` partners: all of them, unless there is a ``query``.
    """

    order: Array
    rows: slice
    n_queries: int
    first_column: int = 0
    window: Window | None = None
    rules: Sequence[PairRule] = ()
    reach: Array | None = None
    """If set, row ``i`` has no partner from column ``reach[i]`` on."""

    @classmethod
    def natural(cls, features: Array) -> Self:
        return cls(features, slice(0, len(features)), len(features))

    @classmethod
    def for_selection(
        cls, rarity: Array, query: Array | None, window: Window | None, rules: Sequence[PairRule]
    ) -> Self:
        """Leave out constant features, and let the rarer feature of a pair be the row: rows cost per entry."""
        varying = np.flatnonzero(rarity)
        if query is None and window is not None and window.is_bounded:
            order = varying[np.argsort(window.places[varying], kind="stable")]
            reach = np.searchsorted(window.places[order], window.places[order] + window.farthest, side="right")
            return cls(order, slice(0, len(order)), len(order), window=window, rules=rules, reach=reach)
        is_query = np.ones(len(varying), bool) if query is None else np.isin(varying, query)
        order = varying[np.lexsort((rarity[varying], ~is_query))]
        n_queries = int(is_query.sum())
        return cls(order, slice(0, n_queries), n_queries, window=window, rules=rules)

    def columns_of(self, rows: slice) -> slice:
        stop = len(self.order) if self.reach is None else int(self.reach[rows.stop - 1])
        return slice(max(rows.start, self.first_column), stop)

    def row_lengths(self) -> Array:
        """The number of pairs in each row."""
        positions = np.arange(self.rows.start, self.rows.stop)
        stops = len(self.order) if self.reach is None else self.reach[positions]
        return (stops - np.maximum(positions + 1, self.first_column)).clip(0)

    def placed(self, tile: Tile, found: Array, least: int) -> Array:
        """Of a tile's ``int32[3, pair]`` of rows, columns and values: ours with at least that value, as positions."""
        reach = (self._places, self.window.nearest, self.window.farthest) if self.window else (None, 0, 0)
        found = found[:, : _place_pairs(*found, least, tile.rows.start, tile.columns.start, *reach)]
        for rule in self.rules:
            found = found.compress(rule.admits(self.order[found[0]], self.order[found[1]]), axis=1)
        return found

    @cached_property
    def _places(self) -> Array | None:
        return None if self.window is None else self.window.places[self.order]

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Random pairs, as two arrays of features: ``size`` of those in ``row_lengths``, less any not ours."""
        lengths = self.row_lengths()
        ends = np.cumsum(lengths)
        drawn = np.sort(rng.integers(ends[-1], size=size))
        row = np.searchsorted(ends, drawn, side="right")
        i = self.rows.start + row
        j = np.maximum(i + 1, self.first_column) + drawn - (ends - lengths)[row]
        i, j, _ = self.placed(Tile(slice(0, 0), slice(0, 0)), np.array([i, j, 0 * i], np.int32), least=0)
        return self.order[i], self.order[j]

    def tiles(self, height: int, width: int, *, ends_first: bool = False) -> Iterator[Tile]:
        """One run of columns after another, so that what a backend prepares of them serves many tiles.

        Every feature meets its partners from the diagonal outwards, but a lone run begins with its widest tiles, so
        that the threads finish together. ``ends_first`` begins with a narrow run of the last columns, to raise the
        cutoffs early: a rare feature seldom meets any but the commonest.
        """
        strips = [Tile(rows, self.columns_of(rows)) for rows in spans(self.rows.start, self.rows.stop, height)]
        if not strips:
            return
        start, stop, narrow = strips[0].columns.start, strips[-1].columns.stop, min(_END_WIDTH, width)
        runs = spans(start, stop, width)
        if ends_first and self.reach is None and stop - start > 2 * narrow:
            cut = start + (stop - start - narrow // 2) // narrow * narrow
            runs = spans(cut, stop, width) + spans(start, cut, width)
        for run in runs:
            first = bisect_right(strips, run.start, key=lambda strip: strip.columns.stop)
            last = bisect_left(strips, run.stop, key=lambda strip: strip.columns.start)
            for rows, columns in strips[first:last][:: -1 if len(runs) > 1 else 1]:
                yield Tile(rows, slice(max(columns.start, run.start), min(columns.stop, run.stop)))

    def area(self, height: int) -> int:
        """The summed area of ``tiles``."""
        return sum(Tile(rows, self.columns_of(rows)).area for rows in spans(self.rows.start, self.rows.stop, height))

    def share(self, index: int, count: int, pair_costs: Array) -> Self:
        """One of ``count`` runs of rows of equal cost, from 0. Integers make every machine cut alike."""
        spent = np.concatenate([[0], np.cumsum(self.row_lengths() * pair_costs[self.order[self.rows]])])
        targets = [int(spent[-1]) * k // count for k in (index, index + 1)]
        start, stop = (self.rows.start + np.searchsorted(spent, targets)).tolist()
        return replace(self, rows=slice(start, stop))


@kernel
def _place_pairs(
    i: Array,
    j: Array,
    values: Array,
    least: int,
    top: int,
    left: int,
    places: Array | None,
    nearest: int,
    farthest: int,
) -> int:
    """Turn a tile's listed pairs into positions. Keep those above the diagonal and in reach, and give their number."""
    n_kept = 0
    for first in range(0, len(values), 64):
        wanted = np.uint64(0)
        for k in range(min(64, len(values) - first)):
            at = np.uint64(first + k)
            wanted |= np.uint64((values[at] >= least) & (top + i[at] < left + j[at])) << np.uint64(k)
        while wanted:
            at, wanted = np.uint64(first + lowest_bit(wanted)), drop_lowest_bit(wanted)
            row, column, to = top + i[at], left + j[at], np.uint64(n_kept)
            i[to], j[to], values[to] = row, column, values[at]
            if places is None:
                n_kept += 1
            else:
                distance = abs(places[np.uint64(row)] - places[np.uint64(column)])
                n_kept += (nearest <= distance) & (distance <= farthest)
    return n_kept
