"""Stretches of a genome: regions that people type, BED files, and the variants of a gene as one feature."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._io.delimited import Cells
from ..._io.outputs import PathLike
from ..._io.sources import opened
from ..._matrix.bits import Bits, empty_plane
from ..._matrix.genome import Naming, bare, chromosomes
from ..._utils.arrays import Array
from ..._utils.messages import listing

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
            end = start if match and match[2] and not match[3] else _FAR
            end = int(match[4].replace(",", "")) if match and match[4] else end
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


def collapse(
    bits: Bits,
    var: pd.DataFrame,
    ends: Array,
    groups: Mapping[str, list[Region]],
    naming: Naming,
    left_out: Counter[str],
) -> tuple[Bits, pd.DataFrame]:
    """A group is present if any of its variants is, and otherwise missing if any is missing."""
    members = {name: found for name, found in _members(var, ends, groups, naming).items() if len(found)}
    if not members:
        theirs = dict.fromkeys(region.chrom for regions in groups.values() for region in regions)
        raise ValueError(
            f"No variant lies in an interval of `group_by`. The variants are on {listing(var['chrom'].unique())} "
            f"and the intervals on {listing(theirs)}; check the genome build too."
        )
    left_out["groups without a variant"] = len(groups) - len(members)
    left_out["variants outside every group"] = len(var) - len(np.unique(np.concatenate(list(members.values()))))
    planes = [empty_plane(bits.n_samples, len(members)) for _ in bits.stored]
    for collapsed, plane in zip(planes, bits.stored, strict=True):
        for row, variants in zip(collapsed, members.values(), strict=True):
            np.bitwise_or.reduce(plane.rows(variants), axis=0, out=row)
    if bits.has_missing:
        planes[1] &= ~planes[0]
    table = {
        "chrom": [var["chrom"].iat[variants[0]] for variants in members.values()],
        "pos": [min(region.start for region in groups[name]) for name in members],
        "end": [max(region.end for region in groups[name]) for name in members],
        "n_variants": [len(variants) for variants in members.values()],
    }
    return Bits.from_planes(bits.n_samples, 2, planes), pd.DataFrame(table, index=list(members))


def _members(var: pd.DataFrame, ends: Array, groups: Mapping[str, list[Region]], naming: Naming) -> dict[str, Array]:
    starts, by_chrom = var["pos"].to_numpy(), {}
    for chrom, variants in var.groupby(chromosomes(var, naming), observed=True).indices.items():
        ordered = variants[np.argsort(starts[variants])]
        by_chrom[chrom] = ordered, starts[ordered], np.maximum.accumulate(ends[ordered])

    def overlapping(region: Region) -> Array:
        if (chrom := naming.key(region.chrom)) not in by_chrom:
            return np.empty(0, np.int64)
        ordered, sorted_starts, reach = by_chrom[chrom]
        near = ordered[np.searchsorted(reach, region.start) : np.searchsorted(sorted_starts, region.end, side="right")]
        return near[ends[near] >= region.start]

    return {
        name: np.unique(np.concatenate([overlapping(region) for region in regions])) for name, regions in groups.items()
    }
