"""Each cell's total, and each gene's mean, median and quantiles, from a matrix that may be sparse or on disk."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from ..._matrix.blocks import Sliceable, blocks, in_memory, is_sparse, line_spans
from ..._matrix.packing import canonical_lines
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.messages import note
from ..._utils.threads import spans

_ENTRIES_AT_ONCE = 1 << 20
_BYTES_PER_HELD_ENTRY = 64


class ScaledDataError(Exception):
    """Raised at the first negative value."""


def normalized(X: Sliceable) -> Sliceable:
    """Each cell's values over its total. A matrix on disk stays there, and is divided as its blocks are read."""
    totals, are_counts = np.zeros(X.shape[0]), True
    for block in blocks(X):
        for rows, _, values in _block_entries(block.values):
            known = np.nan_to_num(values)
            if known.min(initial=0) < 0:
                raise ScaledDataError
            totals[block.first_sample :][: block.values.shape[0]] += np.bincount(rows, known, block.values.shape[0])
            are_counts &= bool((known[:1000] % 1 == 0).all())
    if not are_counts:
        note(
            "`normalize` is meant for counts, but these values have fractions. If a `layer` has the counts, choose it."
        )
    divided = _Divided(X, np.where(totals > 0, totals, 1))
    return divided[slice(0, X.shape[0]), slice(0, X.shape[1])] if isinstance(X, np.ndarray) or is_sparse(X) else divided


class _Divided:
    """A matrix whose rows are divided by some totals as they are sliced. It is otherwise the matrix itself."""

    dtype = np.dtype(np.float32)

    def __init__(self, X: Sliceable, totals: Array) -> None:
        self._values, self._totals = X, totals

    def __getattr__(self, name: str) -> Any:
        return getattr(self._values, name)

    def __getitem__(self, piece: tuple[slice, slice]) -> Sliceable:
        X, totals = self._values, self._totals[piece[0]]
        is_held = isinstance(X, np.ndarray) or is_sparse(X)
        values: Sliceable = next(blocks(X)).values if is_held else in_memory(X[piece])
        resources.current().require({"the normalised values": 12 * values.size}, "Read the data from its file")
        if not is_sparse(values):
            return (values / totals[:, None]).astype(np.float32)
        by_entry = np.repeat(totals, np.diff(values.indptr)) if values.format == "csr" else totals[values.indices]
        return type(values)(((values.data / by_entry).astype(np.float32), values.indices, values.indptr), values.shape)


def state_thresholds(X: Sliceable, cells: Array | None, threshold: Any, n_bins: int) -> list[Any]:
    """The ascending thresholds between the states. Statistics are over the ``cells`` of a boolean mask, without NaN."""
    if isinstance(threshold, str):
        threshold = _means(X, cells) if threshold == "mean" else _medians(X, cells)
    if n_bins == 2:
        return [threshold]
    lowest = np.broadcast_to(threshold, X.shape[1])
    cuts = np.tile(np.maximum(lowest, 0.0), (n_bins - 2, 1))
    steps = np.arange(1, n_bins - 1)
    for gene, values, n_zeros in _by_gene(X, cells):
        limit: Any = threshold if isinstance(threshold, Real) else lowest[gene]
        above = values[values > limit] if limit >= 0 else np.append(values[values > limit], np.zeros(n_zeros))
        if len(above):
            above.sort()
            cuts[:, gene] = above[(steps * len(above) - 1) // (n_bins - 1)]
    return [threshold, *cuts]


def _means(X: Sliceable, cells: Array | None) -> Array:
    sums, unknown = np.zeros((2, X.shape[1]))
    for genes, values in _entries(X, cells):
        sums += np.bincount(genes, np.nan_to_num(values), X.shape[1])
        unknown += np.bincount(genes[np.isnan(values)], minlength=X.shape[1])
    return sums / np.maximum(_n_cells(X, cells) - unknown, 1)


def _medians(X: Sliceable, cells: Array | None) -> Array:
    medians = np.zeros(X.shape[1])
    for gene, values, n_zeros in _by_gene(X, cells, most_zeros=_n_cells(X, cells) // 2):  # the others have 0
        if 0 < len(values) >= n_zeros:
            medians[gene] = np.median(np.append(values.astype(np.float64), np.zeros(n_zeros)))
    return medians


def _by_gene(X: Sliceable, cells: Array | None, most_zeros: float = np.inf) -> Iterator[tuple[int, Array, int]]:
    """Each gene that is not all zeros, its other known values, and its zeros. One pass takes as many genes as fit."""
    n_cells, counts = _n_cells(X, cells), np.zeros(X.shape[1], np.int64)
    for genes, _ in _entries(X, cells):
        counts += np.bincount(genes, minlength=X.shape[1])
    counts *= n_cells - counts <= most_zeros
    ends = np.concatenate([[0], np.cumsum(counts)])
    for group in line_spans(ends, resources.current().memory // _BYTES_PER_HELD_ENTRY):
        held_genes, held_values, is_wanted = [], [], np.zeros(len(counts), bool)
        is_wanted[group] = counts[group] > 0
        for genes, values in _entries(X, cells):
            inside = np.flatnonzero(is_wanted[genes])
            held_genes.append((genes[inside] - group.start).astype(np.min_scalar_type(group.stop - group.start)))
            held_values.append(values[inside])
        if not held_values:
            continue
        ordered = np.concatenate(held_values)[np.argsort(np.concatenate(held_genes), kind="stable")]
        has_gaps = np.isnan(ordered).any()
        for gene in (group.start + np.flatnonzero(counts[group])).tolist():
            values = ordered[ends[gene] - ends[group.start] : ends[gene + 1] - ends[group.start]]
            yield gene, values[~np.isnan(values)] if has_gaps else values, n_cells - len(values)


def _n_cells(X: Sliceable, cells: Array | None) -> int:
    return int(X.shape[0] if cells is None else cells.sum())


def _entries(X: Sliceable, cells: Array | None) -> Iterator[tuple[Array, Array]]:
    """The genes and values of all entries that are not 0, in pieces."""
    for block in blocks(X):
        for rows, columns, values in _block_entries(block.values):
            keep = values != 0 if cells is None else (values != 0) & cells[block.first_sample + rows]
            keep = slice(None) if keep.all() else keep
            yield block.first_feature + columns[keep], values[keep]


def _block_entries(matrix: Sliceable) -> Iterator[tuple[Array, Array, Array]]:
    if not is_sparse(matrix):
        for span in spans(0, len(matrix), _ENTRIES_AT_ONCE // max(matrix.shape[1], 1)):
            rows, columns = np.nonzero(matrix[span])
            yield span.start + rows, columns, matrix[span][rows, columns]
        return
    for span in line_spans(matrix.indptr, _ENTRIES_AT_ONCE):
        indptr, indices, values = canonical_lines(matrix, span)
        lines = np.repeat(np.arange(span.start, span.stop), np.diff(indptr))
        yield (lines, indices, values) if matrix.format == "csr" else (indices, lines, values)
