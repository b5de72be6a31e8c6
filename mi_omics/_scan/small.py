"""The full MI matrix of a small or very sparse input, for which planning a scan would take longer than the work."""

import numpy as np

from .._backends.base import padded_width
from .._backends.popcount import count_words
from .._backends.scores import score_all
from .._kernels.jit import kernel
from .._kernels.transposing import copy_transposed
from .._matrix.blocks import Sliceable, is_sparse
from .._matrix.packing import canonical_lines, pack_csr, pack_dense
from .._stats.margins import information_table
from .._utils.arrays import Array, paged_empty, read_only, round_up

_MOST_FEATURES, _MOST_VALUES = 200, 1 << 18
_MOST_SPARSE_FEATURES, _MOST_SPARSE_SAMPLES, _MOST_MEETINGS = 1500, 1 << 19, 1 << 22


def small_matrix(X: Sliceable) -> Array | None:
    """The same bits as a scan gives, or None unless ``X`` is a small NumPy or CSR matrix of 0 and 1."""
    is_csr = is_sparse(X) and X.format == "csr"
    if not (is_csr or type(X) is np.ndarray) or X.ndim != 2 or X.dtype.kind not in "biuf" or 0 in X.shape:
        return None
    (n, m), is_thin = X.shape, is_csr and _has_few_meetings(X)
    if not (is_thin or (n * m <= _MOST_VALUES and m <= _MOST_FEATURES)):
        return None
    *lines, values = canonical_lines(X, slice(0, n)) if is_csr else (X,)
    present = values == 1
    if np.count_nonzero(present) != (values.size if is_csr else np.count_nonzero(values != 0)):
        return None
    counts, out = paged_empty((m, padded_width(m)), np.uint32), paged_empty((m, m), np.float32)
    if is_thin:
        counts.fill(0)
        _count_meetings(*lines, counts)
        copy_transposed(counts, (0, 0), (m, m), out.view(np.uint32), (0, 0))
        np.maximum(counts[:, :m], out.view(np.uint32), out=counts[:, :m])
    else:
        words = np.zeros((m, round_up(n, 512) // 64), np.uint64)
        if is_csr:
            pack_csr(*lines, None, None, words, 0, np.zeros(m + 1, np.uint64))
        else:
            pack_dense(read_only(present), words, 0, np.zeros(m, np.uint64))
        words, features = read_only(words), np.arange(m)
        count_words(words, features, words, features, 0, round_up(n, 512), counts)
    ones, (table, noise) = counts.diagonal().copy(), information_table(n, 2, 1)
    entropy = -(table[ones] + table[n - ones])
    score_all(counts, ones, ones, entropy, entropy, table, noise, np.empty((2, m)), out, 0)
    return out


def _has_few_meetings(X: Sliceable) -> bool:
    """A meeting is two entries of one row, or an entry with itself."""
    if X.shape[0] > _MOST_SPARSE_SAMPLES or X.shape[1] > _MOST_SPARSE_FEATURES or X.nnz > _MOST_MEETINGS // 2:
        return False
    return bool(np.square(np.diff(X.indptr), dtype=np.int64).sum() + X.nnz <= 2 * _MOST_MEETINGS)


@kernel
def _count_meetings(indptr: Array, indices: Array, counts: Array) -> None:
    """Add each row's meetings to the upper triangle."""
    for sample in range(len(indptr) - 1):
        stop = np.uint64(indptr[sample + 1])
        for first in range(np.uint64(indptr[sample]), stop):
            row = counts[np.uint64(indices[first])]
            for second in range(first, stop):
                row[np.uint64(indices[second])] += np.uint32(1)
