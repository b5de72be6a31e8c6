"""The Numba kernels against an integer matrix product. CI repeats these with NUMBA_CPU_NAME=generic."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mi_omics._backends.base import Columns, padded_width
from mi_omics._backends.native import KERNELS, NumbaBackend
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.plane import Plane
from mi_omics._utils.arrays import Scratch
from tests.oracles import random_matrix


def joint_counts(kernel, X, rows, columns, samples, listed_share=0.0):
    source, ones = Bits.from_codes(X.T.astype(np.int8)).stored[0], X[samples].sum(axis=0).astype(np.uint32)
    listed = np.random.default_rng(0).random(X.shape[1]) < listed_share
    listed[rows] |= kernel == "walk"
    plane = Plane.empty(len(X), source.sizes, listed)
    source.copy_to(plane, np.arange(X.shape[1]))
    plane = plane.frozen()
    out = np.full((len(rows), padded_width(len(columns))), 12345, np.uint32)
    sides = (Columns(plane, features, ones[features]) for features in (rows, columns))
    NumbaBackend(kernel).count(*sides, samples, out, Scratch())
    return out[:, : len(columns)]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("seed", range(30))
def test_any_tile_and_range_of_samples(kernel, seed):
    rng = np.random.default_rng(seed)
    n_samples = int(rng.choice([1, 17, 300, 512, 1500, 4096, 4200, 13000]))
    X = random_matrix(rng, n_samples, 600)
    rows, columns = (rng.permutation(600)[: rng.choice([1, 5, 64, 130, 513, 600])] for _ in range(2))
    start = int(rng.integers(n_samples)) * (seed % 2)
    samples = slice(start, int(rng.integers(start, n_samples)) + 1 if seed % 3 else n_samples)
    expected = X[samples][:, rows].T @ X[samples][:, columns]
    for listed_share in (0, 0.5, 1):
        assert_array_equal(joint_counts(kernel, X, rows, columns, samples, listed_share), expected)


@pytest.mark.parametrize("kernel", KERNELS)
def test_counts_at_every_carry(kernel):
    sizes = np.array([2**k + step for k in range(18) for step in (-1, 0, 1)])
    X = np.arange(2 * sizes.max())[:, None] < sizes
    everything = np.arange(len(sizes))
    assert_array_equal(
        joint_counts(kernel, X, everything, everything, slice(0, len(X))), np.minimum.outer(sizes, sizes)
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_counts_that_carry_in_few_blocks(kernel):
    steps = np.array([7, 100, 255, 256, 300, 511, 1000, 4096, 5000, 70_000])
    X = (np.arange(200_000)[:, None] % steps == 0).astype(np.int64)
    everything = np.arange(len(steps))
    assert_array_equal(joint_counts(kernel, X, everything[1:], everything, slice(0, len(X))), X[:, 1:].T @ X)
