"""The inflated bytes of a VCF or BCF, in batches of whole records. BGZF inflates on threads."""

import struct
from collections.abc import Callable, Iterator
from functools import partial

import deflate
import numpy as np

from ...._io.limits import longest_record, too_long
from ...._io.sources import Source
from ...._utils.arrays import Array
from ...._utils.messages import progress
from ...._utils.threads import Workers

BATCH_BYTES = 1 << 24  # in smaller batches, threads spend their time waiting for the GIL
_HEADROOM = 1 << 18  # before each chunk's bytes, for the record that began in the last one
_BLOCK_START = struct.Struct("<4s6x6sH")
_LARGEST_BLOCK = 1 << 16
_Block = tuple[int, bytes, slice]
"""Its place in the file, its bytes, and the wanted part of its content."""


def whole_records(
    source: Source,
    header_size: int,
    stretches: list[tuple[int, int]] | None,
    end_of_last: Callable[[Array], int],
    workers: Workers,
) -> Iterator[Array]:
    """What follows the header, or only the ``stretches`` between an index's virtual offsets.

    ``end_of_last`` says where the last whole record of some bytes ends. What is left at the end comes alone.
    """
    if stretches is not None:
        chunks = workers.map(partial(_inflate, source), _blocks(source, 0, stretches))
    elif source.is_bgzf():
        everything = [(0, source.path.stat().st_size << 16)]
        chunks = workers.map(partial(_inflate, source), _blocks(source, header_size, everything))
    else:
        chunks = _streamed(source, header_size)
    rest = np.empty(0, np.uint8)
    for chunk in chunks:
        if len(rest) <= _HEADROOM:
            data = chunk[_HEADROOM - len(rest) :]
            data[: len(rest)] = rest
        else:
            data = np.concatenate([rest, chunk[_HEADROOM:]])
        end = end_of_last(data)
        rest = data[end:]
        if end:
            yield data[:end]
        if len(rest) > longest_record():
            raise too_long(source, "a record")
    if len(rest):
        yield rest


def _streamed(source: Source, header_size: int) -> Iterator[Array]:
    with source.open() as stream, progress("Reading", unit="bytes") as advance:
        stream.read(header_size)
        while True:
            chunk = np.empty(_HEADROOM + BATCH_BYTES, np.uint8)
            if not (size := stream.readinto(chunk.data[_HEADROOM:])):  # type: ignore[attr-defined]
                return
            advance(size)
            yield chunk[: _HEADROOM + size]


def _blocks(source: Source, skip: int, stretches: list[tuple[int, int]]) -> Iterator[list[_Block]]:
    batch: list[_Block] = []
    held, total = 0, sum((stop >> 16) - (start >> 16) for start, stop in stretches)
    with source.path.open("rb", buffering=1 << 18) as raw, progress("Reading", total, "bytes") as advance:
        for start, stop in stretches:
            at, skip = raw.seek(start >> 16), skip + (start & 0xFFFF)
            while at << 16 < stop:
                head = raw.read(_BLOCK_START.size)
                magic, extra, last = _BLOCK_START.unpack(head.ljust(_BLOCK_START.size))
                block = head + raw.read(max(last + 1 - len(head), 0))
                size = int.from_bytes(block[-4:], "little")
                if magic + extra != b"\x1f\x8b\x08\x04\x06\x00BC\x02\x00" or size > _LARGEST_BLOCK:
                    raise source.truncated(f"there is no BGZF block at byte {at:,}")
                if size or last > 27:
                    batch.append((at, block, slice(skip, stop & 0xFFFF if at == stop >> 16 else size)))
                at, skip, held = at + len(block), max(skip - size, 0), held + size
                if held >= BATCH_BYTES:
                    advance(sum(len(block) for _, block, _ in batch))
                    yield batch
                    batch, held = [], 0
    yield batch


def _inflate(source: Source, blocks: list[_Block]) -> Array:
    chunk, used = np.empty(_HEADROOM + BATCH_BYTES + _LARGEST_BLOCK, np.uint8).data, _HEADROOM
    for at, block, wanted in blocks:
        try:
            content = memoryview(deflate.gzip_decompress(block, _LARGEST_BLOCK))[wanted]  # this checks the CRC
        except (deflate.DeflateError, ValueError):
            raise source.truncated(f"its compressed data breaks off near byte {at:,}") from None
        chunk[used : used + len(content)] = content
        used += len(content)
    return np.frombuffer(chunk, np.uint8, used)
