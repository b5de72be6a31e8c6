"""From the option ``tree`` to a tree of the samples."""

from collections.abc import Sequence

import numpy as np

from ..._io.outputs import PathLike
from ..._matrix.bits import Bits
from ..._utils.messages import warn
from .changes import find_changes, require_two_states
from .joining import infer_tree, resolve_polytomies
from .newick import parse_newick, read_newick
from .structure import evenly
from .tree import Tree, match_tips

INFER = "infer"
_FIT_FEATURES = 256
_FEWEST_CHANGES = 100
_POOR_FIT = 0.9


def load_tree(tree: PathLike) -> Tree:
    """From a file, or from Newick text such as ``Network.tree``."""
    if isinstance(tree, str) and tree.lstrip().startswith(("(", "[")) and tree.rstrip().endswith((";", ")")):
        return parse_newick(tree)
    return read_newick(tree)


def tree_of_samples(tree: PathLike | Tree, bits: Bits, samples: Sequence[str]) -> tuple[Tree, int]:
    """The tree whose tip ``k`` is sample ``k``, and the number of tips that were pruned for lack of a sample."""
    require_two_states(bits)
    if tree == INFER:
        return infer_tree(bits, samples), 0
    whole = tree if isinstance(tree, Tree) else load_tree(tree)
    matched = resolve_polytomies(match_tips(whole, samples), bits)
    _check_fit(bits, matched)
    return matched, len(whole.tips) - len(matched.tips)


def _check_fit(bits: Bits, tree: Tree) -> None:
    """A tree with the wrong names removes no lineage, and nothing in the edges would show it."""
    rarity = bits.state_counts().min(axis=0)
    features = evenly(np.flatnonzero(rarity > 1), _FIT_FEATURES)  # one sample is one change on any tree
    if rarity[features].sum() < _FEWEST_CHANGES:
        return
    some = bits.take_features(features)
    shuffled = some.take_samples(np.random.default_rng(0).permutation(bits.n_samples))
    needed, by_chance = (find_changes(values, tree).bits.state_counts()[1].sum() for values in (some, shuffled))
    if needed > _POOR_FIT * by_chance:
        warn(
            f"The tree hardly fits the data: it needs {needed / by_chance:.0%} as many gains and losses as with its "
            "tips shuffled, so it removes no lineage. Check that its tips are named for the right samples, "
            'or use `tree="infer"`.'
        )
