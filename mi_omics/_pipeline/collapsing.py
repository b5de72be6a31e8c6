"""One node for all features that have the same value in every sample.

A node has its first member's name, annotations and position. Its members may lie far apart, so the distance between
two nodes is that between their nearest members.
"""

from typing import NamedTuple

import numpy as np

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
