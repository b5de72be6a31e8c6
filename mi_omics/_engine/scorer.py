"""MI for one tile of feature pairs. It depends on neither the backend nor the shape of the tile."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._backends.base import Backend, Columns, list_buffers, padded_width
from .._kernels import scores as kernels
from .._kernels.screens import Screen, fill_screen, sift_scores
from .._matrix.bits import Bits
from .._utils.arrays import Array, Scratch, read_only
from .information import information_table
from .shared import Counted, shared_counts

Cutoffs = tuple[Array, Array]
"""For a tile's rows and columns, the least MI that is still of interest to each feature."""


class Scorer:
    """Packed values with their margins, which give the MI of any tile.

    ``bounds`` cuts the samples into strata. A ``sign`` of 1 or -1 scores pairs of the other sign as 0.
    """

    def __init__(self, bits: Bits, bounds: Array, *, sign: int = 0, min_overlap: int = 0) -> None:
        self.bits, self.bounds, self.sign, self.min_overlap = (
            bits,
            read_only(bounds.astype(np.int64)),
            sign,
            min_overlap,
        )
        self.table, self.noise = information_table(bits.n_samples, bits.n_states, len(bounds) - 1)
        self.ones = bits.counts(bounds)
        totals = self.ones.sum(axis=1, dtype=np.int64)
        n_planes = bits.n_states - 1
        by_state = np.vstack([bits.n_samples - totals.sum(axis=0), totals[:n_planes]])
        self.state_counts: Array = by_state
        self.rarity: Array = by_state.sum(axis=0) - by_state.max(axis=0)
        """For each feature, the samples outside its most common state: 0 if it is constant."""
        self.has_gaps: Array = totals[n_planes:].any(axis=0)
        self.is_plain = n_planes == 1 and len(bounds) == 2
        self._entropy = -self.table[by_state].sum(axis=0)

    @cached_property
    def ones_by_feature(self) -> Array:
        """``ones`` as ``[plane, feature, stratum]``, for work that goes pair by pair."""
        return read_only(self.ones.transpose(0, 2, 1))

    @cached_property
    def counted(self) -> tuple[Counted, ...]:
        return tuple(map(Counted, self.bits.stored, self.ones_by_feature))

    def shared(self, source: Array, target: Array) -> tuple[Array, ...]:
        """For each plane of the sources and each of the targets, the samples in both as ``uint32[pair, stratum]``."""
        return tuple(shared_counts(a, source, b, target, self.bounds) for a in self.counted for b in self.counted)

    def bytes_per_pair(self) -> int:
        """The most that the buffers of ``score`` take, for each pair of a tile."""
        general = not self.is_plain or self.bits.has_missing
        return 16 + general * (4 * self.bits.n_planes**2 + 24)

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

    def score(self, rows: Array, columns: Array, backend: Backend, scratch: Scratch) -> Array:
        """MI as ``float32[row, padded column]``."""
        out = scratch("scores", (len(rows), padded_width(len(columns))), np.float32)
        for i, j, gaps in self._parts(rows, columns):
            if i is None or j is None:
                self._score(rows, columns, gaps, out, backend, scratch)
            else:
                patch = scratch("patch", (len(i), padded_width(len(j))), np.float32)
                self._score(rows[i], columns[j], gaps, patch, backend, scratch)
                out[np.ix_(i, j)] = patch[:, : len(j)]
        return out

    def promising(
        self, rows: Array, columns: Array, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Iterator[Array]:
        """Lists of the pairs that reach the cutoff of either feature, as in ``_kernels/screens.py``.

        Each is valid until the next is asked for.
        """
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

    def _score(self, rows: Array, columns: Array, gaps: bool, out: Array, backend: Backend, scratch: Scratch) -> None:
        if gaps or not self.is_plain:
            self._general(rows, columns, gaps, out, backend, scratch)
            return
        counts, a, b = self._count(rows, columns, 1, 0, backend, scratch)
        entropies = self._entropy[rows], self._entropy[columns]
        kernels.score_all(counts[0, 0], a[0], b[0], *entropies, self.table, self.noise, out)

    def _sift(
        self, rows: Array, columns: Array, gaps: bool, cutoffs: Cutoffs, backend: Backend, scratch: Scratch
    ) -> Array:
        if gaps or not self.is_plain:
            scores = scratch("scores", (len(rows), padded_width(len(columns))), np.float32)
            self._general(rows, columns, gaps, scores, backend, scratch)
            flags, found = list_buffers(len(rows), len(columns), scratch)
            return found[:, : sift_scores(*(values.view(np.int32) for values in (scores, *cutoffs)), flags, found)]
        a, b = (Columns(self.bits.stored[0], side, self.ones[0, 0, side]) for side in (rows, columns))
        screen = Screen(np.empty((3, len(rows)), np.float32), np.empty((3, len(columns)), np.float32))
        fill_screen(a.ones, b.ones, *cutoffs, self.bits.n_samples, self.noise, screen)
        found, n_found = backend.promising(a, b, screen, scratch)
        margins = a.ones, b.ones, self._entropy[rows], self._entropy[columns]
        return found[:, : kernels.score_listed(found, n_found, *margins, self.table, self.noise, *cutoffs, self.sign)]

    def _general(self, rows: Array, columns: Array, gaps: bool, out: Array, backend: Backend, scratch: Scratch) -> None:
        def zeros(name: str, dtype: type) -> Array:
            buffer = scratch(name, (len(rows), len(columns)), dtype)
            buffer.fill(0)
            return buffer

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
        kernels.finish_strata(total, overlap, covariance, n, self.noise, self.min_overlap, self.sign, out)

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
