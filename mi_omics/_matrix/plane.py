"""One indicator for each sample and feature, kept as bits for common features and as lists for rare ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._utils import resources
from .._utils.arrays import Array, aligned_zeros, read_only
from .._utils.threads import for_spans, spans
from .blocks import line_spans

FEWEST_SAMPLES = 4096
"""With fewer, a feature's bits are a few cache lines, and a list would gain nothing."""
RARE = 64
"""A feature in fewer than one of so many samples is listed, which takes under half the memory of its bits."""

_WORDS_AT_ONCE = 1 << 20


def plane_words(n_samples: int) -> int:
    """64-bit words per feature: whole 512-bit vectors, but no stride that would crowd a few cache sets."""
    vectors = max(-(-n_samples // 512), 1)
    return 8 * (vectors + (vectors % 8 == 0))


def plane_bytes(n_samples: int, n_features: int) -> int:
    return 8 * plane_words(n_samples) * n_features


def empty_plane(n_samples: int, n_features: int) -> Array:
    return aligned_zeros((n_features, plane_words(n_samples)), np.uint64)


def are_rare(sizes: Array, n_samples: int) -> Array:
    """Which features, set in so many samples, are best listed."""
    return sizes * RARE < n_samples if n_samples >= FEWEST_SAMPLES else np.zeros(len(sizes), bool)


def stored_bytes(sizes: Array, n_samples: int) -> int:
    """What features take in their best form."""
    rare = are_rare(sizes, n_samples)
    return plane_bytes(n_samples, len(sizes) - int(rare.sum())) + 4 * int(sizes[rare].sum())


def slots_for(listed: Array) -> Array:
    return np.where(listed, -1, np.cumsum(~listed) - 1)


class Plane(NamedTuple):
    """The samples in which each feature is set. Any feature may be in either form, and no result depends on which."""

    n_samples: int
    sizes: Array
    """The number of samples in which each feature is set."""
    slots: Array
    """Each feature's row of ``words``, in ascending order, or -1 if it is listed."""
    words: Array
    """``uint64[slot, word]``, with sample ``s`` at bit ``s % 64`` of word ``s // 64``, and 0 past the last."""
    starts: Array
    samples: Array
    """``uint32``. Feature ``f`` lists ``samples[starts[f] : starts[f + 1]]``, in ascending order."""

    @classmethod
    def empty(cls, n_samples: int, sizes: Array, listed: Array | None = None) -> Plane:
        """A plane that is yet to be filled. By default the rare features are listed."""
        listed = are_rare(sizes, n_samples) if listed is None else listed
        starts = np.append(0, np.cumsum(sizes * listed))
        words = empty_plane(n_samples, len(sizes) - int(listed.sum()))
        return cls(n_samples, sizes, slots_for(listed), words, starts, np.empty(starts[-1], np.uint32))

    @classmethod
    def of(cls, n_samples: int, slots: Array, words: Array, starts: Array, samples: Array) -> Plane:
        """Count the features, and change their forms if that repays a copy."""
        sizes = np.diff(starts)
        sizes[slots >= 0] = _count_words(read_only(words), np.array([0, n_samples]))[0]
        plane = cls(int(n_samples), sizes, slots, words, starts, samples).frozen()
        if n_samples < FEWEST_SAMPLES and not plane.has_lists:
            return plane
        best = stored_bytes(sizes, n_samples)
        return plane.settled() if 2 * best <= plane.nbytes <= resources.current().memory - best else plane

    @classmethod
    def from_words(cls, n_samples: int, words: Array) -> Plane:
        nothing = np.zeros(len(words) + 1, np.int64), np.empty(0, np.uint32)
        return cls.of(n_samples, np.arange(len(words)), words, *nothing)

    @classmethod
    def concatenate(cls, parts: Sequence[Plane]) -> Plane:
        whole, first = cls.empty(parts[0].n_samples, np.concatenate([part.sizes for part in parts])), 0
        for part in parts:
            part.copy_to(whole, np.arange(len(part.sizes)), first)
            first += len(part.sizes)
        return whole.frozen()

    def frozen(self) -> Plane:
        return Plane(self.n_samples, *(read_only(array) for array in self[1:]))

    @property
    def nbytes(self) -> int:
        return self.words.nbytes + self.samples.nbytes

    @property
    def has_lists(self) -> bool:
        return len(self.words) < len(self.slots)

    def settled(self) -> Plane:
        """With just the rare features listed, so that equal features are stored alike."""
        is_settled = np.array_equal(self.slots < 0, are_rare(self.sizes, self.n_samples))
        return self if is_settled else self.take(np.arange(len(self.sizes)))

    def take(self, features: Array) -> Plane:
        taken = Plane.empty(self.n_samples, self.sizes[features])
        self.copy_to(taken, features)
        return taken.frozen()

    def rows(self, features: slice | Array = slice(None)) -> Array:
        """Some features as bits, in ``uint64[feature, word]``."""
        if not self.has_lists:
            return self.words[features]
        chosen = np.arange(*features.indices(len(self.sizes))) if isinstance(features, slice) else features
        size = plane_bytes(self.n_samples, len(chosen))
        if size > 8 * _WORDS_AT_ONCE:
            resources.current().require(
                {"the packed input": self.nbytes, "its rare features as bits": size}, resources.USE_LESS_DATA
            )
        sizes = self.sizes[chosen]
        taken = Plane.empty(self.n_samples, sizes, np.zeros(len(sizes), bool))
        self.copy_to(taken, chosen)
        return taken.words

    def copy_to(self, target: Plane, features: Array, first: int = 0) -> None:
        """Fill the features of an ``empty`` plane, from ``first`` on, with these."""
        from .plane_kernels import copy_features

        features = np.asarray(features)
        positions = np.flatnonzero(features) if features.dtype == bool else features % max(len(self.sizes), 1)
        places = target.slots[first:], target.words, target.starts[first:], target.samples
        copy_features(self, positions.astype(np.int64), *places)

    def take_samples(self, destination: Array, n_samples: int) -> Plane:
        """With each sample moved to its destination, or left out where that is -1."""
        from .plane_kernels import move_samples

        words = empty_plane(n_samples, len(self.words))
        _for_rows(lambda rows: move_samples(self.words[rows], destination, words[rows]), self.words)
        starts, samples = np.zeros_like(self.starts), np.empty_like(self.samples)
        for features, owners, listed in self._entries():
            moved = destination[listed]
            keys = np.sort((owners << 32 | moved)[moved >= 0])
            ends = np.searchsorted(keys, np.arange(features.start + 1, features.stop + 1) << 32)
            first = starts[features.start]
            starts[features.start + 1 : features.stop + 1] = first + ends
            samples[first : first + len(keys)] = keys.astype(np.uint32)
        return Plane.of(n_samples, self.slots, words, starts, samples[: starts[-1]])

    def _entries(self) -> Iterator[tuple[slice, Array, Array]]:
        """For runs of features, the feature and the sample of each listed entry."""
        for run in line_spans(self.starts, _WORDS_AT_ONCE // 16) if self.has_lists else ():
            starts = self.starts[run.start : run.stop + 1]
            yield run, np.repeat(np.arange(run.start, run.stop), np.diff(starts)), self.samples[starts[0] : starts[-1]]

    def union(self, other: Plane) -> Plane:
        """The samples that are set in either of two planes that share none."""
        whole = Plane.empty(self.n_samples, self.sizes + other.sizes)
        for piece in spans(0, len(self.sizes), _WORDS_AT_ONCE // self.words.shape[1]):
            part = Plane.from_words(self.n_samples, self.rows(piece) | other.rows(piece))
            part.copy_to(whole, np.arange(len(part.sizes)), piece.start)
        return whole.frozen()

    def counts(self, bounds: Array) -> Array:
        """Set entries as ``uint32[range, feature]``, for the sample ranges between ``bounds``."""
        from .plane_kernels import count_listed

        if len(bounds) == 2 and bounds[1] - bounds[0] == self.n_samples:
            return self.sizes.astype(np.uint32)[None]
        if not self.has_lists:
            return _count_words(self.words, bounds)
        counts = np.zeros((len(bounds) - 1, len(self.sizes)), np.uint32)
        counts[:, self.slots >= 0] = _count_words(self.words, bounds)
        count_listed(self, bounds, counts)
        return counts


def _count_words(words: Array, bounds: Array) -> Array:
    from .plane_kernels import count_ranges

    counts, edges = np.empty((len(bounds) - 1, len(words)), np.uint32), read_only(bounds.astype(np.int64))
    _for_rows(lambda rows: count_ranges(words, rows.start, rows.stop, edges, counts), words)
    return counts


def _for_rows(work: Callable[[slice], object], words: Array) -> None:
    threads = resources.current().threads if words.size > _WORDS_AT_ONCE else 1
    for_spans(work, len(words), _WORDS_AT_ONCE // words.shape[1], threads)
