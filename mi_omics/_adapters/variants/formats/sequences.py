"""The sequences of an alignment, one at a time, as a code for each base."""

import io
import re
from collections.abc import Iterator

import numpy as np

from ...._io.decoding import head_text, lines, marked_charset, settle_charset
from ...._io.limits import joined
from ...._io.sources import Source
from ...._utils import resources
from ...._utils.arrays import Array

BASES = "ACGT"
"""Base ``k`` has the code ``1 << k``. A gap, ``N`` or an ambiguous base has 0."""
FOREIGN = 0x80
_CODE_OF = {**{base: 1 << k for k, base in enumerate(BASES)}, "U": 8, **dict.fromkeys("-.?*~NXRYSWKMBDHV", 0)}
_CODES = bytes(_CODE_OF.get(chr(byte).upper(), FOREIGN) if byte < 128 else FOREIGN for byte in range(256))
_SPACE = b" \t\r\n\x1a\xef\xbb\xbf"
_LINE_END = re.compile(rb"[\r\n]|\Z")
_CHUNK = 1 << 21
_OTHER_FORMATS = {
    "clustal": "CLUSTAL|MUSCLE",
    "stockholm": "# STOCKHOLM",
    "nexus": "(?i)#NEXUS",
    "phylip-relaxed": r"\d+\s+\d+\s*\n",
}


def sequences(source: Source, charset: str | None) -> Iterator[tuple[str, Array]]:
    """Each one's header and codes."""
    start = head_text(source)
    if start.startswith(">"):
        return _fasta(source, charset)
    for form, pattern in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            return _by_biopython(source, form, charset)
    raise ValueError(
        f"{source} is no alignment. It should be FASTA, which starts with '>', or Clustal, PHYLIP, Stockholm or NEXUS."
    )


def _by_biopython(source: Source, form: str, charset: str | None) -> Iterator[tuple[str, Array]]:
    from Bio import AlignIO
    from Bio.Nexus.Nexus import NexusError

    text = joined(lines(source, settle_charset(source, charset)), source)
    try:
        alignment = AlignIO.read(io.StringIO(text.lstrip(), newline=None), form)
    except (ValueError, NexusError, AssertionError, IndexError) as error:
        raise ValueError(
            f"{source} is truncated, or no whole {form} alignment: {error}. Convert it to FASTA."
        ) from None
    for record in alignment:
        yield record.id, np.frombuffer(bytes(record.seq).translate(_CODES), np.uint8)


def _fasta(source: Source, charset: str | None) -> Iterator[tuple[str, Array]]:
    """Biopython's parser makes a string of every line, which is several times slower."""
    header, parts, length = None, list[bytes](), 0
    for chunk in _chunks(source):
        at = 0
        while True:
            mark = chunk.find(b">", at)
            parts.append(chunk[at : len(chunk) if mark < 0 else mark].translate(_CODES, _SPACE))
            if (length := length + len(parts[-1])) > _CHUNK:
                resources.current().require({f"a sequence of {source}": 8 * length}, "Take a part of the alignment")
            if mark < 0:
                break
            if header is not None:
                yield header, np.frombuffer(b"".join(parts), np.uint8)
            at = _LINE_END.search(chunk, mark).start()  # type: ignore[union-attr]
            header, parts, length = _decoded(chunk[mark + 1 : at], charset), [], 0
    yield header or "", np.frombuffer(b"".join(parts), np.uint8)


def _chunks(source: Source) -> Iterator[bytes]:
    """Pieces that end within no header."""
    if (charset := marked_charset(source.head())) not in (None, "utf-8"):
        yield from (line.encode() for line in lines(source, charset))
        return
    with source.open() as stream:
        rest = b""
        while chunk := stream.read(_CHUNK):
            chunk = rest + chunk
            line = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", max(chunk.rfind(b"\n"), 0))) + 1
            cut = chunk.find(b">", line)
            chunk, rest = (chunk, b"") if cut < 0 else (chunk[:cut], chunk[cut:])
            if len(rest) > _CHUNK:
                raise ValueError(
                    f"{source} has a name of over {_CHUNK:,} characters. Put each sequence below its name."
                )
            yield chunk
        yield rest


def _decoded(header: bytes, charset: str | None) -> str:
    try:
        return header.decode().strip()
    except UnicodeDecodeError:
        return header.decode(charset or "cp1252", errors="replace").strip()
