"""Hamming distances between samples. They follow from Gram matrices, so the engine's own kernels count them."""

import numpy as np

from ..._backends import get_backend
from ..._backends.base import Columns, padded_width
from ..._matrix.bits import Bits, empty_plane, plane_bytes
from ..._matrix.plane import Plane
from ..._utils import resources
from ..._utils.arrays import Array, Scratch
from ..._utils.threads import for_spans
from .changes import gather_word

_ROWS_AT_ONCE = 512


class SampleDistances:
    """A binary matrix with a row of bits for each sample, from which to get distances among up to ``most`` of them."""

    def __init__(self, bits: Bits, most: int) -> None:
        rows = len(bits.planes) * bits.n_samples + 3 * most
        resources.current().require(
            {
                "the packed input and its transpose": bits.nbytes + plane_bytes(bits.n_features, rows),
                f"the distances between {most:,} samples": 8 * most * most,
            },
            "Give `tree` a fully resolved tree",
        )
        self._n_features = bits.n_features
        self._everything = Bits.from_codes(np.ones((1, bits.n_features), np.int8)).states[0]
        self._present = _transposed(bits.states[0], bits.n_samples)
        self._missing = None if bits.missing is None else _transposed(bits.missing, bits.n_samples)

    def among(self, samples: Array) -> Array:
        """The share of the features seen in both samples in which they differ; with none, the mean share."""
        present = self._present[samples]
        seen = self._everything if self._missing is None else self._everything ^ self._missing[samples]
        distances = _gram(present, seen ^ present, self._n_features)
        distances = distances + distances.T
        if self._missing is None:
            distances /= self._n_features
            return distances
        overlaps = _gram(seen, seen, self._n_features)
        mean = distances.sum(dtype=float) / max(overlaps.sum(dtype=float) - overlaps.trace(dtype=float), 1)
        for row, overlap in zip(distances, overlaps, strict=True):
            row[:] = np.where(overlap > 0, row / overlap.clip(1), mean)
        np.fill_diagonal(distances, 0)
        return distances


def _transposed(plane: Array, n_samples: int) -> Array:
    out = empty_plane(len(plane), n_samples)
    words = np.empty(64 * plane.shape[1], np.uint64)
    for word, first in enumerate(range(0, len(plane), 64)):
        gather_word(plane[first : first + 64], words)
        out[:, word] = words[:n_samples]
    return out


def _gram(a: Array, b: Array, n_bits: int) -> Array:
    """The bits that each row of ``a`` shares with each row of ``b``."""
    backend, scratch, n = get_backend("numba", None), Scratch(), len(a)
    a_plane, b_plane = (Plane.from_words(n_bits, words) for words in (a, b))
    a_ones, b_ones = (plane.sizes.astype(np.uint32) for plane in (a_plane, b_plane))
    columns, gram = Columns(b_plane, np.arange(n), b_ones), np.empty((n, n), np.float32)

    def count(span: slice) -> None:
        rows = Columns(a_plane, np.arange(span.start, span.stop), a_ones[span])
        tile = scratch("tile", (len(rows.features), padded_width(n)), np.uint32)
        backend.count(rows, columns, slice(0, n_bits), tile, scratch)
        gram[span] = tile[:, :n]

    for_spans(count, n, _ROWS_AT_ONCE, resources.current().threads)
    return gram
