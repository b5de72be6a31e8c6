"""A matrix whose features lie elsewhere, in a packed file or on a cluster, and are worked on in blocks.

All such work goes through one map, ``RemoteBits.map``: a function, and for each call the features that it needs.
"""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np

from .._matrix.bits import Bits
from .._matrix.blocks import line_spans
from .._matrix.plane import Plane, are_rare, plane_bytes, stored_bytes
from .._utils import resources
from .._utils.arrays import Array

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R")

BLOCKS_IN_BUDGET = 16
"""Work on two blocks holds up to eight, as they are joined and rearranged. The other half is for the results."""


class Task(NamedTuple):
    """The arguments of one call: ``work(*arguments, *blocks)``."""

    blocks: Sequence[Array]
    """The features of each block. Tasks that share one of these arrays may share its block."""
    arguments: tuple[object, ...] = ()


class Store(ABC):
    """Where the features lie, and where work on them is done."""

    client: Client | None = None
    block_bytes: int
    held_bytes = 0
    """The most that such work takes in this process."""

    @abstractmethod
    def map(self, work: Callable[..., R], tasks: Sequence[Task], samples: Array | None) -> Iterator[tuple[int, R]]:
        """Each task's number and result, in any order. Its blocks have these samples, or all."""


class Fetching(Store):
    """The store that brings blocks into this process, for one task at a time."""

    def __init__(self, fetch: Callable[[Array], Bits]) -> None:
        """``fetch`` takes ascending positions."""
        self._fetch, self._limits, self._turn = fetch, resources.current(), threading.Lock()
        self.block_bytes, self.held_bytes = self._limits.memory // BLOCKS_IN_BUDGET, self._limits.memory // 2

    def map(self, work: Callable[..., R], tasks: Sequence[Task], samples: Array | None) -> Iterator[tuple[int, R]]:
        held: dict[int, Bits] = {}
        for number, task in enumerate(tasks):
            with self._turn, resources.limited(self._limits.threads, self.held_bytes * 3 // 4):
                held = {id(features): held[id(features)] for features in task.blocks if id(features) in held}
                for features in task.blocks:
                    if id(features) not in held:
                        ascending, order = np.unique(features, return_inverse=True)
                        held[id(features)] = arranged(order, samples, self._fetch(ascending))
                result = work(*task.arguments, *(held[id(features)] for features in task.blocks))
                held = held if number + 1 < len(tasks) else {}
            yield number, result


def arranged(features: Array, samples: Array | None, *pieces: Bits) -> Bits:
    """Those of the pieces' features, side by side, and those samples."""
    bits = pieces[0] if len(pieces) == 1 else Bits.concatenate(pieces)
    if not np.array_equal(features, np.arange(bits.n_features)):
        bits = bits.take_features(features)
    return bits if samples is None else bits.take_samples(samples)


def sizes_of(bits: Bits) -> Array:
    """The set entries as ``int64[plane, feature]``, with a row for missing values even if there are none."""
    sizes = np.zeros((bits.n_states, bits.n_features), np.int64)
    sizes[: bits.n_planes] = bits.counts()[:, 0]
    return sizes


class RemoteBits(Bits):
    """Some features and samples of a store. Subsets and counts never hold them all, but ``stored`` fetches them."""

    store: Store

    def __init__(
        self,
        store: Store,
        n_samples: int,
        sizes: Array,
        features: Array | None = None,
        samples: Array | None = None,
        depth: Array | None = None,
        digest: str | None = None,
    ) -> None:
        """``sizes`` are as from ``sizes_of``. ``depth`` and ``digest`` spare a pass, if they are known."""
        self.store, self.n_samples, self.sizes, self.digest = store, n_samples, sizes, digest
        self.n_states, self.n_features = sizes.shape
        self.has_missing = bool(sizes[-1].any())
        self.n_planes = self.n_states - 1 + self.has_missing
        self._features = np.arange(self.n_features) if features is None else features
        self._samples, self._depth = samples, depth

    def map(self, work: Callable[..., R], tasks: Sequence[Task]) -> Iterator[tuple[int, R]]:
        """As ``Store.map``, with the features numbered as here."""
        distinct = {id(features): features for task in tasks for features in task.blocks}
        theirs = {key: self._features[features] for key, features in distinct.items()}
        tasks = [task._replace(blocks=[theirs[id(features)] for features in task.blocks]) for task in tasks]
        return self.store.map(work, tasks, self._samples)

    def cut(self, features: Array, most_features: int | None = None) -> list[slice]:
        """Runs of these features that each make a block."""
        most, as_bits, weights = self.store.block_bytes, plane_bytes(self.n_samples, 1), np.full(len(features), 64)
        for sizes in self.sizes[: self.n_planes, features]:
            weights += np.where(are_rare(sizes, self.n_samples), 4 * sizes, as_bits)
        weights = np.maximum(weights, most // most_features if most_features else 0)
        return line_spans(np.append(0, np.cumsum(weights)), most)

    def _each(self, work: Callable[[Bits], R]) -> Iterator[tuple[slice, R]]:
        features = np.arange(self.n_features)
        runs = self.cut(features)
        return ((runs[number], result) for number, result in self.map(work, [Task([features[run]]) for run in runs]))

    def pieces(self) -> Iterator[Bits]:
        features = np.arange(self.n_features)
        for run in self.cut(features):
            ((_, piece),) = self.map(_itself, [Task([features[run]])])
            yield piece

    @cached_property
    def stored(self) -> tuple[Plane, ...]:  # type: ignore[override]
        sizes, first = self.sizes[: self.n_planes], 0
        resources.current().require(
            {"the packed input, which these options need in one process": self.whole_bytes},
            resources.USE_LESS_DATA,
        )
        planes = [Plane.empty(self.n_samples, row) for row in sizes]
        for piece in self.pieces():
            for whole, part in zip(planes, piece.stored, strict=False):
                part.copy_to(whole, np.arange(piece.n_features), first)
            first += piece.n_features
        return tuple(plane.frozen() for plane in planes)

    @property
    def whole_bytes(self) -> int:
        return sum(stored_bytes(row, self.n_samples) for row in self.sizes[: self.n_planes])

    @property
    def nbytes(self) -> int:
        """What it takes in this process."""
        return min(self.store.held_bytes, 4 * self.whole_bytes) + self.whole_bytes * ("stored" in vars(self))

    def to_codes(self, features: slice | Array = slice(None)) -> Array:
        some = self.take_features(np.arange(self.n_features)[features])
        return Bits.from_planes(self.n_samples, self.n_states, some.stored).to_codes()

    def take_features(self, features: Array) -> Self:
        return type(self)(self.store, self.n_samples, self.sizes[:, features], self._features[features], self._samples)

    def take_samples(self, samples: Array) -> Self:
        theirs = samples if self._samples is None else self._samples[samples]
        view = partial(type(self), self.store, len(samples), features=self._features, samples=theirs)
        if len(samples) == self.n_samples:
            return view(self.sizes)
        sizes = np.empty_like(self.sizes)
        for run, part in view(self.sizes)._each(sizes_of):  # noqa: SLF001
            sizes[:, run] = part
        return view(sizes)

    def counts(self, bounds: Array | None = None) -> Array:
        if bounds is None or np.array_equal(bounds, [0, self.n_samples]):
            return self.sizes[: self.n_planes, None].astype(np.uint32)
        counts = np.zeros((self.n_planes, len(bounds) - 1, self.n_features), np.uint32)
        for run, part in self._each(partial(Bits.counts, bounds=bounds)):
            counts[: len(part), :, run] = part
        return counts

    def state_counts(self) -> Array:
        return np.vstack([self.n_samples - self.sizes.sum(axis=0), self.sizes[:-1]])

    def depth(self) -> Array:
        if self._depth is None:
            self._depth = sum((part for _, part in self._each(Bits.depth)), np.zeros(self.n_samples, np.int64))
        return self._depth.copy()

    def present_by_group(self, groups: Array) -> Array:
        counts = np.empty((self.n_features, groups.max() + 1), np.uint32)
        for run, part in self._each(partial(Bits.present_by_group, groups=groups)):
            counts[run] = part
        return counts


def _itself(block: Any) -> Any:
    return block
