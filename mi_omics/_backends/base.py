"""What a backend is: something that gives exact joint counts for a tile."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, Scratch, round_up


class Columns(NamedTuple):
    """Some features of one plane, with the number of ones that each has in the samples being counted."""

    plane: Array
    features: Array
    ones: Array


def padded_width(n_columns: int) -> int:
    """The row length of a tile's buffers: whole vectors of bytes, and never a power of two."""
    return round_up(n_columns, 64) + 16


def unpack(columns: Columns, samples: slice) -> Array:
    """The indicators as ``uint8[feature, sample]``."""
    packed = columns.plane.view(np.uint8)[columns.features, samples.start // 8 : -(-samples.stop // 8)]
    skipped = samples.start % 8
    count = skipped + samples.stop - samples.start
    return np.unpackbits(packed, axis=1, count=count, bitorder="little")[:, skipped:]


class Backend(ABC):
    """A way to count the samples that two features share."""

    tile_shape = (1024, 4096)
    """The tile that suits it best, if memory allows."""

    @abstractmethod
    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        """Write to ``out[i, j]`` the number of samples set in both ``a[i]`` and ``b[j]``.

        ``out`` is uint32 and ``padded_width`` wide; the padding may be left in any state.
        """

    @abstractmethod
    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        """The most bytes that ``count`` uses for such a tile, besides ``out``."""

    @contextmanager
    def running(self, threads: int) -> Iterator[int]:
        """Set up for a run on this many threads, and give the number of tiles to count at once."""
        yield threads
