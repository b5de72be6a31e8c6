"""How much of an input may be held while it is parsed. A few compressed bytes can stand for gigabytes."""

from collections.abc import Iterable, Iterator
from io import BufferedIOBase
from itertools import islice
from typing import IO

from .._utils import resources
from .._utils.resources import format_size

LONGEST_RECORD = 256_000_000
ALWAYS_ALLOWED = 1 << 22
"""In bytes. So much is never refused, however low the limit on memory."""
_COPIES_OF_A_RECORD = 16


def longest_record() -> int:
    """Of a line, a row or a record, in characters."""
    return min(LONGEST_RECORD, max(resources.current().memory // _COPIES_OF_A_RECORD, ALWAYS_ALLOWED))


def too_long(place: object, what: str) -> ValueError:
    fix = "" if longest_record() == LONGEST_RECORD else " If it is right, raise `max_memory`."
    return ValueError(
        f"{place}: {what} is longer than the limit of {format_size(longest_record())}. "
        f"Check that the file is what it should be, and has line breaks.{fix}"
    )


def require_for_parsing(what: str, size: int, fix: str = "Split the file") -> None:
    if size > 4 * ALWAYS_ALLOWED:
        resources.current().require({what: size}, fix)


def next_lines(text: Iterator[str], most: int) -> list[str]:
    """So many, or fewer if together they are longer than a record may be."""
    taken, room = [], longest_record()
    for line in islice(text, most):
        taken.append(line)
        if (room := room - len(line)) < 0:
            break
    return taken


def joined(text: Iterable[str], name: object) -> str:
    """Lines as one text, if that fits the memory several times over, as parsing it needs."""
    budget, parts, size = resources.current(), [], 0
    for line in text:
        parts.append(line)
        if (size := size + len(line) + 64) > budget.memory // 8:
            budget.require({f"{name}, which is read whole": 8 * size + 8}, "Split the file")
    return "".join(parts)


def read_whole(stream: IO[bytes] | BufferedIOBase, name: object) -> bytes:
    """All of a stream, if that fits the memory a few times over."""
    parts = []
    while part := stream.read(ALWAYS_ALLOWED):
        parts.append(part)
        require_for_parsing(f"{name}, which is read whole", 4 * ALWAYS_ALLOWED * len(parts))
    return b"".join(parts)
