"""The one way in which kernels are compiled.

Kernels release the GIL and run on our own threads, because Numba's threading layers are not all
safe under threads and forks. They allocate nothing, which spares them reference counting.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_compiler: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


class _Cache(FunctionCache):
    """Numba's cache, without setting up the compiler for code that is only loaded. That takes 0.3 s."""

    def load_overload(self, sig: object, target_context: object) -> object:
        with suppress(OSError):
            return self._load_overload(sig, target_context)
        return None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    compiled = _compiler()(function)
    try:
        compiled._cache = _Cache(function)  # noqa: SLF001
    except RuntimeError:  # neither the package folder nor the home folder is writable
        configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        with suppress(OSError, RuntimeError):
            numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
            compiled._cache = _Cache(function)  # noqa: SLF001
        numba.config.CACHE_DIR = configured  # type: ignore[attr-defined]
    return compiled


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and inline it there."""
    return _compiler(no_cpython_wrapper=True, forceinline=True)(function)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call and that is too large to inline."""
    return _compiler(no_cpython_wrapper=True)(function)


def _private_temporary_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"mi_omics-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code gets executed, so nobody else may be able to put it there.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)
