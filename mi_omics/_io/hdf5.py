"""Write HDF5 without letting the library meet a full disk, after which it crashes the process."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


@contextmanager
def writing_hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """``mode`` is ``w`` or ``r+``. A failure to write is raised once the file is closed."""
    with _Forgiving(path, "w+" if mode == "w" else mode) as stream:
        with h5py.File(stream, mode) as file:
            yield file
        if stream.failure:
            raise stream.failure


class _Forgiving(io.FileIO):
    """A file that keeps in memory whatever follows a failed write, as HDF5 may read it back."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, content, done = self.tell(), memoryview(data).cast("B"), 0
        while done < len(content) and not self.failure:
            try:
                done += super().write(content[done:])
            except OSError as error:
                self.failure = error.with_traceback(None)
        if self.failure:
            self._unwritten.append((start, bytes(content)))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start, content, done = self.tell(), memoryview(buffer).cast("B"), 0
        while done < len(content) and (count := super().readinto(content[done:])):
            done += count
        content[done:] = bytes(len(content) - done)
        for place, data in self._unwritten:
            first, last = max(place, start), min(place + len(data), start + len(content))
            if first < last:
                content[first - start : last - start] = data[first - place : last - place]
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
