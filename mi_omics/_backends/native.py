"""The Numba backend: for each tile, the cheapest of its kernels by a model of their cost."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.tiles import copy_transposed
from .._kernels.vector import LANES, cpu_has
from .._utils.arrays import Array, Scratch
from . import gather, popcount
from .base import Backend, Columns, padded_width

KERNELS = ("popcount", "gather", "mirrored gather")
_FEWEST_LANES = 65  # a narrower panel is mostly empty, and small tiles should need no workspace


class NumbaBackend(Backend):
    """The backend that counts with our own compiled kernels."""

    tile_shape = (512, 4096)

    def __init__(self, kernel: str | None = None) -> None:
        self.kernel = kernel  # fixed only to measure or test one of them

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        kernel = self.kernel or _cheapest(a, b, samples.stop - samples.start)
        if kernel == "popcount":
            popcount.count(a, b, samples, out)
        elif kernel == "gather":
            gather.count(a, b, samples, out, scratch)
        else:
            mirrored = scratch("mirrored", (len(b.features), padded_width(len(a.features))), np.uint32)
            gather.count(b, a, samples, mirrored, scratch)
            copy_transposed(mirrored, len(a.features), out, 0, 0)

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        size = gather.workspace(n_rows, n_columns, n_samples) if n_columns >= _FEWEST_LANES else 0
        if n_rows >= _FEWEST_LANES:
            size += gather.workspace(n_columns, n_rows, n_samples) + 4 * n_columns * padded_width(n_rows)
        return size


def _cheapest(a: Columns, b: Columns, n_samples: int) -> str:
    """Costs are in CPU cycles, fitted to timings of the kernels with AVX2 and scaled for other widths."""
    pairs = len(a.features) * len(b.features)
    costs = {
        "popcount": pairs * (12 + _cpu().popcount_cycles * n_samples / LANES),
        "gather": _gather_cycles(a, len(b.features), n_samples),
        "mirrored gather": _gather_cycles(b, len(a.features), n_samples) + 2 * pairs,
    }
    return min(costs, key=costs.__getitem__)


def _gather_cycles(rows: Columns, n_columns: int, n_samples: int) -> float:
    if n_columns < _FEWEST_LANES:
        return float("inf")
    n_rows, listed = len(rows.features), gather.listed_samples(rows, n_samples)
    blocks = -(-n_samples // gather.block_size(listed, n_rows, n_samples))
    listing = 3 * min(listed, n_rows * n_samples / 8) + n_rows * n_samples / 16
    per_panel = 2.5 * listed + 15 * max(n_samples, LANES) + n_rows * (200 + 60 * blocks)
    return listing + -(-n_columns // LANES) * per_panel * _cpu().registers_per_vector


class _Cpu(NamedTuple):
    """What the model of costs knows of the CPU."""

    registers_per_vector: int
    popcount_cycles: float
    """For the 512 bits of a vector. Few CPUs count them in one instruction."""


@cache
def _cpu() -> _Cpu:
    registers = 1 if cpu_has("avx512bw") else 2 if cpu_has("avx2") else 4
    return _Cpu(registers, 2 if cpu_has("avx512vpopcntdq") else 4 * max(registers, 2))
