"""Machine code on disk, which is safe across upgrades and on a file system that unlike machines share.

Numba's own cache notices changes in a kernel's file alone, and numbers its entries in an index that two writers can
mix up. Here an entry's name says all that decided it, and one rename puts it there, so no lock is needed.
"""

import hashlib
import pickle
import re
import secrets
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .._utils.messages import log
from .folders import digest, writable_folder
from .targets import TOOLCHAIN, Target, assumed_cpu, this_cpu, warmed_up

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


class Cache(NullCache):
    """A kernel's compiled versions, a file each. Whatever goes wrong here, the kernel is simply compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__
        self._sources = _digest_of_sources(Path(function.__code__.co_filename))

    def _path(self, folder: Path, cpu: Target, signature: object) -> Path:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        machine = digest(cpu, assumed_cpu(), TOOLCHAIN, settings)
        return folder / self._module / self._sources / machine / f"{self._name}-{digest(signature)}"

    def load_overload(self, sig: object, target_context: object) -> object:
        """Without setting up the compiler, which takes 0.3 s, for code that is only loaded."""
        with suppress(Exception):
            if ready := warmed_up():
                return _load(self._path(*ready, sig), sig, target_context)
        with suppress(Exception):
            if folder := writable_folder():
                return _load(self._path(folder, this_cpu(), sig), sig, target_context)
        return None

    def save_overload(self, sig: object, cres: Any) -> None:
        folder = writable_folder()
        try:
            if folder is not None and not cres.library.has_dynamic_globals:  # those are addresses in this process
                _save(self._path(folder, this_cpu(), sig), dumps((sig, cres._reduce())))  # noqa: SLF001
                for version in (folder / self._module).iterdir():
                    if version.name != self._sources:
                        shutil.rmtree(version, ignore_errors=True)
        except Exception as error:
            log.debug("A kernel could not be kept in %s, and will be compiled again: %s", folder, error)


def _load(path: Path, signature: object, target_context: object) -> object:
    stored = path.read_bytes()
    if stored[:4] != _checksum(stored[4:]):
        raise ValueError(f"{path} is damaged.")
    stored_signature, code = pickle.loads(stored[4:])
    if stored_signature != signature:
        raise ValueError(f"{path} is for other types.")
    return CompileResult._rebuild(target_context, *code)  # noqa: SLF001


def _save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}")
    try:
        partial.write_bytes(_checksum(content) + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _digest_of_sources(module: Path) -> str:
    """Of a module and all of ours that it imports, however indirectly: any may give it a step or a constant."""
    sources = [module]
    for source in sources:  # the list grows as it is walked
        sources += [imported for imported in _read(source)[1] if imported not in sources]
    return digest(*(_read(source)[0] for source in sources))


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


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
