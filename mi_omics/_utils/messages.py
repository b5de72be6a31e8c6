"""Talking to the user: the log, warnings, progress, and lists inside error messages.

Messages put an argument in backticks, as `top_k` or `missing="absent"`. The command line
respells those as its own flags.
"""

import logging
import re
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
    """Give a thread-safe ``advance(amount)``. Slow work gets a bar in a terminal or a notebook, or else log lines."""
    lock = threading.Lock()
    began = time.monotonic()
    has_bar = _is_watched() and log.isEnabledFor(logging.WARNING)
    due = began + (_QUIET_SECONDS if has_bar else _LOG_EVERY_SECONDS)
    done, bar = 0, None

    def advance(amount: int) -> None:
        nonlocal done, due, bar
        with lock:
            done += amount
            now = time.monotonic()
            if bar is not None:
                bar.update(amount)
            elif now >= due and has_bar:
                from .bar import open_bar

                bar = open_bar(label, done, total, unit)
            elif now >= due:
                due = now + _LOG_EVERY_SECONDS
                if total and done:
                    left = (now - began) * (total - done) / done
                    log.info("%s: %.0f%%, about %.0f s left", label, 100 * done / total, left)
                else:
                    log.info("%s: %s %s", label, f"{done:,}", unit)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def _is_watched() -> bool:
    """Whether this runs in a terminal or a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
