"""MI for one tile of feature pairs. It depends on neither the backend nor the shape of the tile."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from .._backends.base import Backend, Columns, DeviceBackend, Tables, list_buffers, padded_width
from .._kernels import scores as kernels
from .._kernels import strata
from .._kernels.screens import Screen, fill_screen, sift_scores
from .._stats.margins import Margins
from .._stats.measures import pair_scores
from .._utils.arrays import Array, Scratch
from .._utils.threads import spans

_STRATA_PER_ROW = 10
"""A tile holds the counts of so many strata at once, on average over its rows."""

Cutoffs = tuple[Array, Array]
"""For a tile's rows and columns, the least MI that is still of interest to each feature."""


class Scorer(Margins):
    """Packed values with their margins, which give the MI of any tile."""

    def bytes_per_pair(self) -> int:
        """The most that the buffers of ``score`` take, for each pair of a tile."""
        general = not self.is_plain or self.bits.has_missing
        stratified = self.bits.n_states == 2 and not self.is_plain
        return 16 + general * (4 * self.bits.n_planes**2 + 24) + stratified * (4 * _STRATA_PER_ROW + 16)

    def pair_costs(self) -> Array:
        """Roughly what one pair costs when each feature is its row: scoring it, and adding the row's samples."""
        return 4 * (len(self.bounds) - 1) + self.rarity // 128

    def ceiling(self, rows: Array, columns: Array) -> float:
        """No pair of the tile scores higher. A rare feature can say only so much about a common one."""
        if not self.is_plain or self.has_gaps[rows].any() or self.has_gaps[columns].any():
            return np.inf
        rare, table, n = self.rarity[rows].max(), self.table, self.bits.n_samples
        common = max(self.rarity[columns].min(), rare)
        nested = table[common - rare] - table[common] - table[n - rare]
        return float(nested * (1 + 1e-6) + 2 * self.noise)

    def score(
        self, rows: Array, columns: Array, backend: Backend, scratch: Scratch, out: Array | None = None, left: int = 0
    ) -> Array:
        """MI as ``float32[row, column]``: in ``out`` from column ``left`` on, or else in a buffer."""
        out = scratch("scores", (len(rows), len(columns)), np.float32) if out is None else out
        for i, j, gaps in self._parts(rows, columns):
            if i is None or j is None:
                self._score(rows, columns, gaps, out, left, backend, scratch)
            else:
                patch = scratch("patch", (len(i), len(j)), np.float32)
                self._score(rows[i], columns[j], gaps, patch, 0, backend, scratch)
                out[np.ix_(i, left + j)] = patch
        return out

    def promising(
        self, rows: Array, columns: Array, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Iterator[Array]:
        """Lists of the pairs that reach the cutoff of either feature, as in ``_kernels/screens.py``.

        They may hold others, with a score of 0. Each is valid until the next is asked for.
        """
        if isinstance(backend, DeviceBackend) and (self.bits.has_missing or not self.is_plain):
            yield from self._sift_on_device(rows, columns, cutoffs, backend)
            return
        for i, j, gaps in self._parts(rows, columns):
            if i is None or j is None:
                found = self._sift(rows, columns, gaps, cutoffs, backend, scratch)
                if self.bits.has_missing and not gaps:
                    complete = ~(self.has_gaps[rows][found[0]] | self.has_gaps[columns][found[1]])
                    found = found.compress(complete, axis=1)
            else:
                found = self._sift(rows[i], columns[j], gaps, (cutoffs[0][i], cutoffs[1][j]), backend, scratch)
                found[0], found[1] = i[found[0]], j[found[1]]
            yield found

    def _sift_on_device(self, rows: Array, columns: Array, cutoffs: Cutoffs, backend: DeviceBackend) -> Iterator[Array]:
        """Where a pair has more than one count, a device sends back none: it names the pairs, to be counted here."""
        tables = Tables(self.bits.stored, rows, self.bits.stored, columns, self.bits.n_states, self.bounds)
        places = backend.informative(tables, cutoffs, self.noise)
        for span in spans(0, len(places[0]), max(len(rows) * len(columns) // 16, 1024)):
            i, j = places[0][span], places[1][span]
            scores = pair_scores(self, rows[i], columns[j])
            scores[scores < np.minimum(cutoffs[0][i], cutoffs[1][j])] = 0
            yield np.array([i, j, scores.view(np.int32)])

    def _parts(self, rows: Array, columns: Array) -> list[tuple[Array | None, Array | None, bool]]:
        """The whole tile, and then patches that replace parts of it. Each says whether to heed missing values."""
        if not self.bits.has_missing:
            return [(None, None, False)]
        row_gaps, column_gaps = self.has_gaps[rows], self.has_gaps[columns]
        if (1 - row_gaps.mean()) * (1 - column_gaps.mean()) < 0.5:
            return [(None, None, True)]
        masks = (row_gaps, np.ones(len(columns), bool)), (~row_gaps, column_gaps)
        patches = [(np.flatnonzero(i), np.flatnonzero(j), True) for i, j in masks if i.any() and j.any()]
        return [(None, None, False), *patches]

    def _score(
        self, rows: Array, columns: Array, gaps: bool, out: Array, left: int, backend: Backend, scratch: Scratch
    ) -> None:
        if gaps or self.bits.n_states > 2:
            self._general(rows, columns, gaps, out, left, backend, scratch)
        elif self.is_plain:
            counts, a, b = self._count(rows, columns, 1, 0, backend, scratch)
            margins = a[0], b[0], self.entropy[rows], self.entropy[columns]
            kernels.score_all(counts[0, 0], *margins, self.table, self.noise, np.empty((2, len(columns))), out, left)
        else:
            total = _zeros(scratch, "total", len(rows), len(columns), np.float64)
            for group, work, _ in self._groups_of_strata(rows, columns, backend, scratch):
                strata.add_strata(group, self.table, work, total)
            kernels.finish_strata(total, None, None, self.bits.n_samples, self.noise, 0, 0, out, left)

    def _sift(
        self, rows: Array, columns: Array, gaps: bool, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Array:
        if gaps or self.bits.n_states > 2:
            scores = scratch("scores", (len(rows), len(columns)), np.float32)
            self._general(rows, columns, gaps, scores, 0, backend, scratch)
            flags, found = list_buffers(len(rows), len(columns), scratch)
            return found[:, : sift_scores(scores, *cutoffs, flags, found)]
        if not self.is_plain:
            return self._sift_strata(rows, columns, cutoffs, backend, scratch)
        a, b = (Columns(self.bits.stored[0], side, self.ones[0, 0, side]) for side in (rows, columns))
        screen = Screen(np.empty((3, len(rows)), np.float32), np.empty((3, len(columns)), np.float32))
        fill_screen(a.ones, b.ones, *cutoffs, self.bits.n_samples, self.noise, screen)
        found, n_found = backend.promising(a, b, screen, scratch)
        margins = a.ones, b.ones, self.entropy[rows], self.entropy[columns]
        kernels.score_listed(found, n_found, *margins, self.table, self.noise, *cutoffs, self.sign)
        return found[:, :n_found]

    def _sift_strata(self, rows: Array, columns: Array, cutoffs: Cutoffs, backend: Backend, scratch: Scratch) -> Array:
        total = covariance = np.empty((0, 0))
        for group, work, is_last in self._groups_of_strata(rows, columns, backend, scratch):
            if is_last:
                break
            if not len(total):
                total = _zeros(scratch, "total", len(rows), len(columns), np.float64)
                covariance = _zeros(scratch, "covariance", len(rows) * abs(self.sign), len(columns), np.float64)
            strata.add_strata(group, self.table, work, total)
            if self.sign:
                strata.add_covariances(group, covariance)
        (_, found), sums = list_buffers(len(rows), len(columns), scratch), np.empty(len(columns))
        wanted = self.noise, cutoffs, self.sign
        return found[:, : strata.sift_strata(group, self.table, work, (total, covariance), *wanted, sums, found)]

    def _groups_of_strata(
        self, rows: Array, columns: Array, backend: Backend, scratch: Scratch
    ) -> Iterator[tuple[strata.Counts, strata.Work, bool]]:
        """A binary tile's counts, for as many strata at a time as fit, and whether these are the last."""
        plane, bounds, sizes = self.bits.stored[0], self.bounds.tolist(), np.diff(self.bounds)
        a, b = self.ones[0].take(rows, axis=1), self.ones[0].take(columns, axis=1)
        ends, first = [0, *np.cumsum(np.count_nonzero(a, axis=1)).tolist()], 0
        counts = scratch("counts", (_STRATA_PER_ROW * len(rows), padded_width(len(columns))), np.uint32)
        while first < len(sizes):
            last = bisect_right(ends, ends[first] + len(counts)) - 1
            last = min(last, first + max(len(rows) // 8, 1))  # which bounds the memory of the bases
            places = np.full((len(rows), last - first), -1, np.int32)
            for z in range(first, last):
                present, at = a[z].nonzero()[0], slice(ends[z] - ends[first], ends[z + 1] - ends[first])
                if len(present):
                    places[present, z - first] = np.arange(at.start, at.stop)
                    sides = Columns(plane, rows[present], a[z, present]), Columns(plane, columns, b[z])
                    backend.count(*sides, slice(bounds[z], bounds[z + 1]), counts[at], scratch)
            bases = scratch("bases", (last - first, strata.FEW, len(columns)), np.float64)
            work = strata.Work(bases, np.zeros(bases.shape[:2], bool), np.zeros(counts.shape[1], np.uint8))
            yield (
                strata.Counts(counts, places, a[first:last], b[first:last], sizes[first:last]),
                work,
                last == len(sizes),
            )
            first = last

    def _general(
        self, rows: Array, columns: Array, gaps: bool, out: Array, left: int, backend: Backend, scratch: Scratch
    ) -> None:
        def zeros(name: str, dtype: type) -> Array:
            return _zeros(scratch, name, len(rows), len(columns), dtype)

        states = tuple(range(1, self.bits.n_states))
        total = zeros("total", np.float64)
        overlap = zeros("overlap", np.uint32) if gaps else None
        covariance = zeros("covariance", np.float64) if self.sign else None
        if gaps:
            add, buffers = kernels.add_stratum, [overlap]
        else:
            add = kernels.add_complete_stratum
            buffers = [scratch(name, (len(columns),), dtype) for name, dtype in (("entropy", float), ("zeros", int))]
        for stratum, size in enumerate(np.diff(self.bounds).tolist()):
            counts, a, b = self._count(rows, columns, len(states) + gaps, stratum, backend, scratch)
            add(counts, a, b, size, states, self.table, total, covariance, *buffers)
        n = self.bits.n_samples
        kernels.finish_strata(total, overlap, covariance, n, self.noise, self.min_overlap, self.sign, out, left)

    def _count(
        self, rows: Array, columns: Array, n_planes: int, stratum: int, backend: Backend, scratch: Scratch
    ) -> tuple[Array, Array, Array]:
        """One stratum's Gram matrices between the first planes, and their margins."""
        samples = slice(int(self.bounds[stratum]), int(self.bounds[stratum + 1]))
        ones, planes = self.ones[:n_planes, stratum], self.bits.stored
        a, b = ones.take(rows, axis=1), ones.take(columns, axis=1)
        counts = scratch("counts", (n_planes, n_planes, len(rows), padded_width(len(columns))), np.uint32)
        for s in range(n_planes):
            for t in range(n_planes):
                sides = Columns(planes[s], rows, a[s]), Columns(planes[t], columns, b[t])
                backend.count(*sides, samples, counts[s, t], scratch)
        return counts, a, b


def _zeros(scratch: Scratch, name: str, n_rows: int, n_columns: int, dtype: type) -> Array:
    buffer = scratch(name, (n_rows, n_columns), dtype)
    buffer.fill(0)
    return buffer
