"""Machine code on disk, which is safe across upgrades and on a file system that unlike machines share.

Numba's own cache notices changes in a kernel's file alone, and numbers its entries in an index that two writers can
mix up. Here an entry's name says all that decided it, and one rename puts it there, so no lock is needed.
"""

import hashlib
import os
import pickle
import re
import secrets
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from .._utils.messages import log

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
_config: Any = numba.config

Key = tuple[object, object, object]
"""Numba's: the types of the arguments, the CPU, and the function's bytecode and closure."""


class _Entries:
    """A kernel's compiled versions, a file each, in a folder for their sources and their CPU."""

    def __init__(self, root: Path, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{function.__name__}-{function.__code__.co_firstlineno}"
        self._module = root / f"{source.stem}.kernels"
        self._sources = _digest_of_sources(source)

    def _path(self, key: Key) -> Path:
        settings = [getattr(_config, name, None) for name in _SETTINGS]
        machine = _digest(key[1], numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, settings)
        return self._module / self._sources / machine / f"{self._name}-{_digest(key)}"

    def load(self, key: Key) -> object:
        stored = self._path(key).read_bytes()
        if stored[:4] != _checksum(stored[4:]):
            return None
        stored_key, code = pickle.loads(stored[4:])
        return code if stored_key == key else None

    def save(self, key: Key, code: object) -> None:
        path, content = self._path(key), dumps((key, code))
        for outdated in self._module.glob("*"):
            if outdated.name != self._sources:
                shutil.rmtree(outdated, ignore_errors=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{secrets.token_hex(8)}")
        try:
            partial.write_bytes(_checksum(content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


class _Cache(FunctionCache):
    """Numba's cache with our entries. Whatever goes wrong in it, the kernel is simply compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        del self._cache_file  # fails if Numba no longer keeps its entries there
        self._cache_file = _Entries(Path(self.cache_path), function)  # type: ignore[assignment]

    def load_overload(self, sig: object, target_context: object) -> object:
        """Without setting up the compiler, which takes 0.3 s, for code that is only loaded."""
        with suppress(Exception):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            log.debug("A kernel could not be kept in %s, and will be compiled again: %s", self.cache_path, error)


def cache_for(function: Callable[..., Any]) -> _Cache | None:
    """None if no folder is writable."""
    with suppress(RuntimeError):  # neither the package folder nor the home folder is writable
        return _Cache(function)
    configured = _config.CACHE_DIR
    try:
        _config.CACHE_DIR = _private_temporary_folder()
        return _Cache(function)
    except (OSError, RuntimeError):
        return None
    finally:
        _config.CACHE_DIR = configured


def _private_temporary_folder() -> str:
    if not hasattr(os, "getuid"):  # on Windows, each user has a temporary folder
        return str(Path(tempfile.gettempdir(), "mi_omics-kernels"))
    folder = Path(tempfile.gettempdir(), f"mi_omics-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code gets executed, so nobody else may be able to put it there.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)


@cache
def _digest_of_sources(module: Path) -> str:
    """Of a module and all of ours that it imports, however indirectly: any may give it a step or a constant."""
    sources = [module]
    for source in sources:  # the list grows as it is walked
        sources += [imported for imported in _read(source)[1] if imported not in sources]
    return _digest(*(_read(source)[0] for source in sources))


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A module's digest, and the files of the relative imports at its top level."""
    text, imported = source.read_bytes(), list[Path]()
    for dots, dotted, names in _RELATIVE_IMPORT.findall(text):
        origin = source.parents[len(dots) - 1].joinpath(*dotted.decode().split("."))
        if not origin.is_dir():
            imported.append(origin.with_suffix(".py"))
            continue
        for name in re.findall(r"(?:^|[(,])\s*(\w+)", names.decode()):
            imported.append(file if (file := origin / f"{name}.py").exists() else origin / "__init__.py")
    return hashlib.sha256(text).digest(), list(dict.fromkeys(imported))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
