"""Gather the features of any number of files into a BinaryMatrix."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._matrix.bits import MISSING, Bits
from ..._matrix.genome import CIRCUMFERENCE, Naming, bare
from ..._matrix.matrix import BinaryMatrix, Meaning, bits_of, from_bits, take
from ..._utils.arrays import Array
from ..._utils.messages import listing, note, warn
from ..._utils.names import make_unique
from ..._utils.types import Parameters
from .encoder import NO_COPY, Encoder, Piece, overlapping, site_table
from .options import VariantOptions
from .regions import collapse, gene_names, parse_regions, read_genes
from .union import Part, in_every_feature, united

_NEARLY_ALL = 0.9


class Roster(NamedTuple):
    """What a file declares before its records."""

    name: str
    samples: list[str]
    chromosomes: list[str]
    families: list[str] | None = None
    lengths: Mapping[str, int] = {}
    """Of the chromosomes."""


class Cohort:
    """The features read so far. Pass each file's batches through its ``encoder``, ``add`` them, and ``finish``."""

    def __init__(self, options: VariantOptions, rosters: Sequence[Roster]) -> None:
        self.options = options
        self.regions = parse_regions(options.region)
        self.groups = None if options.group_by is None else read_genes(options.group_by, options.charset)
        self.genes = None if options.genes is None else read_genes(options.genes, options.charset)
        self._lengths = {name: length for roster in rosters for name, length in roster.lengths.items()}
        self.left_out: Counter[str] = Counter()
        self.chromosomes: dict[str, None] = {}
        self._declared = {name for roster in rosters for name in roster.chromosomes}
        everyone = list(dict.fromkeys(name for roster in rosters for name in roster.samples))
        self.samples = everyone if options.samples is None else self._chosen(everyone, rosters)
        self.left_out["samples not asked for"] = len(everyone) - len(self.samples)
        self._places = {name: k for k, name in enumerate(self.samples)}
        self._is_union = any(self._places.keys() - roster.samples for roster in rosters)
        self._families = {
            name: family for one in rosters for name, family in zip(one.samples, one.families or (), strict=False)
        }
        self._unmet = set(self.regions)
        self._pieces: list[Piece] = []
        self._parts: list[Part] = []
        self._sizes: list[int] = []
        self._haploid_stars = self._n_swapped = self._ploidy = 0
        if self._is_union and options.counted_allele == "minor":
            raise ValueError(
                "The files have different samples, and could disagree on which allele is the minor one. "
                "Merge them with 'bcftools merge', or set `counted_allele` to its default."
            )

    def _chosen(self, everyone: list[str], rosters: Sequence[Roster]) -> list[str]:
        from ..sheets import name_list

        assert self.options.samples is not None
        positions = {name: k for k, name in enumerate(everyone)}
        wanted = name_list(self.options.samples, positions, self.options.charset)
        if not wanted:
            raise ValueError("`samples` is empty. Name at least one sample, or leave it out.")
        if unknown := [name for name in wanted if name not in positions]:
            raise KeyError(
                f"`samples` names {len(unknown):,} that {rosters[0].name if len(rosters) == 1 else 'the input'} lacks: "
                f"{listing(unknown)}. Its samples look like {listing(everyone[:3])}. Take the others off the list."
            )
        return sorted(wanted, key=positions.__getitem__)

    def encoder(self, roster: Roster) -> Encoder:
        positions = {name: k for k, name in enumerate(roster.samples)}
        samples = self._samples_in(roster)
        columns = slice(None) if samples == roster.samples else np.array([positions[name] for name in samples], int)
        naming = Naming.among(self._declared)
        return Encoder(self.options, self.regions, naming, samples, columns, not self._is_union, self._sizes)

    def _samples_in(self, roster: Roster) -> list[str]:
        if not self._is_union:
            return self.samples
        return sorted(self._places.keys() & roster.samples, key=self._places.__getitem__)

    def add(self, roster: Roster, encoded: Iterable[Piece]) -> None:
        pieces = list(encoded)
        for piece in pieces:
            self.left_out.update(piece.left_out)
            self.chromosomes.update(dict.fromkeys(piece.chromosomes))
            self._unmet -= piece.regions_met
            self._n_swapped, self._ploidy = self._n_swapped + piece.n_swapped, max(self._ploidy, piece.ploidy)
        if all(piece.ploidy == 1 for piece in pieces):
            self._haploid_stars += sum(piece.haploid_stars for piece in pieces)
        if not self._is_union:
            self._pieces += pieces
        elif samples := [self._places[name] for name in self._samples_in(roster)]:
            self._parts.append(Part(*_joined(pieces, len(samples), least_states=3), np.array(samples)))
        else:
            self.left_out["files without a sample that was asked for"] += 1

    def finish(self) -> BinaryMatrix:
        intervals = {region.chrom for regions in (self.groups or {}).values() for region in regions}
        naming = Naming.among([*self._declared, *self.chromosomes, *intervals])
        self._report(naming)
        if self._is_union:
            self._pieces = list(united(self._parts, len(self.samples), self.options, naming))
            self._parts.clear()
            for piece in self._pieces:
                self.left_out.update(piece.left_out)
        sites, bits = _joined(self._pieces, len(self.samples))
        if self.regions and naming != Naming.among(self._declared):  # only the records showed that 23 is not X
            inside = np.flatnonzero(overlapping(sites, self.regions, naming)[0])
            sites, bits = sites.take(inside), bits.take_features(inside)
        if self._is_union:
            self._report_union(bits)
        self._report_major_alleles(bits)
        var = _variant_table(sites)
        if self.groups is not None:
            bits, var = collapse(bits, var, sites["end"].to_numpy(), self.groups, naming, self.left_out)
        if self.genes is not None:
            var["gene"] = gene_names(var, sites["end"].to_numpy(), self.genes, naming)
        if self.options.circular:
            var[CIRCUMFERENCE] = self._circumferences(var)
        obs = pd.DataFrame(index=self.samples)
        if self.options.encoding == "haplotype":
            ploidy = bits.n_samples // len(self.samples)
            obs = pd.DataFrame(
                {"sample": self.samples * ploidy, "haplotype": np.repeat(np.arange(ploidy) + 1, len(obs))}
            )
            obs.index = pd.Index([f"{name}_{copy}" for name, copy in obs.itertuples(index=False)])
        if 1 < len(set(self._families.values())) < len(self._families):  # or else the column says nothing
            obs["family"] = pd.Categorical([self._families.get(name) for name in obs.get("sample", obs.index)])
        reader, meaning = (
            self._recorded(),
            Meaning(
                are_amounts=self.options.encoding == "dosage", kind="pangenome" if self._ploidy == 1 else "linkage"
            ),
        )
        matrix = from_bits(bits, obs=obs, var=var, left_out=self.left_out, reader=reader, meaning=meaning)
        return self._existing_haplotypes(matrix) if self.options.encoding == "haplotype" else matrix

    def _circumferences(self, var: pd.DataFrame) -> Array:
        lengths = var["chrom"].map(self._lengths).to_numpy(float)
        if (lacking := ~(lengths >= var["pos"].to_numpy())).any():
            raise ValueError(
                f"`circular` needs each chromosome's length, but the header has none for {var.index[lacking][0]}. "
                "Add a line such as ##contig=<ID=chr,length=2221315>."
            )
        return lengths.astype(np.int64)

    def _report(self, naming: Naming) -> None:
        if self._unmet:
            known = f"The input has the chromosomes {listing(self.chromosomes)}."
            if self._unmet == set(self.regions):
                raise ValueError(f"No variant lies in `region`. {known}")
            warn(f"No variant lies in {listing(sorted(self._unmet))} of `region`. {known}")
        if self._haploid_stars and self.options.star_allele is None:
            warn(
                f"{self._haploid_stars:,} haploid calls are the allele *, and count as absent. If * means no data, "
                'as in the files of snp-sites, shared gaps will look like linkage: set `star_allele="missing"`.'
            )
        spelled = {bare(name) for name in [*self.chromosomes, *(region.chrom for region in self.regions)]}
        for code in sorted(name for name in spelled if name.isdecimal() and naming.key(name) in spelled - {name}):
            note("Chromosome %s was taken to be %s, as in PLINK's codes for humans.", code, naming.key(code))

    def _report_major_alleles(self, bits: Bits) -> None:
        if self._n_swapped:
            note("In %s records an ALT is the commonest allele, so it swaps places with REF.", f"{self._n_swapped:,}")
        if self.options.encoding != "carrier" or self.options.counted_allele == "minor" or self._ploidy < 2:
            return
        absent, present = bits.state_counts()
        common = (present >= 0.05 * (absent + present)) & (absent > 0)
        n_hidden = np.count_nonzero(common & (present >= _NEARLY_ALL * (absent + present)))
        if bits.n_samples >= 20 and n_hidden > 0.1 * np.count_nonzero(common):
            warn(
                f"Nearly everyone carries the counted allele of {n_hidden:,} of the {common.sum():,} common variants, "
                'which hides their linkage. Set `counted_allele="minor"`.'
            )

    def _report_union(self, bits: Bits) -> None:
        rule = self.options.no_record
        note("The files have different samples. A variant is %s in those whose files have no record of it.", rule)
        if rule == self.options.missing == "missing" and (bits.state_counts()[0] == 0).sum() > bits.n_features / 2:
            warn(
                "Most variants are absent in no sample, as happens when each file lists only its own variants. "
                'If no record means the reference allele, set `no_record="absent"`.'
            )

    def _existing_haplotypes(self, matrix: BinaryMatrix) -> BinaryMatrix:
        """Sample by sample, without the copies that are never called, such as a male's second X."""
        bits = bits_of(matrix)
        order = np.arange(bits.n_samples).reshape(-1, len(self.samples)).T.ravel()
        if bits.has_missing:
            order = order[~in_every_feature(bits.stored[-1])[order] | (order < len(self.samples))]
        return take(matrix, samples=order)

    def _recorded(self) -> Parameters:
        recorded = {name: value for name, value in vars(self.options).items() if name not in ("samples", "charset")}
        recorded["region"] = [region.spelled_for(region.chrom) for region in self.regions] or None
        recorded |= {name: os.path.basename(recorded[name]) for name in ("group_by", "genes") if recorded[name]}
        recorded["circular"] = self.options.circular or None
        recorded["counted_allele"] = None if self.options.counted_allele == "alt" else self.options.counted_allele
        recorded["no_record"] = self.options.no_record if self._is_union else None
        return recorded


