"""The packed file: a zip archive of a BinaryMatrix. A shard is one with further members. See docs/outputs.md."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import combinations, product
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
from .._matrix.matrix import (
    BinaryMatrix,
    Meaning,
    bits_of,
    from_bits,
    meaning_of,
    reader_options,
    require_data,
    with_remarks,
)
from .._matrix.plane import Plane, are_rare, plane_bytes
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import Remarks
from .._utils.threads import spans
from .._version import __version__
from .header import FORMAT_VERSION, HEADER, read_header
from .members import BYTES_AT_ONCE, BlockChecksums, Members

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
        checksums = {}
        for k, form in product(range(bits.n_planes), ("bits", "lists")):
            with member(f"plane{k}.{form}") as out:
                sums = BlockChecksums()
                for piece in _settled_pieces(bits, k, features) if (listed[k] == (form == "lists")).any() else ():
                    content = (_used(piece.words, bits.n_samples) if form == "bits" else piece.samples).tobytes()
                    out.write(content)
                    sums.add(content)
                checksums[f"plane{k}.{form}.crc"] = sums.array()
        for name, table in zip(("obs", "var"), tables, strict=True):
            with member(f"{name}.parquet") as out:
                out.write(table)
        arrays = {"sizes": sizes.astype(np.uint32), "listed": listed, **checksums, **(arrays or {})}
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
        for span in spans(own.start, own.stop, BYTES_AT_ONCE // plane_bytes(part.n_samples, 1)):
            yield part.stored[k].take(np.arange(span.start, span.stop))


def _used(words: Array, n_samples: int) -> Array:
    """A view of the bytes that hold samples."""
    return words.view(np.uint8)[:, : -(-n_samples // 8)]


class Archive(Members):
    """A packed file or a shard, open for reading."""

    def __init__(self, source: Source) -> None:
        with source.path.open("rb") as raw:
            if not zipfile.is_zipfile(raw) and HEADER.encode() not in source.head(64):
                raise _foreign(source)
        super().__init__(source)
        if not self.size(HEADER):
            raise _foreign(source)
        self.header = read_header(self)
        self.sizes, self.listed = self._forms()

    def _forms(self) -> tuple[Array, Array]:
        """Its features' sizes, and which are listed, as ``[plane, feature]``. The first release stored neither."""
        (start, stop), n_samples, n_planes = self.header["features"], self.header["shape"][0], self.header["n_planes"]
        shape, width = (self.header["n_states"], stop - start), -(-n_samples // 8)
        require_data(*self.header["shape"])
        if not self.has("sizes"):
            self.check(all(self.size(f"plane{k}.bits") == width * shape[1] for k in range(n_planes)), "its size")
            return np.zeros(shape, np.int64), np.zeros(shape, bool)
        sizes, listed = self.array("sizes", np.int64, shape, (0, n_samples)), self.array("listed", bool, shape) != 0
        self.check(sizes.sum(axis=0).max(initial=0) <= n_samples and not sizes[n_planes:].any(), "a value of sizes.npy")
        for k in range(n_planes):
            expected = width * np.count_nonzero(~listed[k]), 4 * sizes[k] @ listed[k]
            self.check((self.size(f"plane{k}.bits"), self.size(f"plane{k}.lists")) == expected, f"the size of plane{k}")
        return sizes, listed

    def read_plane(self, k: int, features: Array, words: Array, samples: Array) -> None:
        """Fill the rows and the lists of some of its features, which ascend."""
        sizes, listed, used = self.sizes[k], self.listed[k], _used(words, self.header["shape"][0])
        rows, width = (np.cumsum(~listed) - 1)[features[~listed[features]]], used.shape[1]
        for span in spans(0, len(rows), BYTES_AT_ONCE // width):
            piece = np.empty(used[span].shape, np.uint8)
            self.gather(f"plane{k}.bits", width * rows[span], width * (rows[span] + 1), piece.ravel())
            used[span] = piece
        if len(samples):
            rare, ends = features[listed[features]], 4 * np.cumsum(sizes * listed)
            self.gather(f"plane{k}.lists", ends[rare] - 4 * sizes[rare], ends[rare], samples.view(np.uint8))


def _foreign(source: Source) -> ValueError:
    return ValueError(f"{source} is neither a packed file nor a shard of mi_omics.")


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
        if not _is_well_formed(plane):
            raise _damaged(archives)
        planes.append(Plane.of(n_samples, plane.slots, plane.words, plane.starts, plane.samples))
        if first.has("sizes") and not np.array_equal(planes[-1].sizes, plane.sizes):
            raise _damaged(archives)
    if any(_overlap(a, b) for a, b in combinations(planes, 2)):
        raise _damaged(archives)
    return Bits.from_planes(n_samples, first.header["n_states"], planes)


def _is_well_formed(plane: Plane) -> bool:
    """Kernels trust that lists ascend, and that neither they nor the bits go past the last sample."""
    falls = np.flatnonzero(plane.samples[1:] <= plane.samples[:-1]) + 1
    surplus = plane.words[:, (plane.n_samples - 1) // 64] >> np.uint64((plane.n_samples - 1) % 64)
    return bool(
        plane.samples.max(initial=0) < plane.n_samples and np.isin(falls, plane.starts).all() and (surplus <= 1).all()
    )


def _overlap(a: Plane, b: Plane) -> bool:
    """Whether some entry has two states."""
    both = np.flatnonzero(np.minimum(a.sizes, b.sizes))
    pieces = (both[span] for span in spans(0, len(both), BYTES_AT_ONCE // plane_bytes(a.n_samples, 1)))
    return any((a.rows(piece) & b.rows(piece)).any() for piece in pieces)


def _damaged(archives: list[Archive]) -> ValueError:
    which = str(archives[0].source) if len(archives) == 1 else "One of the shards"
    return ValueError(f"{which} is damaged: its values do not match its counts. Copy or compute it again.")


def read_matrix(archives: list[Archive], *, on_demand: bool = False) -> BinaryMatrix:
    """From one packed file, or from all the shards of a run. A large matrix is always read on demand."""
    first, budget = archives[0], resources.current()
    (n_samples, n_features), n_planes = first.header["shape"], first.header["n_planes"]
    obs, var = first.frame("obs", n_samples), first.frame("var", n_features)
    sizes, listed = np.hstack([one.sizes for one in archives]), np.hstack([one.listed for one in archives])
    size = int(np.where(listed, 4 * sizes, plane_bytes(n_samples, 1))[:n_planes].sum())
    read = partial(_read_features, archives, sizes, listed)
    can_wait = first.has("sizes") and all(
        Path(one.source.name).expanduser().is_file() and not is_stream(one.source.name) for one in archives
    )
    bits: Bits
    if can_wait and (on_demand or size > _HELD_SHARE * budget.memory):
        depth = first.array("depth", np.int64, (n_samples,), (0, n_features)) if first.has("depth") else None
        digest = first.array("digest", np.uint8, (64,), (0, 127)).tobytes().decode() if first.has("digest") else None
        bits = RemoteBits(Fetching(read), n_samples, sizes, depth=depth, digest=digest)
    else:
        budget.require({f"{n_samples:,} x {n_features:,} packed values": size}, resources.USE_LESS_DATA)
        bits = read(np.arange(n_features))
    header, reader = first.header, first.header["reader"]
    meaning = Meaning.restored(header.get("meaning"), reader)
    first.check(meaning.across is None or meaning.across in var, "its header")
    matrix = from_bits(bits, obs=obs, var=var, left_out=header["left_out"], reader=reader, meaning=meaning)
    return with_remarks(matrix, Remarks(header.get("notes", []), header.get("warnings", [])))
