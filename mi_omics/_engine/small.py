"""The full MI matrix of a small input, for which planning a scan would take longer than the work."""

import numpy as np

from .._backends.base import padded_width
from .._backends.popcount import count_words
from .._kernels.filling import pack_csr, pack_dense
from .._kernels.scores import score_all
from .._matrix.blocks import Sliceable, is_sparse
from .._matrix.packing import canonical_lines
from .._utils.arrays import Array, read_only, round_up
from .information import information_table

_MOST_FEATURES = 200
_MOST_VALUES = 1 << 18


def small_matrix(X: Sliceable) -> Array | None:
    """The same bits as a scan gives, or None unless ``X`` is a small NumPy or CSR matrix of 0 and 1."""
    is_csr = is_sparse(X) and X.format == "csr"
    if not (is_csr or type(X) is np.ndarray) or X.ndim != 2 or X.dtype.kind not in "biuf":
        return None
    n, m = X.shape
    if not (0 < n * m <= _MOST_VALUES and m <= _MOST_FEATURES):
        return None
    *lines, values = canonical_lines(X, slice(0, n)) if is_csr else (X,)
    present = values == 1
    if np.count_nonzero(present) != (values.size if is_csr else np.count_nonzero(values != 0)):
        return None
    words = np.zeros((m, round_up(n, 512) // 64), np.uint64)
    if is_csr:
        pack_csr(*lines, None, None, words, 0, np.zeros(m + 1, np.uint64))
    else:
        pack_dense(read_only(present), words, 0, np.zeros(m, np.uint64))
    words, features, counts = read_only(words), np.arange(m), np.empty((m, padded_width(m)), np.uint32)
    count_words(words, features, words, features, 0, round_up(n, 512), counts)
    ones, (table, noise) = counts.diagonal().copy(), information_table(n, 2, 1)
    entropy, out = -(table[ones] + table[n - ones]), np.empty((m, m), np.float32)
    score_all(counts, ones, ones, entropy, entropy, table, noise, np.empty((2, m)), out, 0)
    return out
