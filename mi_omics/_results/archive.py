"""The packed file: a zip archive of a BinaryMatrix. A shard is one with further members. See docs/outputs.md."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .._io.frames import to_arrow
from .._io.sources import Source
from .._matrix.bits import Bits, empty_plane, require_room
from .._matrix.matrix import BinaryMatrix, bits_of, from_bits, reader_options
from .._utils.arrays import Array
from .._utils.threads import spans
from .._version import __version__

FORMAT_VERSION = 2
HEADER = "mi_omics.json"
_BYTES_AT_ONCE = 1 << 22


def write_archive(
    path: Path,
    matrix: BinaryMatrix,
    *,
    features: slice | None = None,
    shard: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Array] | None = None,
) -> None:
    """With ``features``, only their bits are stored."""
    bits = bits_of(matrix)
    features = features or slice(0, bits.n_features)
    header = {
        "format_version": FORMAT_VERSION if shard else 1,  # only shards have changed since
        "version": __version__,
        "shape": matrix.shape,
        "n_states": bits.n_states,
        "n_planes": len(bits.planes),
        "features": [features.start, features.stop],
        "left_out": matrix.left_out,
        "reader": reader_options(matrix),
        "shard": shard,
    }
    with zipfile.ZipFile(path, "w") as archive, ThreadPoolExecutor(1) as pool:

        def member(name: str) -> IO[bytes]:
            return archive.open(zipfile.ZipInfo(name), "w", force_zip64=True)  # undated, so reruns give equal bytes

        with member(HEADER) as out:
            out.write(json.dumps(header).encode())
        tables = pool.map(_as_parquet, (matrix.obs, matrix.var))  # while the bits are written
        for k, plane in enumerate(bits.planes):
            with member(f"plane{k}.bits") as out:
                for piece in _pieces(plane[features], bits.n_samples):
                    out.write(piece.tobytes())
        for name, table in zip(("obs", "var"), tables, strict=True):
            with member(f"{name}.parquet") as out:
                out.write(table)
        for name, array in (arrays or {}).items():
            with member(f"{name}.npy") as out:
                np.lib.format.write_array(out, array, allow_pickle=False)


def _as_parquet(frame: pd.DataFrame) -> bytes:
    import pyarrow.parquet as pq

    buffer = io.BytesIO()
    pq.write_table(to_arrow(frame, index=True), buffer)
    return buffer.getvalue()


def _pieces(plane: Array, n_samples: int) -> Iterator[Array]:
    """Views of the bytes that hold samples."""
    used = plane.view(np.uint8)[:, : -(-n_samples // 8)]
    return (used[rows] for rows in spans(0, len(used), _BYTES_AT_ONCE // max(used.shape[1], 1)))


class Archive:
    """A packed file or a shard, open for reading."""

    def __init__(self, source: Source) -> None:
        self.source = source
        with self._member(HEADER) as member:
            self.header: dict[str, Any] = json.load(member)
        if self.header["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{source} was written by mi_omics {self.header['version']}, in a newer format. Upgrade mi_omics."
            )

    @contextmanager
    def _member(self, name: str) -> Iterator[IO[bytes]]:
        try:
            with zipfile.ZipFile(self.source.path) as archive, archive.open(name) as member:
                yield member
        except (zipfile.BadZipFile, KeyError, EOFError, ValueError) as error:
            if HEADER.encode() not in self.source.head(64):
                raise ValueError(f"{self.source} is neither a packed file nor a shard of mi_omics.") from None
            raise self.source.truncated(f"its member {name} cannot be read") from error

    def has(self, name: str) -> bool:
        with zipfile.ZipFile(self.source.path) as archive:
            return f"{name}.npy" in archive.namelist()

    def array(self, name: str) -> Array:
        with self._member(f"{name}.npy") as member:
            return np.lib.format.read_array(io.BytesIO(member.read()), allow_pickle=False)

    def frame(self, name: str) -> pd.DataFrame:
        with self._member(f"{name}.parquet") as member:
            return pd.read_parquet(io.BytesIO(member.read()))

    def read_bits(self, planes: list[Array]) -> None:
        for k, plane in enumerate(planes):
            with self._member(f"plane{k}.bits") as member:
                for piece in _pieces(plane[slice(*self.header["features"])], self.header["shape"][0]):
                    piece[:] = np.frombuffer(member.read(piece.size), np.uint8).reshape(piece.shape)


def read_matrix(archives: list[Archive]) -> BinaryMatrix:
    """From one packed file, or from all the shards of a run."""
    first = archives[0]
    (n_samples, n_features), n_planes = first.header["shape"], first.header["n_planes"]
    require_room(n_samples, n_features, n_planes)
    planes = [empty_plane(n_samples, n_features) for _ in range(n_planes)]
    for archive in archives:
        archive.read_bits(planes)
    return from_bits(
        Bits.from_planes(n_samples, first.header["n_states"], planes),
        obs=first.frame("obs"),
        var=first.frame("var"),
        left_out=first.header["left_out"],
        reader=first.header["reader"],
    )
