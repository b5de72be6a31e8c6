"""Where compiled kernels are kept."""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

_PACKAGE = Path(__file__).parents[1]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def lasting_folders() -> list[Path]:
    """In order of preference: under ``NUMBA_CACHE_DIR``, in the package, and in the user's cache."""
    own = f"mi_omics-{digest(str(_PACKAGE))}"  # or two installations would delete each other's kernels as outdated
    configured = getattr(numba.config, "CACHE_DIR", "")
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(configured, own).absolute()] if configured else []
    folders.append(_PACKAGE / "__pycache__" / "kernels")
    if os.path.isabs(users):  # it is not for a user without a home
        folders.append(Path(users, own))
    return folders


@cache
def writable_folder() -> Path | None:
    """The first lasting folder that can be written to, or else a temporary one."""
    for folder in lasting_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    with suppress(OSError):
        return _private_temporary_folder()
    return None


def _private_temporary_folder() -> Path:
    if not hasattr(os, "getuid"):  # on Windows, each user has a temporary folder
        return Path(tempfile.gettempdir(), "mi_omics-kernels")
    folder = Path(tempfile.gettempdir(), f"mi_omics-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code gets executed, so nobody else may be able to put it there.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
