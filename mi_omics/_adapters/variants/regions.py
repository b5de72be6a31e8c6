"""Stretches of a genome: regions that people type, the genes of BED and GFF files, and the variants in those."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..._io.decoding import head_text, lines, settle_charset
from ..._io.delimited import Cells
from ..._io.outputs import PathLike
from ..._io.sources import Source, opened
from ..._matrix.bits import Bits
from ..._matrix.genome import Naming, bare, chromosomes
from ..._utils.arrays import Array
from ..._utils.messages import listing
from ..._utils.names import make_unique

_FAR = 2**62
_COORDINATE = re.compile(r"\d+(\.0{1,2})?|\d(\.\d+)?[eE]\+?\d\d?")  # R writes 100000 as 1e+05
_ATTRIBUTE = re.compile(r'(?:^|;)\s*"?(\w+)[= ]"*([^;"]+)')
_NAME_TAGS = ("gene", "gene_name", "locus_tag", "Name", "gene_id", "ID")  # Bakta's Name is the product
_LOCUS_TAGS = ("locus_tag", "gene_id", "Parent", "ID")


class Region(NamedTuple):
    """A stretch of a chromosome, from ``start`` to ``end`` inclusive, counting from 1."""

    chrom: str
    start: int
    end: int

    def __str__(self) -> str:
        return self.chrom if (self.start, self.end) == (1, _FAR) else self.spelled_for(self.chrom)

    def spelled_for(self, chrom: str) -> str:
        return f"{chrom}:{self.start}-{'' if self.end == _FAR else self.end}"


Genes = dict[str, list[Region]]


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


def read_genes(path: PathLike, charset: str | None) -> Genes:
    """From a GFF3, GTF or BED file."""
    with opened(path) as source:
        is_gff = re.match(r"##gff|(#.*\n)*([^\t\n]*\t){3}\d+\t\d+\t[^\t\n]*\t[-+.?]\t[.012]\t", head_text(source))
        return (_read_gff if is_gff else _read_bed)(source, charset)


def _read_gff(source: Source, charset: str | None) -> Genes:
    """Its genes, or failing those its coding sequences and RNAs, as Prokka lists them. Namesakes stay apart."""
    found: dict[bool, dict[tuple[str, str], list[Region]]] = {True: {}, False: {}}
    for number, line in enumerate(lines(source, settle_charset(source, charset)), 1):
        if line.startswith(("##FASTA", ">")):
            break
        if line.startswith("#") or not line.strip():
            continue
        cells = [cell.strip() for cell in line.split("\t")]
        if len(cells) < 9 or not (cells[3].isdecimal() and cells[4].isdecimal()):
            raise ValueError(
                f"{source}, line {number:,}: a GFF row needs nine columns between tabs, with whole numbers for its "
                "start and end. The file is truncated, or no GFF."
            )
        if (is_gene := cells[2].endswith("gene")) or cells[2] in ("CDS", "tRNA", "rRNA", "tmRNA", "ncRNA"):
            region = Region(bare(unquote(cells[0])), int(cells[3]), int(cells[4]))
            tags = dict(_ATTRIBUTE.findall(cells[8]))
            name = next((unquote(tags[tag]) for tag in _NAME_TAGS if tag in tags), region.spelled_for(cells[0]))
            locus = next((tags[tag] for tag in _LOCUS_TAGS if tag in tags), name)
            found[is_gene].setdefault((locus, name), []).append(region)
    if not (genes := found[True] or found[False]):
        raise ValueError(f"{source} has no row of the type gene or CDS. Give the annotation of the reference's genes.")
    return dict(zip(make_unique(name for _, name in genes), genes.values(), strict=True))


def _read_bed(source: Source, charset: str | None) -> Genes:
    """The intervals of each name in the fourth column. An interval without a name is named by its place."""
    groups: dict[str, list[Region]] = {}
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
        raise ValueError(f"{source} holds no interval. A BED row has a chromosome, a start, an end and a name.")
    return groups


def collapse(
    bits: Bits,
    var: pd.DataFrame,
    ends: Array,
    groups: Genes,
    naming: Naming,
    left_out: Counter[str],
) -> tuple[Bits, pd.DataFrame]:
    """A group is present if any of its variants is, and otherwise missing if any is missing."""
    members = _members(var, ends, groups, naming, "group_by")
    left_out["groups without a variant"] = len(groups) - len(members)
    left_out["variants outside every group"] = len(var) - len(np.unique(np.concatenate(list(members.values()))))
    table = {
        "chrom": [var["chrom"].iat[variants[0]] for variants in members.values()],
        "pos": [min(region.start for region in groups[name]) for name in members],
        "end": [max(region.end for region in groups[name]) for name in members],
        "n_variants": [len(variants) for variants in members.values()],
    }
    return bits.any_of(list(members.values())), pd.DataFrame(table, index=list(members))


def gene_names(var: pd.DataFrame, ends: Array, genes: Genes, naming: Naming) -> list[str]:
    """For each variant, the genes that it lies in, joined by ``;``."""
    names: list[list[str]] = [[] for _ in range(len(var))]
    for name, variants in _members(var, ends, genes, naming, "genes").items():
        for variant in variants.tolist():
            names[variant].append(name)
    return [";".join(own) for own in names]


def _members(var: pd.DataFrame, ends: Array, groups: Genes, naming: Naming, option: str) -> dict[str, Array]:
    """The variants of each group that has any."""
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

    members = {name: np.unique(np.concatenate(list(map(overlapping, regions)))) for name, regions in groups.items()}
    if not any(map(len, members.values())):
        theirs = dict.fromkeys(region.chrom for regions in groups.values() for region in regions)
        raise ValueError(
            f"No variant lies in an interval of `{option}`. The variants are on {listing(var['chrom'].unique())} "
            f"and the intervals on {listing(theirs)}; check the genome build too."
        )
    return {name: variants for name, variants in members.items() if len(variants)}
