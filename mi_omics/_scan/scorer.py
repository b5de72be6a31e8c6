"""MI for one tile of feature pairs. It depends on neither the backend nor the shape of the tile."""

from collections.abc import Iterator

import numpy as np

from .._backends import memos as memoised
from .._backends import scores as kernels
from .._backends import small_strata
from .._backends.base import Backend, Columns, DeviceBackend, Tables, list_buffers, padded_width
from .._backends.native import NumbaBackend
from .._backends.screens import Screen, fill_screen, sift_scores
from .._stats.margins import Margins
from .._stats.measures import pair_scores
from .._utils.arrays import Array, Scratch
from .._utils.threads import spans

_BYTES_FOR_STRATA = 32
"""For each pair of a binary tile: 16 for the memos, and the rest for the margins and lists of a run of strata."""

Cutoffs = tuple[Array, Array]
"""For a tile's rows and columns, the least MI that is still of interest to each feature."""


class Scorer(Margins):
    """Packed values with their margins, which give the MI of any tile."""

    def bytes_per_pair(self) -> int:
        """The most that the buffers of ``score`` take, for each pair of a tile."""
        general = not self.is_plain or self.bits.has_missing
        stratified = self.bits.n_states == 2 and not self.is_plain
        return 16 + general * (4 * self.bits.n_planes**2 + 24) + stratified * _BYTES_FOR_STRATA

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

    def candidates(
        self, rows: Array, columns: Array, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Iterator[Array]:
        """Lists of the pairs that reach the cutoff of either feature, as in ``_backends/screens.py``.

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
        places = backend.may_reach_cutoffs(tables, cutoffs, self.noise)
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
            self._binary_strata(rows, columns, 0, out, left, backend, scratch)

    def _sift(
        self, rows: Array, columns: Array, gaps: bool, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Array:
        if gaps or not self.is_plain:
            scores = scratch("scores", (len(rows), len(columns)), np.float32)
            if gaps or self.bits.n_states > 2:
                self._general(rows, columns, gaps, scores, 0, backend, scratch)
            else:
                self._binary_strata(rows, columns, self.sign, scores, 0, backend, scratch)
            flags, found = list_buffers(len(rows), len(columns), scratch)
            return found[:, : sift_scores(scores, *cutoffs, flags, found)]
        a, b = (Columns(self.bits.stored[0], side, self.ones[0, 0, side]) for side in (rows, columns))
        screen = Screen(np.empty((3, len(rows)), np.float32), np.empty((3, len(columns)), np.float32))
        fill_screen(a.ones, b.ones, *cutoffs, self.bits.n_samples, self.noise, screen)
        found, n_found = backend.candidates(a, b, screen, scratch)
        margins = a.ones, b.ones, self.entropy[rows], self.entropy[columns]
        kernels.score_listed(found, n_found, *margins, self.table, self.noise, *cutoffs, self.sign)
        return found[:, :n_found]

    def _binary_strata(
        self, rows: Array, columns: Array, sign: int, out: Array, left: int, backend: Backend, scratch: Scratch
    ) -> None:
        """Score complete binary features: small strata in runs, and the others from the backend's counts."""
        total = _zeros(scratch, "total", len(rows), len(columns), np.float64)
        covariance = _zeros(scratch, "covariance", len(rows) * abs(sign), len(columns), np.float64)
        takes_runs = isinstance(backend, NumbaBackend) and backend.gathers(len(columns))
        plane, bounds, first = self.bits.stored[0], self.bounds.tolist(), 0
        while first < len(bounds) - 1:
            last = small_strata.end_of_run(bounds, first, len(rows)) if takes_runs else first
            if last > first:
                a, b = (Columns(plane, side, self.ones[0, first:last].take(side, axis=1)) for side in (rows, columns))
                small_strata.add(a, b, self.bounds[first : last + 1], self.table, total, covariance, scratch)
            else:
                self._add_binary_stratum(rows, columns, first, total, covariance, backend, scratch)
            first = max(last, first + 1)
        signed = covariance if sign else None
        kernels.finish_strata(total, None, signed, self.bits.n_samples, self.noise, 0, sign, out, left)

    def _add_binary_stratum(
        self, rows: Array, columns: Array, z: int, total: Array, covariance: Array, backend: Backend, scratch: Scratch
    ) -> None:
        """Count the rows that occur in one stratum, and add it to their sums."""
        present = np.flatnonzero(self.ones[0, z, rows])
        if not len(present):
            return
        counts, a, b = self._count(rows[present], columns, 1, z, backend, scratch)
        memos = memoised.make_memos(1, len(columns), total.size, scratch)
        size = self.bounds[z + 1] - self.bounds[z]
        memoised.add_counted(counts[0, 0], present, a[0], b[0], size, self.table, memos, total, covariance)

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
