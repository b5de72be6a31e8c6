"""Stretches of a genome: regions that people type, and BED files."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..._io.delimited import Cells
from ..._io.outputs import PathLike
from ..._io.sources import opened
from ..._matrix.genome import bare

_FAR = 2**62
_COORDINATE = re.compile(r"\d+(\.0{1,2})?|\d(\.\d+)?[eE]\+?\d\d?")  # R writes 100000 as 1e+05


class Region(NamedTuple):
    """A stretch of a chromosome, from ``start`` to ``end`` inclusive, counting from 1."""

    chrom: str
    start: int
    end: int

    def __str__(self) -> str:
        return self.chrom if (self.start, self.end) == (1, _FAR) else self.spelled_for(self.chrom)

    def spelled_for(self, chrom: str) -> str:
        return f"{chrom}:{self.start}-{'' if self.end == _FAR else self.end}"


def parse_regions(text: str | Iterable[str] | None) -> list[Region]:
    regions = []
    for item in [text] if isinstance(text, str) else text or ():
        for typed in re.split(r",(?!\d{3}(?:[,-]|$))", str(item).replace(" ", "")):
            match = re.fullmatch(r"([^:]+|.+(?=:[\d,]+-))(?::(\d[\d,]*)(-(\d[\d,]*)?)?)?", typed)
            start = int(match[2].replace(",", "")) if match and match[2] else 1
            end = (
                int(match[4].replace(",", ""))
                if match and match[4]
                else start
                if match and match[2] and not match[3]
                else _FAR
            )
            if not match or start > end:
                raise ValueError(f"`region` must look like chr2 or chr2:1000-2000, with the start first, not {item!r}.")
            regions.append(Region(bare(match[1]), max(start, 1), end))
    return sorted(regions)


def read_bed(path: PathLike, charset: str | None) -> dict[str, list[Region]]:
    """The intervals of each name in the fourth column. An interval without a name is named by its place."""
    groups: dict[str, list[Region]] = {}
    with opened(path) as source:
        for line, cells in Cells(source, charset=charset):
            if len(cells) == 1:
                cells = cells[0].split()
            is_preamble = not groups and not any(cell[:1].isdecimal() for cell in cells[1:3])
            if is_preamble or cells[0].startswith("#") or cells[0].split(" ")[0] in ("track", "browser"):
                continue
            bounds = [int(float(cell)) for cell in cells[1:3] if _COORDINATE.fullmatch(cell)]
            if not cells[0] or len(bounds) < 2 or bounds[0] > bounds[1]:
                raise ValueError(
                    f"{source}, line {line:,}: a BED row needs a chromosome, a start and a later end, as plain numbers."
                )
            region = Region(bare(cells[0]), bounds[0] + 1, bounds[1])
            name = cells[3] if len(cells) > 3 and cells[3] not in ("", ".") else region.spelled_for(cells[0])
            groups.setdefault(name, []).append(region)
    if not groups:
        raise ValueError(f"{path} holds no interval. A BED row has a chromosome, a start, an end and a name.")
    return groups
