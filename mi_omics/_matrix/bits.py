"""A samples x features matrix in at most one bit per entry and state. Importing it loads NumPy alone."""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from .._utils import resources
from .._utils.arrays import Array, read_only
from .._utils.threads import for_spans
from .plane import Plane, empty_plane, plane_bytes, stored_bytes

if TYPE_CHECKING:
    from .._distributed.blocks import Store

MISSING = -1
MAX_STATES = 16
MAX_SAMPLES = 2**31 - 1
_FEATURES_PER_TASK = 1024


def require_room(n_samples: int, n_features: int, n_planes: int) -> None:
    """Refuse so many planes of bits, if they do not fit."""
    if n_samples > MAX_SAMPLES:
        raise ValueError(f"The input has {n_samples:,} samples; at most {MAX_SAMPLES:,} are supported.")
    resources.current().require(
        {f"{n_samples:,} x {n_features:,} packed values": n_planes * plane_bytes(n_samples, n_features)},
        resources.USE_LESS_DATA,
    )


class Bits:
    """A plane for each state above 0, and then one for missing values if there are any. It never changes.

    An entry is set in at most one plane, and is in state 0 if it is set in none. ``stored`` has the planes as they
    are kept. ``states``, ``missing`` and ``planes`` give them wholly as bits, in ``uint64[feature, word]``: where
    features are listed that builds and keeps a far larger copy, so prefer ``Plane.rows`` for some features.
    """

    store: "Store | None" = None
    """Where the features lie, if not in this process. See ``_distributed/blocks.py``."""
    digest: str | None = None
    """Of the values, if a file has told it."""

    def __init__(self, n_samples: int, states: Sequence[Array | Plane], missing: Array | Plane | None = None) -> None:
        given = [*states] if missing is None else [*states, missing]
        stored = [plane.frozen() if isinstance(plane, Plane) else Plane.from_words(n_samples, plane) for plane in given]
        self.n_samples, self.n_features, self.n_states = n_samples, len(stored[0].sizes), len(states) + 1
        self.has_missing = missing is not None and bool(stored[-1].sizes.any())
        self.n_planes = len(states) + self.has_missing
        self.stored = tuple(stored[: self.n_planes])

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return Bits.from_planes, (self.n_samples, self.n_states, self.stored)  # so that copies are read-only too

    @cached_property
    def states(self) -> tuple[Array, ...]:
        return tuple(read_only(plane.rows()) for plane in self.stored[: self.n_states - 1])

    @cached_property
    def missing(self) -> Array | None:
        return read_only(self.stored[-1].rows()) if self.has_missing else None

    @property
    def planes(self) -> tuple[Array, ...]:
        return self.states if self.missing is None else (*self.states, self.missing)

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.stored)

    def pieces(self) -> "Iterator[Bits]":
        """Consecutive runs of the features, each held in this process."""
        yield self

    @classmethod
    def from_codes(cls, codes: Array, n_states: int = 2) -> Self:
        """Pack ``codes[feature, sample]``: a state from 0 up, or ``MISSING``."""
        n_features, n_samples = codes.shape

        def plane(code: int) -> Array:
            words = empty_plane(n_samples, n_features)
            packed = np.packbits(codes == code, axis=1, bitorder="little")
            words.view(np.uint8)[:, : packed.shape[1]] = packed
            return words

        missing = plane(MISSING) if codes.min(initial=0) == MISSING else None
        return cls(n_samples, tuple(plane(state) for state in range(1, n_states)), missing)

    def to_codes(self, features: slice | Array = slice(None)) -> Array:
        """The inverse of ``from_codes``, at a byte per entry."""

        def unpacked(plane: Plane) -> Array:
            words = plane.rows(features).view(np.uint8)
            return np.unpackbits(words, axis=1, count=self.n_samples, bitorder="little").view(np.int8)

        codes = unpacked(self.stored[0])
        for code, plane in zip([*range(2, self.n_states), MISSING], self.stored[1:], strict=False):
            codes += unpacked(plane) * np.int8(code)
        return codes

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The features of all parts, which share their samples and number of states."""
        n_samples, n_states = parts[0].n_samples, parts[0].n_states
        size, n_features = sum(part.nbytes for part in parts), sum(part.n_features for part in parts)
        resources.current().require(
            {f"{n_samples:,} x {n_features:,} packed values": 2 * size}, resources.USE_LESS_DATA
        )

        def plane(part: Bits, k: int) -> Plane:
            if k < len(part.stored):
                return part.stored[k]
            return Plane.empty(n_samples, np.zeros(part.n_features, np.int64), np.ones(part.n_features, bool)).frozen()

        n_planes = max(len(part.stored) for part in parts)
        planes = [Plane.concatenate([plane(part, k) for part in parts]) for k in range(n_planes)]
        return cls.from_planes(n_samples, n_states, planes)

    @classmethod
    def from_planes(cls, n_samples: int, n_states: int, planes: Sequence[Array | Plane]) -> Self:
        """The inverse of ``planes``, and of ``stored``."""
        return cls(n_samples, planes[: n_states - 1], *planes[n_states - 1 :])

    def take_features(self, features: Array) -> Self:
        """The features at these positions."""
        self._require_beside(sum(stored_bytes(plane.sizes[features], self.n_samples) for plane in self.stored))
        return self.from_planes(self.n_samples, self.n_states, [plane.take(features) for plane in self.stored])

    def any_of(self, groups: Sequence[Array]) -> Self:
        """A feature for each group of features with two states: present if any is, or else missing if any is."""
        planes = [empty_plane(self.n_samples, len(groups)) for _ in self.stored]
        for joined, plane in zip(planes, self.stored, strict=True):
            for row, members in zip(joined, groups, strict=True):
                np.bitwise_or.reduce(plane.rows(members), axis=0, out=row)
        if self.has_missing:
            planes[1] &= ~planes[0]
        return self.from_planes(self.n_samples, 2, planes)

    def take_samples(self, samples: Array) -> Self:
        """The samples at these distinct positions, in that order."""
        destination = np.full(self.n_samples, -1, np.int64)
        destination[samples] = np.arange(len(samples))
        self._require_beside(sum(plane_bytes(len(samples), len(p.words)) + p.samples.nbytes for p in self.stored))
        planes = [plane.take_samples(destination, len(samples)) for plane in self.stored]
        return self.from_planes(len(samples), self.n_states, planes)

    def counts(self, bounds: Array | None = None) -> Array:
        """Set entries as ``uint32[plane, range, feature]``, for the sample ranges between ``bounds``."""
        edges = read_only(np.asarray([0, self.n_samples] if bounds is None else bounds, np.int64))
        counts = [plane.counts(edges) for plane in self.stored]
        return counts[0][None] if len(counts) == 1 else np.stack(counts)

    def state_counts(self) -> Array:
        """Samples in each state, as ``int64[state, feature]``. Missing entries are in none."""
        counts = np.array([plane.sizes for plane in self.stored])
        return np.vstack([self.n_samples - counts.sum(axis=0), counts[: self.n_states - 1]])

    def depth(self) -> Array:
        """For each sample, the number of features in a state above 0."""
        from .plane_kernels import add_depth

        depth, turn = np.zeros(self.n_samples, np.int64), threading.Lock()

        def add(features: slice) -> None:
            part = np.zeros(self.n_samples, np.uint32)
            for plane in self.stored[: self.n_states - 1]:
                add_depth(plane, features.start, features.stop, part)
            with turn:
                np.add(depth, part, out=depth)

        # Each task pays for every sample, so it should have many entries for each.
        entries = sum(int(plane.sizes.sum()) for plane in self.stored)
        n_tasks = max(entries // (32 * self.n_samples + 1), 1)
        for_spans(add, self.n_features, max(-(-self.n_features // n_tasks), 256), resources.current().threads)
        return depth

    def present_by_group(self, groups: Array) -> Array:
        """The samples in a state above 0, as ``uint32[feature, group]``, for each sample's group from 0."""
        from .plane_kernels import add_by_group

        groups = read_only(groups.astype(np.int64))
        counts = np.zeros((self.n_features, groups.max() + 1), np.uint32)

        def add(features: slice) -> None:
            for plane in self.stored[: self.n_states - 1]:
                add_by_group(plane, features.start, features.stop, groups, counts)

        for_spans(add, self.n_features, _FEATURES_PER_TASK, resources.current().threads)
        return counts

    def _require_beside(self, copy: int) -> None:
        resources.current().require(
            {"the packed input": self.nbytes, "its rearranged copy": copy}, resources.USE_LESS_DATA
        )
