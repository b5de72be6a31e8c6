"""The AND + popcount kernel: pays for every sample, but needs no set-up and no workspace."""

import numpy as np

from .._kernels.jit import kernel
from .._kernels.planes import count_both
from .._kernels.vector import LANES, WORDS, load, popcount_words, sum_words, zero
from .._utils.arrays import Array
from .base import Columns

_BLOCK = 32 * LANES  # the samples of eight features then stay in the L1 cache


def count(a: Columns, b: Columns, samples: slice, out: Array) -> None:
    _count_tile(a.plane, a.features, b.plane, b.features, samples.start, samples.stop, out)


@kernel
def _count_tile(
    a_plane: Array, a_features: Array, b_plane: Array, b_features: Array, start: int, stop: int, out: Array
) -> None:
    """Count a tile, four columns at a time."""
    n_rows, n_columns = len(a_features), len(b_features)
    # Whole vectors between `left` and `right`; the ragged ends go word by word.
    left = min((start + LANES - 1) // LANES * LANES, stop)
    right = max(stop // LANES * LANES, left)
    for i in range(n_rows):
        for j in range(n_columns):
            a, b = a_plane[np.uint64(a_features[i])], b_plane[np.uint64(b_features[j])]
            head = count_both(a, b, start, left) if left > start else 0
            out[i, j] = head + (count_both(a, b, right, stop) if stop > right else 0)
    for first in range(left, right, _BLOCK):
        for j in range(0, n_columns, 4):  # surplus columns repeat the last one, and land in the padding
            b0, b1 = b_plane[b_features[j]], b_plane[b_features[min(j + 1, n_columns - 1)]]
            b2, b3 = (b_plane[b_features[min(j + 2, n_columns - 1)]], b_plane[b_features[min(j + 3, n_columns - 1)]])
            for i in range(n_rows):
                a = a_plane[a_features[i]]
                sum0 = sum1 = sum2 = sum3 = zero()
                for word in range(first >> 6, min(first + _BLOCK, right) >> 6, WORDS):
                    vector = load(a, word)
                    sum0 = sum0 + popcount_words(vector & load(b0, word))
                    sum1 = sum1 + popcount_words(vector & load(b1, word))
                    sum2 = sum2 + popcount_words(vector & load(b2, word))
                    sum3 = sum3 + popcount_words(vector & load(b3, word))
                out[i, j] += sum_words(sum0)
                out[i, j + 1] += sum_words(sum1)
                out[i, j + 2] += sum_words(sum2)
                out[i, j + 3] += sum_words(sum3)
