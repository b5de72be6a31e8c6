"""What a backend is: something that gives exact joint counts for a tile."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._matrix.plane import Plane
from .._matrix.plane_kernels import copy_bytes
from .._utils.arrays import Array, Scratch, round_up
from .screens import Screen, sift_counts


class Columns(NamedTuple):
    """Some features of one plane, with the number of ones that each has in the samples being counted."""

    plane: Plane
    features: Array
    ones: Array


def padded_width(n_columns: int) -> int:
    """The row length of a tile's buffers: whole vectors of bytes, and never a power of two."""
    return round_up(n_columns, 64) + 16


def list_buffers(n_rows: int, n_columns: int, scratch: Scratch) -> tuple[Array, Array]:
    """A row of flags, and room to list all pairs of a tile. See ``_backends/screens.py``."""
    return np.zeros(padded_width(n_columns), np.uint8), scratch("found", (3, n_rows * n_columns + 16), np.int32)


def packed(columns: Columns, samples: slice) -> Array:
    """The bytes that hold these samples, as ``uint8[feature, byte]``."""
    out = np.zeros((len(columns.features), -(-samples.stop // 8) - samples.start // 8), np.uint8)
    copy_bytes(columns.plane, columns.plane.words.view(np.uint8), columns.features, samples.start // 8, out)
    return out


def unpack(columns: Columns, samples: slice) -> Array:
    """The indicators as ``uint8[feature, sample]``."""
    skipped = samples.start % 8
    count = skipped + samples.stop - samples.start
    return np.unpackbits(packed(columns, samples), axis=1, count=count, bitorder="little")[:, skipped:]


class Backend(ABC):
    """A way to count the samples that two features share."""

    tile_shape = (1024, 4096)
    """The tile that suits it best, if memory allows."""

    @abstractmethod
    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        """Write to ``out[i, j]`` the number of samples set in both ``a[i]`` and ``b[j]``.

        ``out`` is uint32 and ``padded_width`` wide; the padding may be left in any state.
        """

    def candidates(self, a: Columns, b: Columns, screen: Screen, scratch: Scratch) -> tuple[Array, int]:
        """A list of the pairs that pass the screen, with their counts over all samples, and its length."""
        counts = scratch("counts", (len(a.features), padded_width(len(b.features))), np.uint32)
        self.count(a, b, slice(0, a.plane.n_samples), counts, scratch)
        flags, found = list_buffers(len(a.features), len(b.features), scratch)
        return found, sift_counts(counts, screen, flags, found)

    @abstractmethod
    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        """The most bytes that ``count`` uses for such a tile, besides ``out``."""

    @contextmanager
    def running(self, threads: int) -> Iterator[int]:
        """Set up for a run on this many threads, and give the number of tiles to count at once."""
        yield threads


class Tables(NamedTuple):
    """What the contingency tables of a tile are counted from, in the strata between ``bounds``.

    Each side has a plane for each state above 0. A plane after those marks missing values.
    """

    row_planes: Sequence[Plane]
    rows: Array
    column_planes: Sequence[Plane]
    columns: Array
    n_states: int
    bounds: Array


class DeviceBackend(Backend):
    """A backend whose counts are costly to fetch. It screens any tables itself, and gives the places of some pairs."""

    @abstractmethod
    def may_reach_cutoffs(self, tables: Tables, cutoffs: tuple[Array, Array], noise: float) -> tuple[Array, Array]:
        """The pairs whose MI, with the scorer's noise, may reach the cutoff of their row or column."""

    @abstractmethod
    def may_be_significant(self, tables: Tables, needed: tuple[Array, Array], sign: int) -> tuple[Array, Array]:
        """The binary pairs whose -log p may reach what their row or column needs, in the direction of any ``sign``."""
