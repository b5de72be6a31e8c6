"""The one way in which kernels are compiled.

Kernels release the GIL and run on our own threads, because Numba's threading layers are not all
safe under threads and forks. They allocate nothing, which spares them reference counting.

Some of what this uses of Numba is private. Without it, kernels are slower or compiled in each run, but still right.
"""

import gc
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import event

from .._utils.messages import log, warn
from .folders import writable_folder


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    compiled = _compiled(function)
    try:
        from .cache import Cache

        compiled._cache = Cache(function)  # noqa: SLF001
    except (ImportError, AttributeError, TypeError, OSError):
        _warn_of_compiling()
    return compiled


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and inline it there."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call and that is too large to inline."""
    return _compiled(function, no_cpython_wrapper=True)


def _compiled(function: Callable[..., Any], **tuning: bool) -> Any:
    tuning |= {"_nrt": False, "no_cfunc_wrapper": True}
    known: dict[str, Any] = {name: value for name, value in tuning.items() if _is_option(name)}
    return numba.njit(nogil=True, error_model="numpy", **known)(function)


def _is_option(name: str) -> bool:
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, name)
    return False


@cache
def _warn_of_compiling() -> None:
    warn(
        f"mi_omics cannot keep its kernels on disk with Numba {numba.__version__}, so each run compiles them. "
        "Upgrade mi_omics, or install an earlier Numba."
    )


class OnCompile(event.Listener):
    """Calls a function whenever one of our kernels must be compiled, and holds off garbage collection meanwhile.

    The compiler makes millions of objects, and collections would take a tenth of its time.
    """

    def __init__(self, action: Callable[[], object]) -> None:
        self._action, self._paused_for = action, None

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("mi_omics."):
            self._action()
            if gc.isenabled():
                self._paused_for = event.data["dispatcher"]
                gc.disable()

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


@cache
def announce_compiling() -> None:
    """At the level of a warning, so that a notebook shows it too."""
    if writable_folder() is None:
        log.warning("Compiling. No folder is writable, so each run must. Set NUMBA_CACHE_DIR to one that is.")
    else:
        log.warning("Compiling the code that this kind of run needs. That happens only once: later runs reuse it.")


event.register("numba:compile", OnCompile(announce_compiling))

with suppress(ImportError, AttributeError):  # Windows cannot fork
    from numba.core.compiler_lock import global_compiler_lock as _lock

    # A child that is forked while another thread compiles would wait for that thread for ever.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
