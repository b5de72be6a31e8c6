"""Work on short-lived threads. No pool outlives a call, so forks and nested calls are safe."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Self, TypeVar

from . import resources

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 16  # more would wait for the one that cuts the batches
_BYTES_PER_THREAD = 1 << 27


def for_each(work: Callable[[T], object], tasks: Iterable[T], threads: int) -> None:
    """Call ``work`` on every task, starting them in order. An error or Ctrl-C stops the rest."""
    queue = iter(tasks)
    turn = threading.Lock()
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            while not errors:
                with turn:
                    task = next(queue, None)
                if task is None:
                    return
                work(task)
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=drain, daemon=True) for _ in range(threads - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]


def for_spans(work: Callable[[slice], object], length: int, span: int, threads: int) -> None:
    """Call ``work`` on consecutive slices of at most ``span`` that cover ``range(length)``."""
    pieces = spans(0, length, span)
    for_each(work, pieces, min(threads, len(pieces)))


def spans(start: int, stop: int, span: int) -> list[slice]:
    span = max(span, 1)
    return [slice(first, min(first + span, stop)) for first in range(start, stop, span)]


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
