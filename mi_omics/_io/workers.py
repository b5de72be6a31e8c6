"""Threads for a stream of batches."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Self, TypeVar

from .._utils import resources

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 16  # more would wait for the one that cuts the batches
_BYTES_PER_THREAD = 1 << 27


class Workers:
    """One pool for all stages of reading or writing, so that together they keep to the limit on threads."""

    def __enter__(self) -> Self:
        limits = resources.current()
        self._threads = max(min(limits.threads, _MOST_THREADS, limits.memory // _BYTES_PER_THREAD), 1)
        self._pool = ThreadPoolExecutor(self._threads)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """The results in order. Only a few tasks are under way at a time, which bounds the memory."""
        running: deque[Future[R]] = deque()
        for task in tasks:
            running.append(self._pool.submit(copy_context().run, work, task))
            if len(running) > self._threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
