"""A VCF as people and spreadsheets save it, line by line: either tidy lines, or the place of the fault."""

import re
from collections import Counter
from collections.abc import Iterator

from ...._io.decoding import lines
from ...._io.sources import Source
from ...._matrix.genome import Naming
from ...._utils.messages import listing, note

FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_BASES = frozenset("ACGTNacgtn-?.")


def tidy_lines(source: Source, charset: str) -> Iterator[str]:
    """The header's lines, of which #CHROM is the last, and then the records. They have no line ends."""
    width, previous = 0, ""
    for number, raw in enumerate(lines(source, charset), 1):
        line = raw.strip()
        if " " in line or '"' in line:
            line = "\t".join(_unquoted(cell.strip()) for cell in line.split("\t"))
        if not line.strip():
            continue
        if line.startswith("##"):
            if not width:
                yield line
        elif not width:
            if line[:6].upper() == "#CHROM":
                width = len(header := checked_header(source, line.split("\t"), number))
                yield "\t".join(header)
            elif number > 100_000 or line.count("\t") > 6:
                break
        else:
            if (columns := line.count("\t") + 1) != width:
                raise ValueError(
                    f"{source}, line {number:,}: this record has {columns:,} columns, but the header has "
                    f"{width:,}. The file is truncated or ragged; copy it again, or correct the line."
                )
            if not raw.endswith(("\n", "\r")):
                _check_last_call(source, line.split("\t"), previous.rpartition("\t")[2], number)
            previous = line
            yield _with_bases_as_genotypes(line)
    if not width:
        raise ValueError(
            f"{source} is not a VCF file, or is truncated in its header: it has no tab-separated #CHROM line."
        )


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def checked_header(source: Source, cells: list[str], number: int) -> list[str]:
    fixed = [cell.upper() for cell in cells[:9]]
    if fixed != FIXED[: max(len(fixed), 8)] or not all(cells):
        raise ValueError(
            f"{source}, line {number:,}: the header must be {' '.join(FIXED)} and the samples, between tabs."
        )
    if repeated := [name for name, count in Counter(cells[9:]).items() if count > 1]:
        raise ValueError(f"{source} has several samples named {listing(repeated)}. Rename them with bcftools reheader.")
    return fixed + cells[9:]


def _check_last_call(source: Source, cells: list[str], above: str, number: int) -> None:
    """Without a line end, ``0`` may be what is left of ``0/1``."""

    def ploidy(call: str) -> int:
        return len(re.findall(r"[^/|]+", call.partition(":")[0]))

    last, others = cells[-1], cells[9:-1] or [above]
    if ":" in last or last == ".":
        return
    is_short = ploidy(last) < (ploidy(above) or ploidy(others[-1]))
    may_be_haploid = Naming().key(cells[0]) in ("X", "Y", "MT", "Z", "W") or ploidy(last) in map(ploidy, others)
    if last.endswith(("/", "|")) or (is_short and not may_be_haploid):
        raise source.truncated(f"line {number:,} stops inside its last genotype")
    if is_short:
        note("%s has no last line end. Its last call, %r, was taken to be whole.", source, last)


def _with_bases_as_genotypes(line: str) -> str:
    """Gubbins writes each sample's base in place of GT."""
    *fixed, calls = line.split("\t", 9)
    if fixed[8:] not in (["AB"], ["."]) or not _BASES.issuperset(bases := calls.split("\t")):
        return line
    numbers = {allele.upper(): str(k) for k, allele in enumerate([fixed[3], *fixed[4].split(",")]) if allele.isalpha()}
    return "\t".join([*fixed[:8], "GT", *(numbers.get(base.upper(), ".") for base in bases)])
