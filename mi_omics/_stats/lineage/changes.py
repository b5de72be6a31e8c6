"""Where on a tree each feature was gained or lost, by parsimony.

Features that are merely inherited together say nothing about each other. Those that change on the same branches do.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._kernels.jit import kernel, step
from ..._kernels.vector import bit_length, drop_lowest_bit, lowest_bit, popcount
from ..._matrix.bits import Bits, empty_plane, plane_bytes
from ..._matrix.plane_kernels import ALL_ONES, set_bit
from ..._utils import resources
from ..._utils.arrays import Array, round_up
from ..._utils.threads import for_spans
from ..rules import PairRule
from .tree import Tree

_STRATUM_RATIO = 1.5
_FEATURES_PER_TASK = 1024
_PAIRS_PER_TASK = 1 << 16


@dataclass(frozen=True, eq=False)
class Changes:
    """The changes of every feature, on the branches that have any."""

    bits: Bits
    """Branches x features: 1 for a change, and missing where no sample below the branch was observed."""
    gains: Array
    """The plane of the changes that are from absent to present."""
    strata: Array
    """Each branch's stratum, from 0 and without gaps. Its branches have about equally many changes."""

    def directions(self, source: Array, target: Array) -> dict[str, Array]:
        """For pairs of features, the branches on which both change the same way and opposite ways, and ``phi``.

        ``phi`` is concordant less discordant changes, over the geometric mean of the two features' changes.
        """
        source, target = np.array(source, np.int64), np.array(target, np.int64)
        counts = np.empty((len(source), 4), np.int64)
        changed, missing = self.bits.states[0], self.bits.missing

        def count(span: slice) -> None:
            _count_directions(changed, self.gains, missing, source[span], target[span], counts[span])

        for_spans(count, len(source), _PAIRS_PER_TASK, resources.current().threads)
        shared, discordant, in_source, in_target = counts.T
        concordant = shared - discordant
        phi = (concordant - discordant) / np.sqrt((in_source * in_target).clip(1))
        return {"phi": phi, "concordant": concordant, "discordant": discordant.copy()}


@dataclass(frozen=True, eq=False)
class Direction(PairRule):
    """The rule that a pair's concordant less its discordant changes have a sign. A row is ``[changed, gains]``."""

    sign: int

    @classmethod
    def of(cls, changes: Changes, sign: int) -> Self:
        return cls(np.stack([changes.bits.states[0], changes.gains], axis=1), sign)

    def admits(self, a: Array, b: Array) -> Array:
        counts = np.empty((len(a), 4), np.int64)
        _count_directions(self.rows[:, 0], self.rows[:, 1], None, a.astype(np.int64), b.astype(np.int64), counts)
        return self.sign * (counts[:, 0] - 2 * counts[:, 1]) > 0


def require_two_states(bits: Bits) -> None:
    if bits.n_states > 2:
        raise ValueError(
            f"`tree` follows gains and losses, so it needs features with two states, but these have {bits.n_states}. "
            'Read them as present or absent, or use `condition_on="ancestry"`.'
        )


def find_changes(bits: Bits, tree: Tree) -> Changes:
    """Tip ``k`` of the tree must be sample ``k``, as ``match_tips`` and ``infer_tree`` leave it."""
    require_two_states(bits)
    if len(tree.tips) != bits.n_samples:
        raise ValueError(f"The tree has {len(tree.tips):,} tips, but there are {bits.n_samples:,} samples.")
    tree = _unrooted(tree)
    n_branches, n_planes = len(tree.parents), len(bits.planes) + 1
    resources.current().require(
        {
            "the packed input": bits.nbytes,
            "its changes along the tree": 2 * n_planes * plane_bytes(n_branches, bits.n_features),
        },
        resources.USE_LESS_DATA,
    )
    changed, gains, *unknown = (empty_plane(n_branches, bits.n_features) for _ in range(n_planes))
    children, starts = tree.children()
    absent, present = bits.state_counts()
    mostly_present = present > absent

    def trace(span: slice) -> None:
        ones, zeros, unseen = np.zeros((3, round_up(n_branches + 1, 64)), np.uint64)
        votes = np.empty(64, np.uint64)
        for first in range(span.start, span.stop, 64):
            word = slice(first, first + 64)
            gather_word(bits.states[0][word], ones)
            if bits.missing is not None:
                gather_word(bits.missing[word], unseen)
            _vote_upwards(children, starts, bits.n_samples, ones, zeros, unseen, votes)
            _settle_downwards(tree.parents, mostly_present[word], ones, zeros, changed[word], gains[word])
            for plane in unknown:
                _scatter_word(unseen[:n_branches], plane[word])

    for_spans(trace, bits.n_features, _FEATURES_PER_TASK, resources.current().threads)
    everywhere = Bits(n_branches, (changed,), *unknown)
    load = everywhere.depth()
    branches = np.flatnonzero(load)
    if not len(branches):
        raise ValueError("No feature differs between the samples, so nothing changes along the tree. Check the input.")
    strata = np.unique(np.floor(np.log(load[branches]) / np.log(_STRATUM_RATIO)), return_inverse=True)[1]
    return Changes(
        everywhere.take_samples(branches), Bits(n_branches, (gains,)).take_samples(branches).states[0], strata
    )


