"""Joint counts as SciPy sparse products."""

import numpy as np
import scipy.sparse as sp

from .._utils.arrays import Array, Scratch
from .._utils.threads import spans
from .base import Backend, Columns, unpack
from .blas import samples_at_once


class SparseBackend(Backend):
    """The backend that multiplies SciPy's sparse matrices."""

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        total = out[:, : len(b.features)]
        total[:] = 0
        for piece in spans(samples.start, samples.stop, samples_at_once(len(b.features))):
            total += (_to_csr(a, piece) @ _to_csr(b, piece).T).toarray()

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        return 32 * (n_rows + n_columns) * min(n_samples, samples_at_once(n_columns)) + 16 * n_rows * n_columns


def _to_csr(columns: Columns, samples: slice) -> sp.csr_array:
    indicators = unpack(columns, samples).view(bool)
    height, width = indicators.shape
    entries = np.flatnonzero(indicators).astype(np.int32)
    indptr = np.searchsorted(entries, np.arange(height + 1, dtype=np.int32) * width).astype(np.int32)
    return sp.csr_array((np.ones(len(entries), np.uint32), entries % width, indptr), shape=(height, width))
