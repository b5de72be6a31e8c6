"""Load pandas and Numba while a child process parses. Both take about a second, and parsing needs neither library.

Threads alone would not do: the parser needs the GIL after every record, and an import seldom lets go of it.
"""

import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import NoReturn, TypeVar

import numpy as np

from .._matrix.bits import Bits
from .._utils import resources

_Parsed = TypeVar("_Parsed")


def while_preloading(parse: Callable[[], _Parsed]) -> _Parsed:
    """Return what ``parse`` returns, or raise what it raises."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    if not can_fork or resources.current().threads == 1 or "pandas" in sys.modules:
        return parse()
    incoming, outgoing = os.pipe()
    if (child := os.fork()) == 0:
        os.close(incoming)
        _answer(parse, outgoing)
    os.close(outgoing)
    loader = ThreadPoolExecutor(1)  # signals reach only the main thread, and some imports would swallow them
    try:
        with open(incoming, "rb") as answer:
            loader.submit(_load)  # if that fails, the main thread meets the same error later, and reports it
            pickled = answer.read()
    finally:
        with suppress(ProcessLookupError, ChildProcessError):  # gone already, if our caller ignores SIGCHLD
            os.kill(child, signal.SIGTERM)
            os.waitpid(child, 0)
        loader.shutdown()
    try:
        outcome: _Parsed | Exception = pickle.loads(pickled)
    except (EOFError, pickle.UnpicklingError):
        raise OSError(
            "The process that read the input ended abruptly, perhaps for lack of memory. "
            "Give the job more, or read less with `region` or `samples`."
        ) from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _load() -> None:
    import_module(".._network.build", __package__)
    import_module(".._results.writers", __package__)
    Bits.from_codes(np.zeros((1, 1), np.int8)).counts()  # Numba sets itself up at the first kernel


def _answer(parse: Callable[[], object], pipe: int) -> NoReturn:
    """The child's whole life. It must never return into the parent's code."""
    try:
        signal.signal(signal.SIGINT, lambda *_: None)  # the parent passes it on as SIGTERM
        signal.signal(signal.SIGTERM, _unwind)
        try:
            outcome = parse()
        except Exception as error:
            error.add_note(traceback.format_exc())  # for --verbose, as pickling drops the traceback
            outcome = error
        with open(pipe, "wb") as stream:
            pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _unwind(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a second one would interrupt the removal of temporary files
    raise SystemExit
