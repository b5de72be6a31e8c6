"""The one way in which kernels are compiled.

Kernels release the GIL and run on our own threads, because Numba's threading layers are not all
safe under threads and forks. They allocate nothing, which spares them reference counting.

Some of what this uses of Numba is private. Without it, kernels are slower or compiled in each run, but still right.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from .._utils.messages import warn


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    compiled = _compiled(function)
    try:
        from .cache import cache_for

        compiled._cache = cache_for(function) or compiled._cache  # noqa: SLF001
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


with suppress(ImportError, AttributeError):  # Windows cannot fork
    from numba.core.compiler_lock import global_compiler_lock as _lock

    # A child that is forked while another thread compiles would wait for that thread for ever.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
