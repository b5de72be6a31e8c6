"""The packed file: a zip archive of a BinaryMatrix. A shard is one with further members. See docs/outputs.md."""

import hashlib
import io
import json
import struct
import zipfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .._distributed.blocks import Fetching, RemoteBits, sizes_of
from .._io.frames import to_arrow
from .._io.outputs import is_stream
from .._io.sources import Source
from .._matrix.bits import Bits
from .._matrix.genome import are_variants
from .._matrix.matrix import BinaryMatrix, Meaning, bits_of, from_bits, meaning_of, reader_options, with_remarks
from .._matrix.plane import Plane, are_rare, plane_bytes
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import Remarks
from .._utils.threads import spans
from .._version import __version__

FORMAT_VERSION = 3
HEADER = "mi_omics.json"
_BYTES_AT_ONCE = 1 << 22
_HELD_SHARE = 0.4
"""Of the memory budget. A larger matrix would leave no room for a rearranged copy, so it stays on disk."""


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
    sizes = sizes_of(bits)[:, features]
    listed = np.array([are_rare(row, bits.n_samples) for row in sizes])
    header = {
        "format_version": FORMAT_VERSION if shard else 2 if listed[: bits.n_planes].any() else 1,
        "version": __version__,
        "shape": matrix.shape,
        "n_states": bits.n_states,
        "n_planes": bits.n_planes,
        "features": [features.start, features.stop],
        "left_out": matrix.left_out,
        "reader": reader_options(matrix),
        "shard": shard,
        "meaning": meaning_of(matrix)._asdict(),
        "notes": matrix.notes,
        "warnings": matrix.warnings,
    }
    with zipfile.ZipFile(path, "w") as archive, ThreadPoolExecutor(2) as pool:

        def member(name: str) -> IO[bytes]:
            return archive.open(zipfile.ZipInfo(name), "w", force_zip64=True)  # undated, so reruns give equal bytes

        with member(HEADER) as out:
            out.write(json.dumps(header).encode())
        tables = pool.map(_as_parquet, (matrix.obs, matrix.var))  # while the bits are written
        summary = None if shard else pool.submit(copy_context().run, _summary, matrix)
        for k, form in product(range(bits.n_planes), ("bits", "lists")):
            with member(f"plane{k}.{form}") as out:
                for piece in _settled_pieces(bits, k, features) if (listed[k] == (form == "lists")).any() else ():
                    out.write((_used(piece.words, bits.n_samples) if form == "bits" else piece.samples).tobytes())
        for name, table in zip(("obs", "var"), tables, strict=True):
            with member(f"{name}.parquet") as out:
                out.write(table)
        arrays = {"sizes": sizes.astype(np.uint32), "listed": listed, **(arrays or {})}
        for name, array in (arrays | (summary.result() if summary else {})).items():
            with member(f"{name}.npy") as out:
                np.lib.format.write_array(out, array, allow_pickle=False)


def _as_parquet(frame: pd.DataFrame) -> bytes:
    import pyarrow.parquet as pq

    buffer = io.BytesIO()
    pq.write_table(to_arrow(frame, index=True), buffer)
    return buffer.getvalue()


def _summary(matrix: BinaryMatrix) -> dict[str, Array]:
    """What every shard would otherwise read the whole file for. Networks of variants seldom ask for the depth."""
    bits = bits_of(matrix)
    digest = {"digest": np.frombuffer(digest_of(bits).encode(), np.uint8)}
    return digest if are_variants(matrix.var) else digest | {"depth": bits.depth()}


def digest_of(bits: Bits) -> str:
    """It is the same for equal values, in whatever form and place they are kept."""
    if bits.digest:
        return bits.digest
    whole = hashlib.sha256(np.ascontiguousarray(sizes_of(bits)).data)
    for k in range(bits.n_planes):
        words, lists = hashlib.sha256(), hashlib.sha256()
        for piece in _settled_pieces(bits, k, slice(0, bits.n_features)):
            words.update(piece.words.ravel().data)
            lists.update(piece.samples.data)
        whole.update(words.digest() + lists.digest())
    return whole.hexdigest()


