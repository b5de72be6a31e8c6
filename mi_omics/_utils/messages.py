"""Talking to the user: the log, warnings, progress, and lists inside error messages.

Messages put an argument in backticks, as `top_k` or `missing="absent"`. The command line
respells those as its own flags.
"""

import logging
import re
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger("mi_omics")

_PACKAGE = str(Path(__file__).parents[1])
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 1.0
_BAR_WIDTH = 20
_DRAW_EVERY_SECONDS = 0.2
_LOG_EVERY_SECONDS = 30.0


class Remarks(NamedTuple):
    """What the user was told during a step, to be kept with its result."""

    notes: list[str]
    warnings: list[str]


_listening: ContextVar[tuple[Remarks, ...]] = ContextVar("remarks", default=())
on_command_line = ContextVar("on_command_line", default=False)


def printable(text: str) -> str:
    """With the characters that a terminal would obey spelled out, other than tabs and line feeds."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def either(*, python: str, shell: str) -> str:
    """Advice whose option has no counterpart at the other front door."""
    return shell if on_command_line.get() else python


@contextmanager
def remarks() -> Iterator[Remarks]:
    """Collect what ``note`` and ``warn`` say inside. It is still said at once."""
    said = Remarks([], [])
    token = _listening.set((*_listening.get(), said))
    try:
        yield said
    finally:
        _listening.reset(token)


def note(message: str, *values: object) -> None:
    """Log something that was found or guessed, and that a reader of the result should know."""
    log.info("%s", text := printable(message % values if values else message))
    for said in _listening.get():
        said.notes.append(text)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    message = printable(message)
    for said in _listening.get():
        said.warnings.append(message)
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def counted(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{what} ({count:,})" for what, count in counts.items() if count)


def listing(items: Iterable[object], most: int = 8) -> str:
    """``'a', 'b' and 3 more``."""
    names = [repr(str(item)) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


@contextmanager
def progress(label: str, total: int | None = None, unit: str = "") -> Iterator[Callable[[int], object]]:
    """Give a thread-safe ``advance(amount)``. Slow work gets a bar on a terminal, and log lines elsewhere."""
    lock = threading.Lock()
    began = time.monotonic()
    on_terminal = sys.stderr is not None and sys.stderr.isatty() and log.isEnabledFor(logging.WARNING)
    due = began + (_QUIET_SECONDS if on_terminal else _LOG_EVERY_SECONDS)
    done, shown = 0, ""

    def advance(amount: int) -> None:
        nonlocal done, due, shown
        with lock:
            done += amount
            if (now := time.monotonic()) < due:
                return
            due = now + (_DRAW_EVERY_SECONDS if on_terminal else _LOG_EVERY_SECONDS)
            if on_terminal:
                shown = _bar(label, done, total, unit, now - began).ljust(len(shown))
                print(f"\r{shown}", end="", file=sys.stderr, flush=True)
            elif total and done:
                left = (now - began) * (total - done) / done
                log.info("%s: %.0f%%, about %.0f s left", label, 100 * done / total, left)
            else:
                log.info("%s: %s %s", label, f"{done:,}", unit)

    try:
        yield advance
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr, flush=True)


def _bar(label: str, done: int, total: int | None, unit: str, seconds: float) -> str:
    if total:
        filled, left = _BAR_WIDTH * done // total, f", {seconds * (total - done) / done:.0f} s left" if done else ""
        line = f"{label}: [{'#' * filled:<{_BAR_WIDTH}}] {done / total:.0%} of {total:,} {unit}{left}"
    else:
        line = f"{label}: {done:,} {unit}, {seconds:.0f} s"
    return line[: shutil.get_terminal_size().columns - 1]
