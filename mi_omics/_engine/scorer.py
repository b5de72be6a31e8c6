"""MI for one tile of feature pairs. It depends on neither the backend nor the shape of the tile."""

from functools import cached_property

import numpy as np

from .._backends.base import Backend, Columns, padded_width
from .._kernels import scores as kernels
from .._matrix.bits import Bits
from .._utils.arrays import Array, Scratch, read_only
from .information import information_table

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
        n_planes = len(bits.states)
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

    def bytes_per_pair(self) -> int:
        """The most that the buffers of ``score`` take, for each pair of a tile."""
        general = not self.is_plain or self.bits.missing is not None
        return 8 + general * (4 * len(self.bits.planes) ** 2 + 24)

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

    def score(self, rows: Array, columns: Array, cutoffs: Cutoffs | None, backend: Backend, scratch: Scratch) -> Array:
        """MI as ``float32[row, padded column]``. Pairs below the cutoffs of both features may be 0."""
        out = scratch("scores", (len(rows), padded_width(len(columns))), np.float32)
        row_gaps, column_gaps = self.has_gaps[rows], self.has_gaps[columns]
        complete_share = (1 - row_gaps.mean()) * (1 - column_gaps.mean())
        if complete_share < 0.5:
            self._general(rows, columns, True, out, backend, scratch)
            return out
        if self.is_plain:
            self._fast(rows, columns, cutoffs, out, backend, scratch)
        else:
            self._general(rows, columns, False, out, backend, scratch)
        if complete_share < 1:  # only the pairs with a missing value pay for it
            whole = np.ones(len(columns), bool)
            for row_mask, column_mask in ((row_gaps, whole), (~row_gaps, column_gaps)):
                i, j = np.flatnonzero(row_mask), np.flatnonzero(column_mask)
                if len(i) and len(j):
                    patch = scratch("patch", (len(i), padded_width(len(j))), np.float32)
                    self._general(rows[i], columns[j], True, patch, backend, scratch)
                    out[np.ix_(i, j)] = patch[:, : len(j)]
        return out

    def _fast(
        self, rows: Array, columns: Array, cutoffs: Cutoffs | None, out: Array, backend: Backend, scratch: Scratch
    ) -> None:
        counts, a, b = self._count(rows, columns, 1, 0, backend, scratch)
        tile = (counts[0, 0], a[0], b[0], self._entropy[rows], self._entropy[columns], self.table, self.noise, out)
        if cutoffs is None:
            kernels.score_all(*tile)
        else:
            terms = scratch("bound terms", (3, out.shape[1]), np.float32)
            flags = scratch("flags", (out.shape[1],), np.uint8)
            kernels.score_promising(*tile, *cutoffs, self.sign, terms, flags)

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
        ones, planes = self.ones[:n_planes, stratum], self.bits.planes
        a, b = ones.take(rows, axis=1), ones.take(columns, axis=1)
        counts = scratch("counts", (n_planes, n_planes, len(rows), padded_width(len(columns))), np.uint32)
        for s in range(n_planes):
            for t in range(n_planes):
                sides = Columns(planes[s], rows, a[s]), Columns(planes[t], columns, b[t])
                backend.count(*sides, samples, counts[s, t], scratch)
        return counts, a, b