def _settled_pieces(bits: Bits, k: int, features: slice) -> Iterator[Plane]:
    """Plane ``k`` of these features, a few at a time, with just the rare ones listed."""
    whole = bits if bits.store is None else bits.take_features(np.arange(features.start, features.stop))
    for part in whole.pieces():
        own = features if part is bits else slice(0, part.n_features)
        if k == part.n_planes:  # these have no missing values, though others do
            yield Plane.empty(part.n_samples, np.zeros(own.stop - own.start, np.int64))
            continue
        for span in spans(own.start, own.stop, _BYTES_AT_ONCE // plane_bytes(part.n_samples, 1)):
            yield part.stored[k].take(np.arange(span.start, span.stop))


def _used(words: Array, n_samples: int) -> Array:
    """A view of the bytes that hold samples."""
    return words.view(np.uint8)[:, : -(-n_samples // 8)]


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

    @cached_property
    def forms(self) -> tuple[Array, Array]:
        """Its features' sizes, and which are listed, as ``[plane, feature]``. The first release stored neither."""
        if self.has("sizes"):
            return self.array("sizes").astype(np.int64), self.array("listed")
        start, stop = self.header["features"]
        nothing = np.zeros((self.header["n_states"], stop - start), np.int64)
        return nothing, nothing.astype(bool)

    def read_plane(self, k: int, features: Array, words: Array, samples: Array) -> None:
        """Fill the rows and the lists of some of its features, which ascend."""
        sizes, listed = (table[k] for table in self.forms)
        is_all, used = len(features) == len(sizes), _used(words, self.header["shape"][0])
        rows, width = (np.cumsum(~listed) - 1)[features[~listed[features]]], used.shape[1]
        with self._seekable(f"plane{k}.bits", is_all) as (stream, start):
            for span in spans(0, len(rows), _BYTES_AT_ONCE // width):
                piece = np.empty(used[span].shape, np.uint8)
                _gather(stream, start + width * rows[span], start + width * (rows[span] + 1), piece.ravel())
                used[span] = piece
        if len(samples):
            rare, ends = features[listed[features]], 4 * np.cumsum(sizes * listed)
            with self._seekable(f"plane{k}.lists", is_all) as (stream, start):
                _gather(stream, start + ends[rare] - 4 * sizes[rare], start + ends[rare], samples.view(np.uint8))

    @contextmanager
    def _seekable(self, name: str, is_all: bool) -> Iterator[tuple[IO[bytes], int]]:
        """A stream, and where the member starts in it. zipfile checks what it reads, but reads all that it skips."""
        with self._member(name) as member:
            with zipfile.ZipFile(self.source.path) as archive:
                entry = archive.getinfo(name)
            if is_all or entry.compress_type != zipfile.ZIP_STORED:
                yield member, 0
                return
            with self.source.path.open("rb") as raw:
                raw.seek(entry.header_offset + 26)
                yield raw, entry.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))


def _gather(stream: IO[bytes], starts: Array, stops: Array, out: Array) -> None:
    """Read these ranges of bytes one after the other, and those that touch at once."""
    breaks, done = np.flatnonzero(starts[1:] != stops[:-1]), 0
    for start, stop in zip(
        starts[np.append(0, breaks + 1)].tolist(), stops[np.append(breaks, -1)].tolist(), strict=True
    ):
        stream.seek(start)
        for piece in spans(done, done + stop - start, _BYTES_AT_ONCE):
            out[piece] = np.frombuffer(stream.read(piece.stop - piece.start), np.uint8).reshape(
                piece.stop - piece.start
            )
        done += stop - start


def _read_features(archives: list[Archive], sizes: Array, listed: Array, features: Array) -> Bits:
    first, planes = archives[0], []
    n_samples = first.header["shape"][0]
    for k in range(first.header["n_planes"]):
        plane = Plane.empty(n_samples, sizes[k, features], listed[k, features])
        rows = np.append(0, np.cumsum(plane.slots >= 0))
        for archive in archives:
            a, b = np.searchsorted(features, archive.header["features"])
            if a < b:
                own = features[a:b] - archive.header["features"][0]
                lists = plane.samples[plane.starts[a] : plane.starts[b]]
                archive.read_plane(k, own, plane.words[rows[a] : rows[b]], lists)
        falls = np.flatnonzero(plane.samples[1:] <= plane.samples[:-1]) + 1
        if plane.samples.max(initial=0) >= n_samples or not np.isin(falls, plane.starts).all():
            raise _damaged(archives)
        planes.append(Plane.of(n_samples, plane.slots, plane.words, plane.starts, plane.samples))
        if first.has("sizes") and not np.array_equal(planes[-1].sizes, plane.sizes):
            raise _damaged(archives)
    return Bits.from_planes(n_samples, first.header["n_states"], planes)


def _damaged(archives: list[Archive]) -> ValueError:
    which = str(archives[0].source) if len(archives) == 1 else "One of the shards"
    return ValueError(f"{which} is damaged: its values do not match its counts. Copy or compute it again.")


def read_matrix(archives: list[Archive], *, on_demand: bool = False) -> BinaryMatrix:
    """From one packed file, or from all the shards of a run. A large matrix is always read on demand."""
    first, budget = archives[0], resources.current()
    (n_samples, n_features), n_planes = first.header["shape"], first.header["n_planes"]
    sizes, listed = (np.hstack(tables) for tables in zip(*(archive.forms for archive in archives), strict=True))
    size = int(np.where(listed, 4 * sizes, plane_bytes(n_samples, 1))[:n_planes].sum())
    read = partial(_read_features, archives, sizes, listed)
    can_wait = first.has("sizes") and all(
        Path(one.source.name).expanduser().is_file() and not is_stream(one.source.name) for one in archives
    )
    bits: Bits
    if can_wait and (on_demand or size > _HELD_SHARE * budget.memory):
        depth = first.array("depth") if first.has("depth") else None
        digest = first.array("digest").tobytes().decode() if first.has("digest") else None
        bits = RemoteBits(Fetching(read), n_samples, sizes, depth=depth, digest=digest)
    else:
        budget.require({f"{n_samples:,} x {n_features:,} packed values": size}, resources.USE_LESS_DATA)
        bits = read(np.arange(n_features))
    header, reader = first.header, first.header["reader"]
    meaning = Meaning.restored(header.get("meaning"), reader)
    obs, var = first.frame("obs"), first.frame("var")
    matrix = from_bits(bits, obs=obs, var=var, left_out=header["left_out"], reader=reader, meaning=meaning)
    return with_remarks(matrix, Remarks(header.get("notes", []), header.get("warnings", [])))
