"""The inflated bytes of a VCF or BCF, in batches of whole records. BGZF inflates on threads."""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import deflate

from ...._io.sources import Source
from ...._utils.messages import progress
from ..workers import Workers

BATCH_BYTES = 1 << 22
_BLOCK_START = struct.Struct("<4s6x6sH")
_LARGEST_BLOCK = 1 << 16
_Block = tuple[int, bytes, slice]
"""Its place in the file, its bytes, and the wanted part of its content."""


def inflated(
    source: Source, header_size: int, stretches: list[tuple[int, int]] | None, workers: Workers
) -> Iterator[Sequence[bytes | bytearray]]:
    """What follows the header, or only the ``stretches`` between an index's virtual offsets."""
    if stretches is None and not source.is_bgzf():
        with source.open() as stream, progress("Reading", unit="bytes") as advance:
            stream.read(header_size)
            while chunk := stream.read(BATCH_BYTES):
                advance(len(chunk))
                yield [chunk]
        return
    size = source.path.stat().st_size
    blocks = _blocks(source, header_size, [(0, size << 16)]) if stretches is None else _blocks(source, 0, stretches)
    yield from workers.map(partial(_inflate, source), blocks)


def whole_records(
    chunks: Iterable[Sequence[bytes | bytearray]], end_of_last: Callable[[bytes], int]
) -> Iterator[memoryview]:
    """Cut where ``end_of_last`` says that the last whole record ends. What is left at the end comes alone."""
    rest = b""
    for chunk in chunks:
        data = b"".join([rest, *chunk])
        end = end_of_last(data)
        rest = data[end:]
        if end:
            yield memoryview(data)[:end]
    if rest:
        yield memoryview(rest)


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


def _inflate(source: Source, blocks: list[_Block]) -> list[bytearray]:
    contents = []
    for at, block, wanted in blocks:
        try:
            content = deflate.gzip_decompress(block, _LARGEST_BLOCK)  # which checks the length and the CRC
        except (deflate.DeflateError, ValueError):
            raise source.truncated(f"its compressed data breaks off near byte {at:,}") from None
        contents.append(content if wanted == slice(0, len(content)) else content[wanted])
    return contents
