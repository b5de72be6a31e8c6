"""A samples x features matrix at one bit per entry and state. Importing it loads NumPy alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils import resources
from .._utils.arrays import Array, aligned_zeros, read_only
from .._utils.threads import for_spans

MISSING = -1
MAX_STATES = 16
MAX_SAMPLES = 2**31 - 1
_WORDS_PER_TASK = 1 << 20


def plane_words(n_samples: int) -> int:
    """64-bit words per feature: whole 512-bit vectors, but no stride that would crowd a few cache sets."""
    vectors = max(-(-n_samples // 512), 1)
    return 8 * (vectors + (vectors % 8 == 0))


def plane_bytes(n_samples: int, n_features: int) -> int:
    return 8 * plane_words(n_samples) * n_features


def empty_plane(n_samples: int, n_features: int) -> Array:
    return aligned_zeros((n_features, plane_words(n_samples)), np.uint64)


def require_room(n_samples: int, n_features: int, n_planes: int) -> None:
    if n_samples > MAX_SAMPLES:
        raise ValueError(f"The input has {n_samples:,} samples; at most {MAX_SAMPLES:,} are supported.")
    resources.current().require(
        {f"{n_samples:,} x {n_features:,} packed values": n_planes * plane_bytes(n_samples, n_features)},
        "Use fewer features or samples",
    )


@dataclass(frozen=True)
class Bits:
    """Indicator planes, each ``uint64[feature, word]`` with sample ``s`` at bit ``s % 64`` of word ``s // 64``.

    ``states[k]`` marks state ``k + 1``, so binary data has one plane. An entry is set in at most one
    plane, ``missing`` included, and is in state 0 if it is set in none. Bits past the last sample are 0.
    """

    n_samples: int
    states: tuple[Array, ...]
    missing: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", tuple(read_only(plane) for plane in self.states))
        if self.missing is not None:
            object.__setattr__(self, "missing", read_only(self.missing) if self.missing.any() else None)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Bits, (self.n_samples, self.states, self.missing)  # so that copies are read-only too

    @property
    def n_features(self) -> int:
        return len(self.states[0])

    @property
    def n_states(self) -> int:
        return len(self.states) + 1

    @property
    def planes(self) -> tuple[Array, ...]:
        return self.states if self.missing is None else (*self.states, self.missing)

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)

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

        def unpacked(plane: Array) -> Array:
            words = plane[features].view(np.uint8)
            return np.unpackbits(words, axis=1, count=self.n_samples, bitorder="little").view(np.int8)

        codes = unpacked(self.states[0])
        for code, plane in zip([*range(2, self.n_states), MISSING], self.planes[1:], strict=False):
            codes += unpacked(plane) * np.int8(code)
        return codes

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The features of all parts, which share their samples and number of states."""
        n_samples, n_states = parts[0].n_samples, parts[0].n_states
        starts = np.cumsum([0, *(part.n_features for part in parts)])
        n_planes = max(len(part.planes) for part in parts)
        require_room(n_samples, int(starts[-1]), 2 * n_planes)
        planes = [empty_plane(n_samples, int(starts[-1])) for _ in range(n_planes)]
        for start, part in zip(starts, parts, strict=False):
            for whole, piece in zip(planes, part.planes, strict=False):
                whole[start : start + len(piece)] = piece
        return cls.from_planes(n_samples, n_states, planes)

    @classmethod
    def from_planes(cls, n_samples: int, n_states: int, planes: Sequence[Array]) -> Self:
        """The inverse of ``planes``."""
        return cls(n_samples, tuple(planes[: n_states - 1]), *planes[n_states - 1 :])

    def take_features(self, features: Array) -> Self:
        """The features at these positions."""
        planes = self._beside(self.n_samples, len(features))
        for taken, plane in zip(planes, self.planes, strict=True):
            np.take(plane, features, axis=0, out=taken, mode="clip")  # "raise" would buffer a copy
        return self.from_planes(self.n_samples, self.n_states, planes)

    def take_samples(self, samples: Array) -> Self:
        """The samples at these distinct positions, in that order."""
        from .._kernels.planes import move_samples

        destination = np.full(self.n_samples, -1, np.int64)
        destination[samples] = np.arange(len(samples))
        planes = self._beside(len(samples), self.n_features)

        def move(features: slice) -> None:
            for taken, plane in zip(planes, self.planes, strict=True):
                move_samples(plane[features], destination, taken[features])

        for_spans(move, self.n_features, self._features_per_task, resources.current().threads)
        return self.from_planes(len(samples), self.n_states, planes)

    def counts(self, bounds: Array | None = None) -> Array:
        """Set entries as ``uint32[plane, range, feature]``, for the sample ranges between ``bounds``."""
        from .._kernels.planes import count_ranges

        edges = read_only(np.asarray([0, self.n_samples] if bounds is None else bounds, np.int64))
        counts = np.empty((len(self.planes), len(edges) - 1, self.n_features), np.uint32)

        def count(features: slice) -> None:
            for plane, out in zip(self.planes, counts, strict=True):
                count_ranges(plane, features.start, features.stop, edges, out)

        for_spans(count, self.n_features, self._features_per_task, resources.current().threads)
        return counts

    def state_counts(self) -> Array:
        """Samples in each state, as ``int64[state, feature]``. Missing entries are in none."""
        counts = self.counts()[:, 0].astype(np.int64)
        return np.vstack([self.n_samples - counts.sum(axis=0), counts[: self.n_states - 1]])

    def depth(self) -> Array:
        """For each sample, the number of features in a state above 0."""
        from .._kernels.planes import add_depth

        depth = np.zeros(self.n_samples, np.int64)

        def add(features: slice) -> None:
            for plane in self.states:
                add_depth(plane[features], depth)

        for_spans(add, self.n_features, self._features_per_task, threads=1)
        return depth

    def present_by_group(self, groups: Array) -> Array:
        """The samples in a state above 0, as ``uint32[feature, group]``, for each sample's group from 0."""
        from .._kernels.planes import add_by_group

        groups = read_only(groups.astype(np.int64))
        counts = np.zeros((self.n_features, groups.max() + 1), np.uint32)

        def add(features: slice) -> None:
            for plane in self.states:
                add_by_group(plane[features], groups, counts[features])

        for_spans(add, self.n_features, self._features_per_task, resources.current().threads)
        return counts

    @property
    def _features_per_task(self) -> int:
        return _WORDS_PER_TASK // plane_words(self.n_samples)

    def _beside(self, n_samples: int, n_features: int) -> list[Array]:
        """Empty planes for a rearranged copy, if they fit beside this matrix."""
        copy = len(self.planes) * plane_bytes(n_samples, n_features)
        resources.current().require(
            {"the packed input": self.nbytes, "its rearranged copy": copy}, "Use fewer features or samples"
        )
        return [empty_plane(n_samples, n_features) for _ in self.planes]