def _unrooted(tree: Tree) -> Tree:
    """The two branches at a root are one: parsimony cannot tell a gain on one from a loss on the other."""
    root = len(tree.parents)
    if np.count_nonzero(tree.parents == root) > 2:
        return tree
    return Tree(tree.tips, tree.parents[:-1].clip(max=root - 1), tree.lengths[:-1])  # its last child replaces it


@kernel
def gather_word(rows: Array, out: Array) -> None:
    """Transpose up to 64 features of a plane: bit ``f`` of ``out[s]`` becomes feature ``f`` in sample ``s``."""
    for word in range(min(rows.shape[1], len(out) // 64)):
        block = out[64 * word : 64 * word + 64]
        for f in range(64):
            block[f] = rows[f, word] if f < len(rows) else np.uint64(0)
        for width in (32, 16, 8, 4, 2, 1):
            shift = np.uint64(width)
            low = ALL_ONES // ((np.uint64(1) << shift) + np.uint64(1))
            for start in range(0, 64, 2 * width):
                for f in range(start, start + width):
                    swapped = ((block[f] >> shift) ^ block[f + width]) & low
                    block[f] ^= swapped << shift
                    block[f + width] ^= swapped


@kernel
def _vote_upwards(
    children: Array, starts: Array, n_tips: int, ones: Array, zeros: Array, unseen: Array, votes: Array
) -> None:
    """Mark the state that most children of each node prefer, for 64 features. With two children that is Fitch's rule.

    ``votes`` holds the binary digits of 64 signed counters.
    """
    for tip in range(n_tips):
        zeros[tip] = ~(ones[tip] | unseen[tip])
    for node in range(n_tips, len(starts) - 1):
        digits = bit_length(np.uint64(starts[node + 1] - starts[node])) + 1
        for digit in range(digits):
            votes[digit] = 0
        unseen[node] = ALL_ONES
        for child in children[starts[node] : starts[node + 1]]:
            unseen[node] &= unseen[child]
            carry = ones[child] | zeros[child]
            for digit in range(digits):
                votes[digit], carry = votes[digit] ^ carry, carry & (votes[digit] ^ zeros[child])
        decided = np.uint64(0)
        for digit in range(digits):
            decided |= votes[digit]
        zeros[node] = votes[digits - 1]
        ones[node] = decided & ~zeros[node]


@kernel
def _settle_downwards(
    parents: Array, mostly_present: Array, ones: Array, zeros: Array, changed: Array, gains: Array
) -> None:
    """Turn ``ones`` into each node's state, and record the changes.

    A node without a preference keeps its parent's state, and the root takes the commoner one.
    """
    root = len(parents)
    for feature in range(len(mostly_present)):
        ones[root] |= (np.uint64(mostly_present[feature]) << np.uint64(feature)) & ~zeros[root]
    for node in range(root - 1, -1, -1):
        above = ones[parents[node]]
        ones[node] |= above & ~zeros[node]
        _scatter(ones[node] ^ above, node, changed)
        _scatter(ones[node] & ~above, node, gains)


@kernel
def _scatter_word(words: Array, rows: Array) -> None:
    """The inverse of ``gather_word``, for words that are mostly 0."""
    for branch in range(len(words)):
        _scatter(words[branch], branch, rows)


@step
def _scatter(word: np.uint64, branch: int, rows: Array) -> None:
    """Set this branch in the features whose bits are set."""
    while word:
        set_bit(rows, lowest_bit(word), branch, True)
        word = drop_lowest_bit(word)


@kernel
def _count_directions(
    changed: Array, gains: Array, missing: Array | None, source: Array, target: Array, out: Array
) -> None:
    """Count each pair's shared changes, the discordant ones, and each feature's where the other is known."""
    for pair in range(len(source)):
        a, b = np.uint64(source[pair]), np.uint64(target[pair])
        shared = discordant = in_source = in_target = 0
        for word in range(changed.shape[1]):
            known = ALL_ONES if missing is None else ~(missing[a, word] | missing[b, word])
            both = changed[a, word] & changed[b, word]
            shared += popcount(both)
            discordant += popcount(both & (gains[a, word] ^ gains[b, word]))
            in_source += popcount(changed[a, word] & known)
            in_target += popcount(changed[b, word] & known)
        out[pair, 0], out[pair, 1], out[pair, 2], out[pair, 3] = shared, discordant, in_source, in_target
