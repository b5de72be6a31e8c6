"""Kept pairs of features, and their symmetric sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._kernels.jit import kernel
from .._utils.arrays import Array

if TYPE_CHECKING:
    from .._utils.types import Sparse


class Pairs(NamedTuple):
    """Scored pairs, each once and in no order, as int32 features with ``source < target``, and float32 MI."""

    source: Array
    target: Array
    score: Array

    @classmethod
    def between(cls, a: Array, b: Array, score: Array) -> Pairs:
        return cls(np.minimum(a, b).astype(np.int32), np.maximum(a, b).astype(np.int32), score.astype(np.float32))

    @classmethod
    def concatenate(cls, parts: Sequence[Pairs]) -> Pairs:
        nothing = cls.between(*np.empty((3, 0)))
        return cls(*(np.concatenate(column) for column in zip(nothing, *parts, strict=True)))

    def keys(self) -> Array:
        """One integer for each pair, which sorts them by source and then target."""
        return self.source.astype(np.int64) << 32 | self.target

    def in_order(self) -> Pairs:
        order = np.argsort(self.keys())
        return Pairs(*(column[order] for column in self))

    def to_csr(self, n_features: int) -> Sparse:
        """With sorted indices. Two counting sorts are several times quicker than SciPy's way from COO."""
        import scipy.sparse as sp

        size = 2 * len(self.score)
        index = np.int32 if size < 2**31 else np.int64
        indptr = np.zeros(n_features + 1, index)
        np.cumsum(sum(np.bincount(ends, minlength=n_features) for ends in self[:2]), out=indptr[1:])
        unsorted = np.empty(size, index), np.empty(size, np.float32)
        indices, data = np.empty(size, index), np.empty(size, np.float32)
        _bucket_by_row(*self, indptr[:-1].copy(), *unsorted)
        _transpose(indptr, *unsorted, indptr[:-1].copy(), indices, data)
        return sp.csr_matrix((data, indices, indptr), shape=(n_features, n_features))


@kernel
def _bucket_by_row(source: Array, target: Array, score: Array, ends: Array, indices: Array, data: Array) -> None:
    """Enter each pair in the rows of both its features."""
    for k in range(len(score)):
        for row, column in ((source[k], target[k]), (target[k], source[k])):
            indices[ends[row]], data[ends[row]] = column, score[k]
            ends[row] += 1


@kernel
def _transpose(indptr: Array, columns: Array, values: Array, ends: Array, indices: Array, data: Array) -> None:
    """Transpose a symmetric CSR matrix, which sorts its indices."""
    for row in range(len(ends)):
        for k in range(indptr[row], indptr[row + 1]):
            column = columns[k]
            indices[ends[column]], data[ends[column]] = row, values[k]
            ends[column] += 1
