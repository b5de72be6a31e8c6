"""Arrays in the form that the kernels like."""

import math
import threading
from collections.abc import Callable, Collection, Hashable
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")

_CACHE_LINE = 64
_HUGE_PAGE = 1 << 21


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return _aligned(np.zeros(_size(shape, dtype) + _CACHE_LINE, np.uint8), shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return _aligned(np.empty(_size(shape, dtype) + _CACHE_LINE, np.uint8), shape, dtype)


def paged_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """For an array that is soon written all over. NumPy asks for huge pages, which spare most faults, from 4 MiB."""
    size = _size(shape, dtype)
    if size < _HUGE_PAGE // 2:
        return aligned_empty(shape, dtype)
    return _aligned(np.empty(round_up(size, _HUGE_PAGE) + _HUGE_PAGE, np.uint8), shape, dtype, _HUGE_PAGE)


def read_only(array: Array) -> Array:
    """A contiguous, read-only view. Numba would compile anew for each mix of flags."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


class Scratch(threading.local):
    """Each thread's named buffers. They are reused from tile to tile, so their content is arbitrary."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}
        self._kept: dict[Hashable, tuple[int, Any]] = {}

    def __call__(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = _size(shape, dtype)
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers.pop(name, None)
            self._buffers[name] = aligned_empty((size,), np.uint8)
        return np.ndarray(shape, dtype, self._buffers[name])

    def several(self, name: str, kinds: Collection[tuple[tuple[int, ...], DTypeLike]]) -> list[Array]:
        """Buffers of these shapes and types, for less than a call each."""
        starts = [0, *accumulate(round_up(_size(*kind), _CACHE_LINE) for kind in kinds)]
        whole = self(name, (starts[-1],), np.uint8)
        return [np.ndarray(shape, dtype, whole, start) for (shape, dtype), start in zip(kinds, starts, strict=False)]

    def kept(self, key: Hashable, size: int, room: int, build: Callable[[], T]) -> T:
        """What ``build`` gave for this key, if it is still kept. The least recently used make way, to fit ``room``."""
        found = self._kept.pop(key, None)
        while found is None and self._kept and size + sum(held for held, _ in self._kept.values()) > room:
            del self._kept[next(iter(self._kept))]
        self._kept[key] = found = found or (size, build())
        return found[1]


def _size(shape: tuple[int, ...], dtype: DTypeLike) -> int:
    return math.prod(shape) * np.dtype(dtype).itemsize


def _aligned(raw: Array, shape: tuple[int, ...], dtype: DTypeLike, multiple: int = _CACHE_LINE) -> Array:
    return np.ndarray(shape, dtype, raw, offset=-raw.ctypes.data % multiple)
