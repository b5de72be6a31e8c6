"""The Numba backend: for each tile, the cheapest of its kernels by a model of their cost."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.screens import Screen
from .._kernels.tiles import copy_transposed
from .._kernels.vector import LANES, cpu_has
from .._matrix.plane import Plane
from .._utils.arrays import Array, Scratch
from . import gather, popcount, walk
from .base import Backend, Columns, list_buffers, padded_width

KERNELS = ("popcount", "gather", "mirrored gather", "walk")
_FEWEST_LANES = 65  # a narrower panel is mostly empty, and small tiles should need no workspace


class NumbaBackend(Backend):
    """The backend that counts with our own compiled kernels."""

    tile_shape = (512, 4096)

    def __init__(self, kernel: str | None = None) -> None:
        self.kernel = kernel  # fixed only to measure or test one of them

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        a, b = (_with_plane(side, samples.stop) for side in (a, b))
        kernel = self.kernel or _cheapest(a, b, samples.stop - samples.start)
        if kernel == "popcount":
            popcount.count(a, b, samples, out)
        elif kernel == "walk":
            walk.count(a, b, samples, out, scratch)
        elif kernel == "gather":
            gather.count(a, b, samples, out, scratch)
        else:
            mirrored = scratch("mirrored", (len(b.features), padded_width(len(a.features))), np.uint32)
            gather.count(b, a, samples, mirrored, scratch)
            copy_transposed(mirrored, len(a.features), out, 0, 0)

    def promising(self, a: Columns, b: Columns, screen: Screen, scratch: Scratch) -> tuple[Array, int]:
        if not a.plane.has_lists or (self.kernel or _cheapest(a, b, a.plane.n_samples)) != "walk":
            return super().promising(a, b, screen, scratch)
        flags, found = list_buffers(len(a.features), len(b.features), scratch)
        return found, walk.promising(a, b, screen, flags, found, scratch)

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        size = gather.workspace(n_rows, n_columns, n_samples) if n_columns >= _FEWEST_LANES else 0
        if n_rows >= _FEWEST_LANES:
            size += gather.workspace(n_columns, n_rows, n_samples) + 4 * n_columns * padded_width(n_rows)
        return size + walk.workspace(n_columns, n_samples)


def _with_plane(side: Columns, n_samples: int) -> Columns:
    """For callers that hold bare words."""
    if isinstance(side.plane, Plane):
        return side
    slots, starts = np.arange(len(side.plane)), np.zeros(len(side.plane) + 1, np.int64)
    return side._replace(plane=Plane(n_samples, starts[1:], slots, side.plane, starts, np.empty(0, np.uint32)).frozen())


def _cheapest(a: Columns, b: Columns, n_samples: int) -> str:
    """Costs are in CPU cycles, fitted to timings of the kernels with AVX2 and scaled for other widths."""
    pairs = len(a.features) * len(b.features)
    costs = {
        "popcount": pairs * (12 + _cpu().popcount_cycles * n_samples / LANES),
        "gather": _gather_cycles(a, b, n_samples),
        "mirrored gather": _gather_cycles(b, a, n_samples) + 2 * pairs,
    }
    if a.plane.has_lists or b.plane.has_lists:
        (a_listed, a_entries), (b_listed, b_entries) = _listed(a), _listed(b)
        costs["popcount"] *= (1 - a_listed / len(a.features)) * (1 - b_listed / len(b.features))
        probes = len(a.features) * b_entries + (len(b.features) - b_listed) * a_entries
        mirrored = len(b.features) * a_entries + (len(a.features) - a_listed) * b_entries
        costs["popcount"] += 2 * min(probes, mirrored) + 20 * pairs
        if walk.is_possible(a, b):
            entries = int(b.ones.sum())
            indexing = (2 * n_samples + 10 * entries) / 8  # an index serves many tiles
            costs["walk"] = a_entries * (12 + 1.5 * entries / n_samples) + indexing + pairs / 8
    return min(costs, key=costs.__getitem__)


def _listed(side: Columns) -> tuple[int, int]:
    """The features that are listed, and their entries."""
    if not side.plane.has_lists:
        return 0, 0
    ones = side.ones[side.plane.slots[side.features] < 0]
    return len(ones), int(ones.sum())


def _gather_cycles(rows: Columns, columns: Columns, n_samples: int) -> float:
    if len(columns.features) < _FEWEST_LANES:
        return float("inf")
    n_rows, added = len(rows.features), gather.listed_samples(rows, n_samples)
    n_panels = -(-len(columns.features) // LANES)
    blocks = -(-n_samples // gather.block_size(added, n_rows, n_samples))
    n_listed, entries = _listed(columns)
    listing = 3 * min(added, n_rows * n_samples / 8) + (n_rows - _listed(rows)[0]) * n_samples / 16
    filling = (2 if n_listed == len(columns.features) else 15) * max(n_samples, LANES)
    per_panel = 2.5 * added + filling + n_rows * (200 + 60 * blocks)
    return listing + 3 * entries + 20 * n_listed * blocks + n_panels * per_panel * _cpu().registers_per_vector


class _Cpu(NamedTuple):
    """What the model of costs knows of the CPU."""

    registers_per_vector: int
    popcount_cycles: float
    """For the 512 bits of a vector. Few CPUs count them in one instruction."""


@cache
def _cpu() -> _Cpu:
    registers = 1 if cpu_has("avx512bw") else 2 if cpu_has("avx2") else 4
    return _Cpu(registers, 2 if cpu_has("avx512vpopcntdq") else 4 * max(registers, 2))
