"""What the tests ask of a tree, worked out the slow way."""

import numpy as np


def tips_below(tree):
    """A boolean for each node and tip."""
    below = np.eye(len(tree.parents) + 1, len(tree.tips), dtype=bool)
    for node, parent in enumerate(tree.parents):
        below[parent] |= below[node]
    return below


def clades_of(tree):
    return {frozenset(np.array(tree.tips)[row].tolist()) for row in tips_below(tree)[len(tree.tips) :]}


def path_lengths(tree):
    below = tips_below(tree)[:-1]
    return np.tensordot(tree.lengths, below[:, :, None] != below[:, None, :], 1)
