"""One node for all features that have the same value in every sample.

A node has its first member's name, annotations and position. Its members may lie far apart, so the distance between
two nodes is that between their nearest members.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel
from .._matrix import genome
from .._matrix.copies import first_copies
from .._matrix.matrix import BinaryMatrix, bits_of, take
from .._utils.arrays import Array
from .._utils.names import make_unique

_COLUMNS = ["members", "n_members"]


class Collapsed(NamedTuple):
    """A matrix with a feature for each distinct pattern, and where the original features went."""

    matrix: BinaryMatrix
    nodes: Array
    """For each original feature, its position in ``matrix``."""


def collapse(matrix: BinaryMatrix) -> Collapsed:
    """Nodes are in the order of their first members. Features that are missing in different samples differ."""
    firsts, nodes = np.unique(first_copies(bits_of(matrix)), return_inverse=True)
    members: list[list[str]] = [[] for _ in firsts]
    for name, node in zip(make_unique(matrix.var.index.tolist()), nodes.tolist(), strict=True):
        members[node].append(name)
    collapsed = take(matrix, features=firsts)
    var = collapsed.var.set_axis([names[0] for names in members]).rename_axis(matrix.var.index.name)
    var = var.set_axis(make_unique([*_COLUMNS, *map(str, var.columns)])[len(_COLUMNS) :], axis=1)
    collapsed.var = var.assign(members=[";".join(names) for names in members], n_members=np.bincount(nodes))
    return Collapsed(collapsed, nodes)


def member_distances(places: Array, nodes: Array, source: Array, target: Array) -> Array:
    """Bases between the nearest members of pairs of nodes; NaN if they share no chromosome.

    ``places`` and ``nodes`` have an entry for each original feature.
    """
    order = np.lexsort((places, nodes))
    starts = np.concatenate([[0], np.cumsum(np.bincount(nodes))])
    gaps = np.empty(len(source), np.int64)
    _least_gaps(places[order], starts, np.array(source, np.int64), np.array(target, np.int64), gaps)
    return genome.distances(gaps, np.zeros_like(gaps))


@kernel
def _least_gaps(places: Array, starts: Array, source: Array, target: Array, out: Array) -> None:
    """Walk through the ascending places of each pair's members, as in a merge."""
    for pair in range(len(source)):
        i, j = starts[source[pair]], starts[target[pair]]
        least = abs(places[i] - places[j])
        while i < starts[source[pair] + 1] and j < starts[target[pair] + 1]:
            least = min(least, abs(places[i] - places[j]))
            if places[i] < places[j]:
                i += 1
            else:
                j += 1
        out[pair] = least
