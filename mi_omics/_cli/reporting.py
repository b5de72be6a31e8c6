"""What the command line says on standard error: notes, warnings, and errors without a traceback."""

import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from .._utils.messages import log, on_command_line, printable

_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")
_FLAGS = {"n_jobs": "threads", "client": "scheduler", "ngram_range": "ngrams"}


def as_flags(message: str) -> str:
    """Respell `top_k` as --top-k, and `missing="absent"` as --missing absent."""

    def flag(match: re.Match[str]) -> str:
        name, value = _FLAGS.get(match[1], match[1]).replace("_", "-"), (match[2] or "").strip('"')
        return f"--no-{name}" if value == "False" else f"--{name}" if value in ("", "True") else f"--{name} {value}"

    return re.sub(r"`(\w+)(?:=([^`]+))?`", flag, message)


class _Echo(logging.Handler):
    """The handler that prints the log, with options spelled as flags."""

    def emit(self, record: logging.LogRecord) -> None:
        click.echo(printable(as_flags(self.format(record))), err=True)


@contextmanager
def reporting(*, quiet: bool, verbose: bool) -> Iterator[None]:
    handler, level, said = _Echo(), log.level, set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = re.sub(
            r"Glyph \d+ .* missing from font.*", "No installed font has all characters of the labels.", str(message)
        )
        if text not in said:
            said.add(text)
            click.echo(f"Warning: {printable(as_flags(text))}", err=True)

    log.addHandler(handler)
    front_door = on_command_line.set(True)
    log.setLevel(logging.DEBUG if verbose else logging.ERROR if quiet else logging.INFO)
    try:
        with warnings.catch_warnings(), _terminating_cleanly():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        click.echo("Interrupted. No file was written.", err=True)
        raise click.exceptions.Exit(128 + signal.SIGINT) from None
    except click.ClickException as error:
        error.message = printable(error.message)  # type: ignore[misc]
        raise
    except Exception as error:
        log.debug("", exc_info=True)
        raise click.ClickException(printable(as_flags(explain(error)))) from None
    finally:
        on_command_line.reset(front_door)
        log.removeHandler(handler)
        log.setLevel(level)


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    if isinstance(error, KeyError) and error.args:
        return str(error.args[0])
    if isinstance(error, ValueError | OSError | MemoryError | ImportError | IndexError | TypeError):
        return str(error) or "The machine ran out of memory. Set `max_memory` to what it can spare."
    return f"{type(error).__name__}: {error} (`verbose` shows where this happened)"


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    """The signals of a scheduler or a closed terminal must remove partial files too. Those ignored stay so."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    known = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    fatal, report = [number for number in known if signal.getsignal(number) == signal.SIG_DFL], sys.unraisablehook
    for number in fatal:
        signal.signal(number, lambda number, _: sys.exit(128 + number))

    def signal_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception in a finaliser or a C callback, where Numba's compiler spends some time."""
        exits = {128 + number: number for number in fatal}
        number = exits.get(lost.exc_value.code) if isinstance(lost.exc_value, SystemExit) else None
        if number := signal.SIGINT if lost.exc_type is KeyboardInterrupt else number:
            threading.Timer(0.01, os.kill, (os.getpid(), number)).start()
        else:
            report(lost)

    sys.unraisablehook = signal_again
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        sys.unraisablehook = report
