"""A phylogeny as flat arrays, and how its tips are matched to samples. Nothing here recurses, so any depth will do."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Array
from ..._utils.messages import either, listing, log
from ..._utils.names import without_file_parts

_FEWEST_TIPS = 3


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree whose nodes are numbered with the tips first, every child before its parent, and the root last."""

    tips: tuple[str, ...]
    parents: Array
    """For each node but the root. A branch has the number of the node below it."""
    lengths: Array
    """Of each branch, or NaN. They are only kept to be written again."""

    def children(self) -> tuple[Array, Array]:
        """``nodes`` and ``starts``, such that the children of node ``k`` are ``nodes[starts[k] : starts[k + 1]]``."""
        nodes = np.argsort(self.parents, kind="stable")
        return nodes, np.searchsorted(self.parents[nodes], np.arange(len(nodes) + 2))


def samples_without_tip(tree: Tree, samples: Sequence[str]) -> Array:
    """A boolean for each sample. It is an error if no sample has a tip."""
    return _tips_of(tree, list(samples)) < 0


def match_tips(tree: Tree, samples: Sequence[str]) -> Tree:
    """The tree of just these samples, whose tip ``k`` is sample ``k``. Other tips are pruned."""
    names = list(samples)
    tips = _tips_of(tree, names)
    if lacking := [name for name, tip in zip(names, tips, strict=True) if tip < 0]:
        raise ValueError(
            f"{len(lacking):,} of {len(names):,} samples have no tip in the tree: {listing(lacking)}. "
            f"Leave them out{either(python=' (in an AnnData, with `mask_obs`)', shell=' with `drop_unlabelled`')}, "
            'or build a tree of all samples with `tree="infer"`.'
        )
    require_tips(len(names))
    if respelled := [(tree.tips[tip], name) for name, tip in zip(names, tips, strict=True) if tree.tips[tip] != name]:
        log.info(
            "%d tips match their samples but for punctuation or a file's ending, as %r does %r",
            len(respelled),
            *respelled[0],
        )
    return _pruned(tree, tips, tuple(names))


def require_tips(n_samples: int) -> None:
    if n_samples < _FEWEST_TIPS:
        raise ValueError(f"`tree` needs at least {_FEWEST_TIPS} samples, but there are {n_samples}. Leave it out.")


def _tips_of(tree: Tree, samples: list[str]) -> Array:
    """Each sample's tip, or -1. Tree builders turn spaces and punctuation into ``_``, so that is tried second."""
    for names, kind in ((samples, "samples"), (tree.tips, "tips of the tree")):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Several {kind} have the same name: {listing(repeated)}. `tree` needs them to differ.")
    by_name = {name: tip for tip, name in enumerate(tree.tips)}
    tips = np.array([by_name.pop(name, -1) for name in samples], np.int64)
    spare_tips = _by_spelling(by_name)
    for spelling, sample in _by_spelling({samples[k]: k for k in np.flatnonzero(tips < 0).tolist()}).items():
        tips[sample] = spare_tips.get(spelling, -1)
    if (tips < 0).all():
        raise ValueError(
            f"No tip of the tree is named as a sample. Tips are {listing(tree.tips, 3)}, and samples are "
            f"{listing(samples, 3)}. Rename one or the other, and check that samples and features are not swapped."
        )
    return tips


def _by_spelling(numbers: dict[str, int]) -> dict[str, int]:
    """The same without files' endings and with ``_`` for all punctuation, less the names which that makes ambiguous."""
    spellings = [re.sub(r"\W", "_", without_file_parts(name)) for name in numbers]
    counts = Counter(spellings)
    return {name: number for name, number in zip(spellings, numbers.values(), strict=True) if counts[name] == 1}


def _pruned(tree: Tree, tips: Array, names: tuple[str, ...]) -> Tree:
    """Keep these tips, in this order. A node that is left with one child gives way to it."""
    nodes, starts = (array.tolist() for array in tree.children())
    stand_in = [-1] * (len(nodes) + 1)  # each old node's new number
    for number, tip in enumerate(tips.tolist()):
        stand_in[tip] = number
    parents, lengths, old_lengths = [-1] * len(tips), [0.0] * len(tips), tree.lengths.tolist()
    for node in range(len(tree.tips), len(stand_in)):
        kept = [child for child in nodes[starts[node] : starts[node + 1]] if stand_in[child] >= 0]
        for child in kept:
            lengths[stand_in[child]] += old_lengths[child]
        if len(kept) == 1:
            stand_in[node] = stand_in[kept[0]]
        elif kept:
            stand_in[node] = len(parents)
            for child in kept:
                parents[stand_in[child]] = len(parents)
            parents.append(-1)
            lengths.append(0.0)
    return Tree(names, np.array(parents[:-1], np.int64), np.array(lengths[:-1]))
