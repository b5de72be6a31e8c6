"""Make sure that htslib sees a whole, well-formed VCF.

htslib ignores surplus columns, accepts a last line that is cut inside a genotype, and refuses a
byte-order mark or a blank line. A quick count tells the usual, clean file from all of these. Any other
is read line by line, which either finds the place of the fault or gives a tidy copy.
"""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..._io.decoding import lines, settle_charset
from ..._io.sources import Source
from ..._utils.messages import listing

_CHUNK = 1 << 20
_FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


def is_bcf(source: Source) -> bool:
    return source.head(3) == b"BCF"


def is_clean(source: Source) -> bool:
    with source.open() as stream:
        line = stream.readline(_CHUNK)
        if not line.startswith(b"##fileformat=VCF"):
            return False
        while line.startswith(b"##"):
            line = stream.readline()
        names = line.rstrip(b"\r\n").decode(errors="replace").split("\t")
        if names[:9] != _FIXED[: max(len(names), 8)] or len(set(names)) < len(names):
            return False
        if any(not name or name != name.strip(' "') or "\ufffd" in name for name in names):
            return False
        tabs = records = 0
        last = b"\n"
        while chunk := stream.read(_CHUNK):
            characters, last = np.frombuffer(chunk, np.uint8), chunk[-1:]
            tabs += int(np.count_nonzero(characters == ord("\t")))
            records += int(np.count_nonzero(characters == ord("\n")))
            if b" \t" in chunk[:4096] or b"\t " in chunk[:4096]:
                return False
    return last == b"\n" and tabs == records * (len(names) - 1)


@contextmanager
def tidied(source: Source, charset: str | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mi_omics-") as folder:
        copy = Path(folder, "tidy.vcf")
        with copy.open("w", encoding="utf-8") as out:
            out.writelines(line + "\n" for line in _tidy_lines(source, charset))
        yield copy


def _tidy_lines(source: Source, charset: str | None) -> Iterator[str]:
    yield "##fileformat=VCFv4.3"
    header: list[str] = []
    previous: list[str] = []
    for number, line in enumerate(lines(source, settle_charset(source, charset)), 1):
        cells = [_unquoted(cell.strip()) for cell in line.strip().split("\t")]
        if not any(cells):
            continue
        if cells[0].startswith("##"):
            if not header and not cells[0].lower().startswith("##fileformat"):
                yield "\t".join(cells)
        elif not header:
            if cells[0].upper() == "#CHROM":
                header = _checked_header(source, cells, number)
                yield "\t".join(header)
            elif number > 100_000 or len(cells) > 7:
                break
        else:
            if len(cells) != len(header):
                raise ValueError(
                    f"{source}, line {number:,}: this record has {len(cells):,} columns, but the header has "
                    f"{len(header):,}. The file is truncated or ragged; copy it again, or correct the line."
                )
            if not line.endswith(("\n", "\r")) and _is_cut_short(cells, previous):
                raise source.truncated(f"line {number:,} stops inside its last genotype")
            previous = cells
            yield "\t".join(cells)
    if not header:
        raise ValueError(
            f"{source} is not a VCF file, or is truncated in its header: it has no tab-separated #CHROM line."
        )


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _checked_header(source: Source, cells: list[str], number: int) -> list[str]:
    fixed = [cell.upper() for cell in cells[:9]]
    if fixed != _FIXED[: max(len(fixed), 8)] or not all(cells):
        raise ValueError(
            f"{source}, line {number:,}: the header must be {' '.join(_FIXED)} and the samples, between tabs."
        )
    if repeated := [name for name, count in Counter(cells[9:]).items() if count > 1]:
        raise ValueError(f"{source} has several samples named {listing(repeated)}. Rename them with bcftools reheader.")
    return fixed + cells[9:]


def _is_cut_short(cells: list[str], previous: list[str]) -> bool:
    """Whether the last genotype has fewer alleles than the one above it, or than the one before it."""
    if len(cells) < 10 or ":" in cells[-1]:
        return False
    neighbour = previous[-1] if previous else cells[-2] if len(cells) > 10 else ""
    alleles, usual = (list(filter(None, re.split("[/|]", call.partition(":")[0]))) for call in (cells[-1], neighbour))
    return len(alleles) < len(usual) and alleles != ["."]