def contig_lengths(header: str) -> dict[str, int]:
    lines = re.findall(r"^##contig=<(.*)>", header, re.MULTILINE)
    contigs = [dict(re.findall(r"(\w+)=([^,]*)", line)) for line in lines]
    return {one["ID"]: int(one["length"]) for one in contigs if "ID" in one and one.get("length", "").isdecimal()}


def _joined(pieces: list[Piece], n_samples: int, least_states: int = 2) -> tuple[pa.Table, Bits]:
    """Empties ``pieces``, which differ in their highest dosage, and as haplotypes in their ploidy."""
    nothing = np.zeros(0, int)
    no_sites = site_table(chrom=[], pos=nothing, rsid=[], ref=[], alt=[], passes=nothing)
    sites = pa.concat_tables([no_sites, *(piece.sites for piece in pieces)])
    parts = [piece.bits for piece in pieces] or [Bits.from_codes(np.zeros((0, n_samples), np.int8), least_states)]
    pieces.clear()
    width, n_states = max(part.n_samples for part in parts), max(part.n_states for part in parts)
    for k, part in enumerate(parts):
        if (part.n_samples, part.n_states) != (width, n_states):
            no_copy = MISSING if n_states == 2 else NO_COPY
            padded = np.pad(part.to_codes(), ((0, 0), (0, width - part.n_samples)), constant_values=no_copy)
            parts[k] = Bits.from_codes(padded, n_states)
    return sites, Bits.concatenate(parts)


def _variant_table(sites: pa.Table) -> pd.DataFrame:
    columns = {name: sites[name].combine_chunks() for name in ("chrom", "pos", "rsid", "ref", "alt")}
    columns["rsid"] = pc.if_else(pc.equal(columns["rsid"], "."), "", columns["rsid"])
    var = pd.DataFrame({name: column.to_pandas(deduplicate_objects=name != "rsid") for name, column in columns.items()})
    names = pc.binary_join_element_wise(*(columns[name].cast("string") for name in ("chrom", "pos", "ref", "alt")), ":")
    var.index = pd.Index(names.to_pandas(deduplicate_objects=False))
    shared = var.index[
        var["pos"].duplicated(keep=False).to_numpy()
    ]  # only these can repeat, and numbers compare faster
    return var if shared.is_unique else var.set_axis(make_unique(var.index))
