"""Neighbour joining: a tree of the samples from the matrix itself, or the parts that a given tree leaves open."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._backends import get_backend
from ..._backends.base import Columns, padded_width
from ..._kernels.jit import kernel, step
from ..._matrix.bits import Bits, empty_plane, plane_bytes
from ..._matrix.plane import Plane
from ..._utils import resources
from ..._utils.arrays import Array, Scratch
from ..._utils.messages import log, progress
from ..._utils.threads import for_spans, spans
from .changes import gather_word, require_two_states
from .tree import Tree, require_tips

MAX_INFERRED_SAMPLES = 10_000
_JOINS_AT_ONCE = 128
_ROWS_AT_ONCE = 512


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
    distances = SampleDistances(bits, bits.n_samples).among(np.arange(bits.n_samples))
    return Tree(tuple(samples), *join_neighbours(distances))


def resolve_polytomies(tree: Tree, bits: Bits) -> Tree:
    """Split nodes with more than two children by neighbour joining, with one sample standing for each child.

    Otherwise a change on a branch that the tree lacks counts once for each child below it, and so looks shared.
    Tip ``k`` must be sample ``k``. The new branches have length 0.
    """
    nodes, starts = (array.tolist() for array in tree.children())
    n_tips, root = len(tree.tips), len(nodes)
    children = [nodes[start:stop] for start, stop in pairwise(starts)]
    wide = {k for k, below in enumerate(children) if 2 + (k == root) < len(below) <= MAX_INFERRED_SAMPLES}
    if not wide:
        return tree
    log.info("Resolving %s polytomies of the tree from the data", f"{len(wide):,}")
    distances = SampleDistances(bits, max(len(children[node]) for node in wide) + 1)
    nearest = [(0, tip) for tip in range(n_tips)]  # for each node: the steps down to a tip, and that tip
    for below in children[n_tips:]:
        steps, tip = min(nearest[child] for child in below)
        nearest.append((steps + 1, tip))

    renumbered, parents = list(range(n_tips)), [-1] * n_tips

    def add_node(below: list[int]) -> int:
        for child in below:
            parents[child] = len(parents)
        parents.append(-1)
        return len(parents) - 1

    for node in range(n_tips, root + 1):
        below = [renumbered[child] for child in children[node]]
        if node not in wide:
            renumbered.append(add_node(below))
            continue
        outgroup = [] if node == root else [next(k for k in children[tree.parents[node]] if k != node)]
        samples = np.array([nearest[child][1] for child in children[node] + outgroup])
        numbers = dict(enumerate(below))
        for fork, branches in _forks(join_neighbours(distances.among(samples))[0], len(below)):
            numbers[fork] = add_node([numbers[branch] for branch in branches])
        renumbered.append(len(parents) - 1)
    lengths = np.zeros(len(parents) - 1)
    lengths[renumbered[:-1]] = tree.lengths
    return Tree(tree.tips, np.array(parents[:-1], np.int64), lengths)


def _forks(parents: Array, top: int) -> list[tuple[int, list[int]]]:
    """The inner nodes and their children, children first, when the tree hangs from the node ``top``."""
    neighbours: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for node, parent in enumerate(parents.tolist()):
        neighbours[node].append(parent)
        neighbours[parent].append(node)
    order = [top]
    for node in order:  # the list grows as it is walked
        for child in neighbours[node]:
            neighbours[child].remove(node)
            order.append(child)
    return [(node, neighbours[node]) for node in reversed(order) if len(neighbours[node]) > 1]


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
