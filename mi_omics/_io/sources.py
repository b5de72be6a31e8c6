"""The bytes of an input, whatever its compression and its name."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .outputs import PathLike, is_stream, note_input

STDIN = "-"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d%b" % (level, block): bz2.open for level in range(1, 10) for block in (b"1AY&SY", b"\x17rE8P\x90")},
}
_BGZF_START = b"BC\x02\x00"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


@dataclass(frozen=True)
class Source:
    """A regular file, and what to call it in messages."""

    path: Path
    name: str

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as raw:
            start = raw.peek(16)
            opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
            if opener is None:
                yield raw
                return
            try:
                with opener(raw) as stream:
                    yield stream
            except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
                if isinstance(error, OSError) and error.errno:  # the system's, where the decompressors' have no number
                    raise
                raise self.truncated(f"its compressed data breaks off near byte {raw.tell():,}") from error

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def is_bgzf(self) -> bool:
        with self.path.open("rb") as raw:
            start = raw.read(16)
        return start.startswith(b"\x1f\x8b") and start[12:] == _BGZF_START

    def check_end_marker(self) -> None:
        """BGZF that is cut between two blocks is still valid gzip. Only its last, empty block tells."""
        if self.is_bgzf():
            with self.path.open("rb") as raw:
                size = raw.seek(0, 2)
                raw.seek(max(size - len(_BGZF_END), 0))
                if raw.read() != _BGZF_END:
                    raise self.truncated(f"it ends at byte {size:,} without the BGZF end marker")

    def truncated(self, evidence: str) -> ValueError:
        return ValueError(f"{self} is truncated or damaged: {evidence}. Copy or download it again.")


@contextmanager
def opened(path: PathLike) -> Iterator[Source]:
    """Standard input and pipes are copied to a temporary file, as readers look at a file more than once."""
    if str(path) != STDIN and not is_stream(path):
        if Path(path).is_dir():
            raise IsADirectoryError(f"{path} is a folder, but a file is needed here.")
        source = Source(existing(path), str(path))
        source.check_end_marker()
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="mi_omics-") as folder:
        source = Source(Path(folder, "input"), "standard input" if str(path) == STDIN else str(path))
        with source.path.open("wb") as copy:
            if str(path) == STDIN:
                shutil.copyfileobj(sys.stdin.buffer, copy)
            else:
                with open(path, "rb") as stream:
                    shutil.copyfileobj(stream, copy)
        source.check_end_marker()
        yield source


def existing(path: PathLike) -> Path:
    found = Path(path).expanduser()
    if not found.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    note_input(found)
    return found


def path_list(paths: PathLike | Sequence[PathLike]) -> list[PathLike]:
    listed: list[PathLike] = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed:
        raise ValueError("No input file was given.")
    seen = set()
    for path in listed:
        with suppress(OSError):
            if (real := Path(path).resolve()) in seen:
                raise ValueError(f"{path} is given twice, which would count its data twice. Give it once.")
            seen.add(real)
    return listed


def extension(path: PathLike) -> str:
    """In lower case, and from before any suffix of compression."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    if suffixes and suffixes[-1] in (".gz", ".bgz", ".bz2", ".xz"):
        suffixes.pop()
    return suffixes[-1] if suffixes else ""
