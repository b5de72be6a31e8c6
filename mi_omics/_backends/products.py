"""Joint counts as matrix products, by NumPy in float32 or by SciPy, over few enough samples at a time to be exact."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from .._utils.arrays import Array, Scratch
from .._utils.threads import spans
from .base import Backend, Columns, unpack

_turns: dict[int, threading.RLock] = {}


def one_run_at_a_time() -> threading.RLock:
    """A library's number of threads is global. A forked child gets its own lock, as the holder is not there."""
    return _turns.setdefault(os.getpid(), threading.RLock())


def samples_at_once(n_columns: int) -> int:
    """Far below 2**24, where float32 stops counting, and in proportion to the tile's other buffers."""
    return max(n_columns, 256)


class NumpyBackend(Backend):
    """The backend that multiplies with NumPy's BLAS."""

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        total = out[:, : len(b.features)]
        total[:] = 0
        for piece in spans(samples.start, samples.stop, samples_at_once(len(b.features))):
            product = unpack(a, piece).astype(np.float32) @ unpack(b, piece).astype(np.float32).T
            total += product.astype(np.uint32)

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        return 6 * (n_rows + n_columns) * min(n_samples, samples_at_once(n_columns)) + 8 * n_rows * n_columns

    @contextmanager
    def running(self, threads: int) -> Iterator[int]:
        with one_run_at_a_time(), threadpool_limits(1, user_api="blas"):
            yield threads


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
