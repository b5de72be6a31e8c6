"""A tree of the samples from the matrix itself, by neighbour joining."""

from collections.abc import Sequence

import numpy as np

from ..._backends import get_backend
from ..._backends.base import Columns, padded_width
from ..._kernels.jit import kernel, step
from ..._matrix.bits import Bits, empty_plane, plane_bytes
from ..._utils import resources
from ..._utils.arrays import Array, Scratch, read_only
from ..._utils.messages import progress
from ..._utils.threads import for_spans, spans
from .changes import gather_word, require_two_states
from .tree import Tree, require_tips

MAX_INFERRED_SAMPLES = 10_000
_ROWS_AT_ONCE = 512
_JOINS_AT_ONCE = 128


def require_inferable(n_samples: int) -> None:
    require_tips(n_samples)
    if n_samples > MAX_INFERRED_SAMPLES:
        raise ValueError(
            f'`tree="infer"` takes at most {MAX_INFERRED_SAMPLES:,} samples, but there are {n_samples:,}. '
            'Give `tree` a Newick file from a tree builder, or use `condition_on="ancestry"`.'
        )


def infer_tree(bits: Bits, samples: Sequence[str]) -> Tree:
    """The neighbour-joining tree, whose tip ``k`` is sample ``k``. Lengths are shares of the features."""
    require_inferable(bits.n_samples)
    require_two_states(bits)
    n = bits.n_samples
    resources.current().require(
        {
            "the packed input and its transpose": bits.nbytes + 3 * plane_bytes(bits.n_features, n),
            f"the distances between {n:,} samples": 8 * n * n,
        },
        "Give `tree` a Newick file",
    )
    return Tree(tuple(samples), *join_neighbours(hamming_distances(bits)))


def hamming_distances(bits: Bits) -> Array:
    """The share of the features seen in both samples in which they differ; with no such feature, the mean share."""
    present = _transposed(bits.states[0], bits.n_samples)
    seen = np.zeros_like(present)
    everything = np.packbits(np.ones(bits.n_features, bool), bitorder="little")
    seen.view(np.uint8)[:, : len(everything)] = everything
    if bits.missing is not None:
        seen ^= _transposed(bits.missing, bits.n_samples)
    distances = _gram(present, seen ^ present, bits.n_features)
    distances = distances + distances.T
    if bits.missing is None:
        distances /= bits.n_features
        return distances
    overlaps = _gram(seen, seen, bits.n_features)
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
    a_ones, b_ones = (np.bitwise_count(plane).sum(axis=1, dtype=np.uint32) for plane in (a, b))
    columns, gram = Columns(read_only(b), np.arange(n), b_ones), np.empty((n, n), np.float32)

    def count(span: slice) -> None:
        rows = Columns(read_only(a), np.arange(span.start, span.stop), a_ones[span])
        tile = scratch("tile", (len(rows.features), padded_width(n)), np.uint32)
        backend.count(rows, columns, slice(0, n_bits), tile, scratch)
        gram[span] = tile[:, :n]

    for_spans(count, n, _ROWS_AT_ONCE, resources.current().threads)
    return gram


def join_neighbours(distances: Array) -> tuple[Array, Array]:
    """The parents and lengths of a ``Tree`` with three branches at its root. This overwrites ``distances``."""
    n = len(distances)
    parents, lengths = np.full(2 * n - 3, 2 * n - 3), np.zeros(2 * n - 3)
    nodes, totals = np.arange(n), distances.sum(axis=1, dtype=float)
    means, bounds = totals / (n - 2), np.full(n, -np.inf)
    with progress("Inferring the tree", n - 3, "joins") as advance:
        for joins in spans(0, n - 3, _JOINS_AT_ONCE):
            _join(distances, joins.start, joins.stop, nodes, totals, means, bounds, parents, lengths)
            advance(joins.stop - joins.start)
    last = distances[:3, :3].astype(float)
    lengths[nodes[:3]] = last.sum(axis=1) - last.sum() / 4
    return parents, lengths.clip(0)


@kernel
def _join(
    d: Array,
    first: int,
    last: int,
    nodes: Array,
    totals: Array,
    means: Array,
    bounds: Array,
    parents: Array,
    lengths: Array,
) -> None:
    """Make some joins. The clusters that are left fill the first rows of ``d``, and ``nodes`` numbers them.

    Each join takes the pair with the least ``d[i, j] - means[i] - means[j]``. ``bounds[i]`` is at most the least
    ``d[i, j] - means[j]`` for ``j < i``, which spares nearly all rows a search.
    """
    n = len(d)
    for join in range(first, last):
        size = n - join
        i, j = _nearest_pair(d, size, means, bounds)
        between = np.float64(d[i, j])
        lengths[nodes[i]] = (between + means[i] - means[j]) / 2
        lengths[nodes[j]] = between - lengths[nodes[i]]
        parents[nodes[i]] = parents[nodes[j]] = n + join

        nodes[j], totals[j] = n + join, 0.0  # the new cluster takes row j
        for k in range(size):
            if k != i and k != j:
                both = np.float64(d[i, k]) + d[j, k]
                d[j, k] = d[k, j] = (both - between) / 2
                totals[k] += d[j, k] - both
                totals[j] += d[j, k]
        size -= 1
        nodes[i], totals[i], means[i] = nodes[size], totals[size], means[size]  # and the last one takes row i
        for k in range(size):
            d[i, k] = d[k, i] = d[size, k]
        d[i, i] = 0

        rise = -np.inf
        for k in range(size):
            mean = totals[k] / (size - 2)
            if k != j:
                rise = max(rise, mean - means[k])
            means[k] = mean
        for k in range(size):
            bounds[k] -= rise
            for moved in (i, j):
                if moved < k:
                    bounds[k] = min(bounds[k], d[moved, k] - means[moved])
        bounds[i] = bounds[j] = -np.inf


@step
def _nearest_pair(d: Array, size: int, means: Array, bounds: Array) -> tuple[int, int]:
    """The rows ``i > j`` to join next. Rows that are searched get an exact bound."""
    best, best_i, best_j = np.inf, 1, 0
    for i in range(1, size):
        if bounds[i] - means[i] < best:
            least, nearest = np.inf, 0
            for j in range(i):
                value = d[i, np.uint64(j)] - means[np.uint64(j)]
                if value < least:
                    least, nearest = value, j
            bounds[i] = least
            if least - means[i] < best:
                best, best_i, best_j = least - means[i], i, nearest
    return best_i, best_j
