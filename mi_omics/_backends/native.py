"""The Numba backend: for each tile, the cheapest of its kernels by a model of their cost."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels import registers
from .._kernels.jit import kernel
from .._kernels.targets import cpu_has
from .._kernels.transposing import copy_transposed
from .._kernels.vector import CAN_COMPRESS, LANES
from .._utils.arrays import Array, Scratch
from . import gather, popcount, walk
from .base import Backend, Columns, list_buffers, padded_width
from .screens import Screen

KERNELS = ("popcount", "gather", "mirrored gather", "walk")
_FEWEST_LANES = 65  # a narrower panel is mostly empty, and small tiles should need no workspace


class NumbaBackend(Backend):
    """The backend that counts with our own compiled kernels."""

    tile_shape = (512, 4096)

    def __init__(self, kernel: str | None = None) -> None:
        self.kernel = kernel  # fixed only to measure or test one of them

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        chosen = self.kernel or _cheapest(a, b, samples.stop - samples.start)
        if chosen == "popcount":
            popcount.count(a, b, samples, out)
        elif chosen == "walk":
            walk.count(a, b, samples, out, scratch)
        elif chosen == "gather":
            gather.count(a, b, samples, out, scratch)
        else:
            mirrored = scratch("mirrored", (len(b.features), padded_width(len(a.features))), np.uint32)
            gather.count(b, a, samples, mirrored, scratch)
            copy_transposed(mirrored, (0, 0), (len(b.features), len(a.features)), out, (0, 0))

    def candidates(self, a: Columns, b: Columns, screen: Screen, scratch: Scratch) -> tuple[Array, int]:
        if not a.plane.has_lists or (self.kernel or _cheapest(a, b, a.plane.n_samples)) != "walk":
            return super().candidates(a, b, screen, scratch)
        flags, found = list_buffers(len(a.features), len(b.features), scratch)
        return found, walk.candidates(a, b, screen, flags, found, scratch)

    def gathers(self, n_columns: int) -> bool:
        """Whether a tile this wide may use panels, for which ``workspace`` then allows."""
        return self.kernel in (None, "gather") and n_columns >= _FEWEST_LANES

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        size = gather.workspace(n_rows, n_columns, n_samples) if n_columns >= _FEWEST_LANES else 0
        if n_rows >= _FEWEST_LANES:
            size += gather.workspace(n_columns, n_rows, n_samples) + 4 * n_columns * padded_width(n_rows)
        return size + walk.workspace(n_columns, n_samples)


def _cheapest(a: Columns, b: Columns, n_samples: int) -> str:
    """Costs are in CPU cycles, fitted to timings of the kernels with AVX2 and scaled for other widths."""
    n_rows, n_columns, pairs = len(a.features), len(b.features), len(a.features) * len(b.features)
    (a_listed, a_entries), (b_listed, b_entries) = a_lists, b_lists = _listed(a), _listed(b)
    costs = {
        "popcount": (n_rows - a_listed) * (n_columns - b_listed) * (12 + _cpu().popcount_cycles * n_samples / LANES),
        "gather": _gather_cycles(a, a_listed, n_columns, b_lists, n_samples),
        "mirrored gather": _gather_cycles(b, b_listed, n_rows, a_lists, n_samples) + pairs,
    }
    if a_listed or b_listed:
        probes = n_rows * b_entries + (n_columns - b_listed) * a_entries
        costs["popcount"] += 2 * min(probes, n_columns * a_entries + (n_rows - a_listed) * b_entries) + 20 * pairs
    if a_listed == n_rows and walk.is_possible(a, b):
        entries = int(b.ones.sum())
        n_served = 1 if a.features[0] == b.features[0] else 8  # no other tile has the columns of one on the diagonal
        indexing = (2 * n_samples + 10 * entries) / n_served
        costs["walk"] = a_entries * (12 + 1.5 * entries / n_samples) + indexing + pairs / 8
    best = min(costs, key=costs.__getitem__)
    return "popcount" if "gather" in best and _ALLOWANCE.covers(costs["popcount"] - costs[best]) else best


class _Allowance:
    """The cycles that a process may lose by not gathering. A small input then never waits for that kernel.

    It takes about 10 ms to load, and seconds to compile.
    """

    cycles: float = 60_000_000

    def covers(self, cycles: float) -> bool:
        self.cycles -= cycles
        return self.cycles > 0


_ALLOWANCE = _Allowance()


def _listed(side: Columns) -> tuple[int, int]:
    """The features that are listed, and their entries."""
    if not side.plane.has_lists:
        return 0, 0
    return _count_listed(side.plane.slots, side.features, side.ones)


@kernel
def _count_listed(slots: Array, features: Array, ones: Array) -> tuple[int, int]:
    """The work of ``_listed``, which every tile pays."""
    n_listed = entries = 0
    for k in range(len(features)):
        n_listed += slots[features[k]] < 0
        entries += ones[k] * (slots[features[k]] < 0)
    return n_listed, entries


def _gather_cycles(rows: Columns, listed_rows: int, n_columns: int, lists: tuple[int, int], n_samples: int) -> float:
    """``lists`` is what ``_listed`` says of the columns."""
    if n_columns < _FEWEST_LANES:
        return float("inf")
    n_rows, added, (n_listed, entries) = len(rows.features), gather.listed_samples(rows, n_samples), lists
    n_panels = -(-n_columns // registers.LANES)
    blocks = -(-n_samples // gather.block_size(added, n_rows, n_samples))
    listing = 3 * min(added, n_rows * n_samples / (64 if CAN_COMPRESS else 8)) + (n_rows - listed_rows) * n_samples / 16
    filling = (2 if n_listed == n_columns else 15) * max(n_samples, LANES)
    per_panel = 2.5 * added + filling + n_rows * (200 + 60 * blocks)
    return listing + 3 * entries + 20 * n_listed * blocks + n_panels * per_panel * _cpu().steps_per_register


class _Cpu(NamedTuple):
    """What the model of costs knows of the CPU."""

    steps_per_register: int
    """Without AVX2, the adder's register is two of the CPU's."""
    popcount_cycles: float
    """For the 512 bits of a vector. Few CPUs count them in one instruction."""


@cache
def _cpu() -> _Cpu:
    is_wide = cpu_has("avx2")
    return _Cpu(1 if is_wide else 2, 2 if cpu_has("avx512vpopcntdq") else 8 if is_wide else 16)
