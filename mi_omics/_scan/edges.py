"""The one record of kept pairs, from the scan to the table, and their symmetric sparse matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.jit import kernel
from .._utils.arrays import Array

if TYPE_CHECKING:
    from .._utils.types import Sparse


def _unknown() -> Array:
    return np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Edges:
    """Pairs of features, each once, with what is known of them so far. Every field has a value for each pair."""

    source: Array
    """int32, and below the target."""
    target: Array
    score: Array
    """float32: the MI by which ``top_k`` and ``min_mi`` choose, or NaN if neither needs it."""
    log_pvalue: Array = field(default_factory=_unknown)
    error: Array = field(default_factory=_unknown)
    """The most that ``log_pvalue`` is off. It is 0 once the pair has had its exact test."""
    qvalue: Array = field(default_factory=_unknown)

    @classmethod
    def between(cls, a: Array, b: Array, score: Array, *tests: Array) -> Edges:
        ends = np.minimum(a, b).astype(np.int32), np.maximum(a, b).astype(np.int32)
        return cls(*ends, score.astype(np.float32), *tests)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Edges:
        return cls(**{column.name: arrays[column.name] for column in fields(cls) if column.name in arrays})

    @classmethod
    def concatenate(cls, parts: Sequence[Edges]) -> Edges:
        parts = [cls.between(*np.empty((3, 0))), *parts]
        return cls(*(np.concatenate([vars(part)[column.name] for part in parts]) for column in fields(cls)))

    def __len__(self) -> int:
        return len(self.source)

    def arrays(self) -> dict[str, Array]:
        """The fields that are known, by name."""
        return {name: values for name, values in vars(self).items() if len(values) == len(self)}

    def at(self, chosen: Array) -> Edges:
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Edges(**{name: values.take(places) for name, values in self.arrays().items()})

    def renumbered(self, features: Array) -> Edges:
        """For a larger matrix, in which the features have these ascending numbers."""
        return replace(self, source=features[self.source], target=features[self.target])

    def keys(self) -> Array:
        """One integer for each pair, which sorts them by source and then target."""
        return self.source.astype(np.int64) << 32 | self.target

    def in_order(self) -> Edges:
        return self.at(np.argsort(self.keys()))

    def to_csr(self, n_features: int) -> Sparse:
        """With sorted indices. Two counting sorts are several times quicker than SciPy's way from COO."""
        import scipy.sparse as sp

        size = 2 * len(self.score)
        index = np.int32 if size < 2**31 else np.int64
        indptr = np.zeros(n_features + 1, index)
        np.cumsum(sum(np.bincount(ends, minlength=n_features) for ends in (self.source, self.target)), out=indptr[1:])
        unsorted = np.empty(size, index), np.empty(size, np.float32)
        indices, data = np.empty(size, index), np.empty(size, np.float32)
        _bucket_by_row(self.source, self.target, self.score, indptr[:-1].copy(), *unsorted)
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
