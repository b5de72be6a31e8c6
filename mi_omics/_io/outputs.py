"""Output files: their formats follow from their names, and they appear whole and together, or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)
STDOUT = "-"
TABLE_FORMATS = (".tsv", ".tsv.gz", ".csv", ".csv.gz", ".parquet")
MATRIX_FORMATS = (*TABLE_FORMATS, ".h5ad")
NETWORK_FORMATS = (*MATRIX_FORMATS, ".graphml")
REPORT_FORMATS = (".html",)
EDGE_OUTPUTS = (*NETWORK_FORMATS, *REPORT_FORMATS)
PICTURE_FORMATS = (".png", ".pdf", ".svg")


class Outputs:
    """A set of files being written.

    Write to ``stage(path)``. The files take their real names when the ``with`` block ends without an error.
    """

    def __init__(self) -> None:
        self._staged: dict[Path, Path] = {}

    def stage(self, path: PathLike) -> Path:
        check_writable(path)
        if is_stream(path):
            return Path(path)
        final = Path(path).resolve()  # through a link, as the shell would write
        self._staged[final] = final.with_name(f".{secrets.token_hex(6)}.partial")
        return self._staged[final]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        try:
            for final, partial in self._staged.items() if failure is None else ():
                if final.exists():
                    partial.chmod(final.stat().st_mode & 0o777)
                partial.replace(final)
        finally:
            for partial in self._staged.values():
                partial.unlink(missing_ok=True)
        if isinstance(failure, OSError) and failure.errno in _NO_ROOM and self._staged:
            cause, last = os.strerror(failure.errno), list(self._staged)[-1]
            raise OSError(failure.errno, f"Cannot write {last}. {cause}. Make room, or write elsewhere.") from None


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Inside, no file can be written that was read, such as one that a reader found beside its input."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.add(path.resolve())


def is_stream(path: PathLike) -> bool:
    """A pipe or a device, which can be neither replaced nor read twice."""
    path = Path(path)
    return str(path).startswith(("/dev/std", "/dev/fd/")) or (
        path.exists() and not path.is_file() and not path.is_dir()
    )


def check_writable(path: PathLike) -> None:
    if is_stream(path):
        return
    folder = Path(path).resolve().parent
    if Path(path).is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if Path(path).resolve() in (_inputs.get() or ()):
        raise FileExistsError(f"{path} is part of the input, and would be lost. Choose a new name.")
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {folder} is read-only. Choose another.")


def output_format(path: PathLike, formats: Sequence[str]) -> str:
    """Standard output, and pipes without an extension, get TSV."""
    for ending in formats:
        if str(path).lower().endswith(ending):
            return ending
    if ".tsv" in formats and (str(path) == STDOUT or is_stream(path)):
        return ".tsv"
    raise ValueError(f"The name {path} does not say what to write. End it in one of {', '.join(formats)}.")
