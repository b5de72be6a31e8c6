"""The members of a zip archive that anyone may have damaged or edited. No byte is used before it is verified."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pandas as pd

from .._io.sources import Source
from .._utils import resources
from .._utils.arrays import Array
from .._utils.threads import spans

BYTES_AT_ONCE = 1 << 22
_BLOCK = 1 << 14
_LOCAL_HEADER = struct.Struct("<26xHH")


class BlockChecksums:
    """The CRC-32 of each block of some bytes, so that a part of them can be verified without the rest."""

    def __init__(self) -> None:
        self._sums: list[int] = []
        self._size = 0

    def add(self, content: bytes) -> None:
        rest = memoryview(content)
        while rest:
            filled = self._size % _BLOCK
            piece, rest = rest[: _BLOCK - filled], rest[_BLOCK - filled :]
            self._sums.append(zlib.crc32(piece, self._sums.pop() if filled else 0))
            self._size += len(piece)

    def array(self) -> Array:
        return np.array(self._sums, "<u4")


class Members:
    """An archive that is open for reading. Whatever is wrong with it is a ValueError that calls it damaged."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._entries: dict[str, zipfile.ZipInfo] = {}
        self._starts: dict[str, int] = {}
        self._checksums: dict[str, Array] = {}
        with self._blaming("its list of members"), source.path.open("rb") as raw, zipfile.ZipFile(raw) as archive:
            end = 0
            for entry in archive.infolist():
                # The list has no checksum, and a member that it lost or misnamed would pass for an unused option.
                archive.open(entry).close()
                self.check(0 <= entry.header_offset - end < _LOCAL_HEADER.size, "its list of members")
                raw.seek(entry.header_offset)
                start = (
                    entry.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(raw.read(_LOCAL_HEADER.size)))
                )
                self._entries[entry.filename], self._starts[entry.filename] = entry, start
                end = start + entry.compress_size
            self.check(0 <= archive.start_dir - end < _LOCAL_HEADER.size, "its list of members")

    def check(self, is_right: object, what: str) -> None:
        if not is_right:
            raise self.source.truncated(f"{what} is not as mi_omics writes it")

    @contextmanager
    def _blaming(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the libraries that parse damaged bytes raise all kinds
            raise self.source.truncated(f"{what} cannot be read") from error

    @contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        """zipfile verifies a member once its last byte is read."""
        with (
            self._blaming(f"its member {name}"),
            zipfile.ZipFile(self.source.path) as archive,
            archive.open(name) as one,
        ):
            yield one

    def size(self, name: str) -> int:
        return self._entries[name].file_size if name in self._entries else 0

    def content(self, name: str) -> bytes:
        if self.size(name) > max(self.source.path.stat().st_size, BYTES_AT_ONCE):  # it was zipped again, or lies
            resources.current().require({f"{name} of {self.source}": 4 * self.size(name)}, "Write the file again")
        with self._opened(name) as member:
            return member.read(self.size(name) + 1)

    def has(self, name: str) -> bool:
        return f"{name}.npy" in self._entries

    def array(
        self, name: str, dtype: type, shape: tuple[int | None, ...] = (None,), within: tuple[float, float] | None = None
    ) -> Array:
        """It must have this kind of type, these lengths where they are given, and no value outside the closed range."""
        content = io.BytesIO(self.content(f"{name}.npy"))
        with self._blaming(f"its member {name}.npy"):
            values = np.lib.format.read_array(content, allow_pickle=False)
        kinds = "iu" if np.issubdtype(dtype, np.integer) else np.dtype(dtype).kind
        fits = values.ndim == len(shape) and all(
            n in (None, found) for n, found in zip(shape, values.shape, strict=True)
        )
        self.check(fits and values.dtype.kind in kinds, f"the shape or type of {name}.npy")
        if within is not None and values.size:
            self.check(within[0] <= values.min().item() and values.max().item() <= within[1], f"a value of {name}.npy")
        return np.ascontiguousarray(values, dtype)

    def frame(self, name: str, length: int) -> pd.DataFrame:
        import pyarrow.parquet as pq

        content = io.BytesIO(self.content(f"{name}.parquet"))
        with self._blaming(f"its member {name}.parquet"):
            file = pq.ParquetFile(content)
            self.check(file.metadata.num_rows == length, name)
            table = file.read()
            table.validate(full=True)
            frame: pd.DataFrame = table.to_pandas()
            self.check(len(frame) == length, name)
        return frame

    def gather(self, name: str, starts: Array, stops: Array, out: Array) -> None:
        """Read ascending ranges of a member one after the other."""
        breaks, done = np.flatnonzero(starts[1:] != stops[:-1]), 0
        ranges = zip(starts[np.append(0, breaks + 1)].tolist(), stops[np.append(breaks, -1)].tolist(), strict=True)
        checksums, is_stored = self._checksums_of(name), self._entries[name].compress_type == zipfile.ZIP_STORED
        held, held_from = b"", 0
        with self.source.path.open("rb") if is_stored else self._opened(name) as stream:
            for piece in (piece for start, stop in ranges for piece in spans(start, stop, BYTES_AT_ONCE)):
                if piece.stop > held_from + len(held):
                    blocks = slice(piece.start // _BLOCK, -(-piece.stop // _BLOCK))
                    held_from, found = blocks.start * _BLOCK, BlockChecksums()
                    stream.seek(self._starts[name] * is_stored + held_from)
                    found.add(held := stream.read(min(blocks.stop * _BLOCK, self.size(name)) - held_from))
                    if not np.array_equal(found.array(), checksums[blocks]):
                        raise self.source.truncated(f"its member {name} does not match its checksum")
                size = piece.stop - piece.start
                out[done : (done := done + size)] = np.frombuffer(held, np.uint8, size, piece.start - held_from)

    def _checksums_of(self, name: str) -> Array:
        """Files up to 0.2 have one only for the whole member, which is therefore read through once."""
        if name not in self._checksums and self.has(f"{name}.crc"):
            self._checksums[name] = self.array(f"{name}.crc", np.uint32, (-(-self.size(name) // _BLOCK),))
        elif name not in self._checksums:
            found = BlockChecksums()
            with self._opened(name) as member:
                while content := member.read(BYTES_AT_ONCE):
                    found.add(content)
            self._checksums[name] = found.array()
        return self._checksums[name]
