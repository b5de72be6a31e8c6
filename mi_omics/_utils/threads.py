"""Run tasks on short-lived threads. No pool outlives a call, so forks and nested calls are safe."""

import threading
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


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
