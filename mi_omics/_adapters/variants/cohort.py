"""Gather variant records into a BinaryMatrix, a batch at a time. Nothing here needs pandas until the end."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from ..._io.outputs import PathLike
from ..._matrix.bits import MAX_STATES, MISSING, Bits, require_room
from ..._matrix.matrix import BinaryMatrix, bits_of, from_bits, take
from ..._utils.arrays import Array
from ..._utils.checks import check_choice, check_number, check_whole
from ..._utils.messages import listing
from ..._utils.names import make_unique
from ..._utils.types import Encoding, Unknown
from .genotypes import PADDING, encode, first_unphased
from .regions import parse_regions, read_bed

_NOT_ALLELES = {"*", "<*>", "<NON_REF>"}
_CALLS_AT_ONCE = 1 << 18


@dataclass(frozen=True, kw_only=True)
class VariantOptions:
    """The options that all readers of variants share."""

    encoding: Encoding = "carrier"
    missing: Unknown = "missing"
    region: str | Iterable[str] | None = None
    samples: PathLike | Iterable[str] | None = None
    pass_only: bool = False
    min_count: int | None = None
    min_freq: float | None = None
    max_freq: float | None = None
    max_missing: float | None = None
    group_by: PathLike | None = None
    charset: str | None = None

    def __post_init__(self) -> None:
        check_choice("encoding", self.encoding, get_args(Encoding))
        check_choice("missing", self.missing, get_args(Unknown))
        check_whole("min_count", self.min_count, least=0)
        for name in ("min_freq", "max_freq", "max_missing"):
            check_number(name, getattr(self, name), 0, 1)
        if self.group_by is not None and self.encoding == "dosage":
            raise ValueError('A group is present or absent, so `group_by` does not go with `encoding="dosage"`.')


class Site(NamedTuple):
    """One record, without its calls."""

    chrom: str
    pos: int
    end: int
    rsid: str | None
    ref: str
    alts: Sequence[str]
    passes: bool = True


class Cohort:
    """The records read so far, from any number of files.

    Call ``enrol`` with each file's samples, ``add`` with each of its records, and ``finish``.
    """

    def __init__(self, options: VariantOptions) -> None:
        self.options = options
        self.regions = parse_regions(options.region)
        self.groups = None if options.group_by is None else read_bed(options.group_by, options.charset)
        self.samples: list[str] = []
        self.left_out: Counter[str] = Counter()
        self.chromosomes: dict[str, None] = {}
        self._columns: Array | None = None
        self._pending: list[tuple[Site, int, Array]] = []
        self._kept: list[tuple[str, int, str | None, str, str, int]] = []
        self._parts: list[Bits] = []

    def enrol(self, names: Sequence[str], file: object) -> None:
        """The first file sets the samples and their order. Later files must have the same."""
        positions = {name: k for k, name in enumerate(names)}
        if not self.samples:
            self.samples = list(names) if self.options.samples is None else self._chosen(positions, file)
            self.left_out["samples not asked for"] = len(names) - len(self.samples)
        unshared = [name for name in self.samples if name not in positions]
        if self.options.samples is None:
            unshared += sorted(positions.keys() - set(self.samples))
        if unshared:
            raise ValueError(
                f"The files do not have the same samples: {file} differs from the first in {listing(unshared)}. "
                "List the samples that all files have in `samples`."
            )
        self._columns = None if self.samples == list(names) else np.array([positions[name] for name in self.samples])

    def _chosen(self, positions: dict[str, int], file: object) -> list[str]:
        from ..sheets import name_list

        assert self.options.samples is not None
        wanted = name_list(self.options.samples, positions, self.options.charset)
        if not wanted:
            raise ValueError("`samples` is empty. Name at least one sample, or leave it out.")
        if unknown := [name for name in wanted if name not in positions]:
            raise KeyError(
                f"`samples` names {len(unknown):,} that {file} lacks: {listing(unknown)}. Its samples look like "
                f"{listing(list(positions)[:3])}. Take the others off the list."
            )
        return sorted(wanted, key=positions.__getitem__)

    def admits(self, site: Site) -> bool:
        """Whether the record's calls are needed."""
        self.chromosomes[site.chrom] = None
        if self.regions and not any(region.overlaps(site.chrom, site.pos, site.end) for region in self.regions):
            return False
        if self.options.pass_only and not site.passes:
            self.left_out["records that fail a FILTER"] += 1
            return False
        if not site.alts:
            self.left_out["records without an ALT allele"] += 1
        return bool(site.alts)

    def add(self, site: Site, calls: Array) -> None:
        """``calls[sample]`` holds the allele numbers, and last whether they are phased."""
        if self._columns is not None:
            calls = calls[self._columns]
        pending = self._pending
        if pending and (calls.shape != pending[0][2].shape or len(pending) * len(calls) > _CALLS_AT_ONCE):
            self._flush()
        for number, alt in enumerate(site.alts, 1):
            if alt in _NOT_ALLELES:
                self.left_out["*, <*> and <NON_REF> alleles"] += 1
            else:
                self._pending.append((site, number, calls))

    def _flush(self) -> None:
        sites, numbers, stacked = zip(*self._pending, strict=True)
        self._pending = []
        calls = np.array(stacked)
        alleles = calls[:, :, :-1]
        self._check(sites, calls)
        codes = encode(alleles, np.array(numbers), self.options.encoding)
        kept = self._passing(codes)
        codes = codes if len(kept) == len(codes) else codes[kept]
        if self.options.missing == "absent":
            codes[codes == MISSING] = 0
        if self.options.encoding == "haplotype":
            codes[codes == PADDING] = MISSING
        n_states = 2 if self.options.encoding != "dosage" else max(int(codes.max(initial=0)) + 1, 3)
        if n_states > MAX_STATES:
            raise ValueError(
                f'A dosage of {n_states - 1} is more than {MAX_STATES} states can hold. Use `encoding="carrier"`.'
            )
        self._parts.append(Bits.from_codes(codes, n_states))
        for k in kept.tolist():
            site = sites[k]
            self._kept.append((site.chrom, site.pos, site.rsid, site.ref, site.alts[numbers[k] - 1], site.end))
        if len(self._parts) % 64 == 0:
            require_room(codes.shape[1], len(self._kept), 2 * len(self._parts[-1].planes))

    def _check(self, sites: Sequence[Site], calls: Array) -> None:
        alleles = calls[:, :, :-1]
        # The phase flag is 0 or 1 and there is an ALT, so the flag never exceeds the number of ALTs.
        highest = calls.reshape(len(calls), -1).max(axis=1)
        for k in np.flatnonzero(highest > [len(site.alts) for site in sites]).tolist():
            raise ValueError(
                f"At {sites[k].chrom}:{sites[k].pos} a genotype has allele {highest[k]}, but the record lists "
                f"{len(sites[k].alts)} ALT. Correct the record. "
                "(scikit-allel cuts ALT short unless you raise alt_number.)"
            )
        if self.options.encoding == "haplotype" and (found := first_unphased(alleles, calls[:, :, -1])):
            site = sites[found[0]]
            raise ValueError(
                f'`encoding="haplotype"` needs phased calls, but sample {self.samples[found[1]]!r} is unphased at '
                f'{site.chrom}:{site.pos}. Phase the calls, or use `encoding="carrier"`.'
            )

    def _passing(self, codes: Array) -> Array:
        options, keep = self.options, np.ones(len(codes), bool)
        if (options.min_count, options.min_freq, options.max_freq, options.max_missing) == (None,) * 4:
            return np.flatnonzero(keep)
        present, missing, total = ((test).sum(axis=1) for test in (codes > 0, codes == MISSING, codes != PADDING))
        frequency = present / np.maximum(total if options.missing == "absent" else total - missing, 1)
        failures = {
            "variants missing too often": options.max_missing is not None and missing / total > options.max_missing,
            "variants below the minimum count": present < (options.min_count or 0),
            "variants below the minimum frequency": frequency < (options.min_freq or 0),
            "variants above the maximum frequency": options.max_freq is not None and frequency > options.max_freq,
        }
        for reason, fails in failures.items():
            self.left_out[reason] += int((keep & fails).sum())
            keep &= np.logical_not(fails)
        return np.flatnonzero(keep)

    def finish(self, **more_options: object) -> BinaryMatrix:
        """``more_options`` are a reader's own, to be recorded too."""
        import pandas as pd

        if self._pending:
            self._flush()
        if self.regions and not self._parts:
            raise ValueError(f"No variant lies in `region`. The input has the chromosomes {listing(self.chromosomes)}.")
        bits = self._joined()
        var = pd.DataFrame(self._kept, columns=["chrom", "pos", "rsid", "ref", "alt", "end"]).astype({"pos": np.int64})
        var.index = pd.Index(make_unique([f"{chrom}:{pos}:{ref}:{alt}" for chrom, pos, _, ref, alt, _ in self._kept]))
        var["rsid"] = var["rsid"].fillna("")
        ends = var.pop("end").to_numpy(np.int64)
        if self.groups is not None:
            from .grouping import collapse

            bits, var = collapse(bits, var, ends, self.groups, self.left_out)
        obs = pd.DataFrame(index=self.samples)
        if self.options.encoding == "haplotype":
            ploidy = bits.n_samples // len(self.samples)
            obs = pd.DataFrame(
                {"sample": self.samples * ploidy, "haplotype": np.repeat(np.arange(ploidy) + 1, len(obs))}
            )
            obs.index = pd.Index([f"{name}_{copy}" for name, copy in obs.itertuples(index=False)])
        matrix = from_bits(bits, obs=obs, var=var, left_out=self.left_out, reader=self._recorded() | more_options)
        return self._existing_haplotypes(matrix) if self.options.encoding == "haplotype" else matrix

    def _joined(self) -> Bits:
        """Batches differ in their highest dosage, and as haplotypes in their ploidy."""
        parts = self._parts or [Bits.from_codes(np.zeros((0, len(self.samples)), np.int8))]
        n_samples, n_states = max(part.n_samples for part in parts), max(part.n_states for part in parts)
        for k, part in enumerate(parts):
            if (part.n_samples, part.n_states) != (n_samples, n_states):
                padded = np.pad(part.to_codes(), ((0, 0), (0, n_samples - part.n_samples)), constant_values=MISSING)
                parts[k] = Bits.from_codes(padded, n_states)
        return Bits.concatenate(parts)

    def _existing_haplotypes(self, matrix: BinaryMatrix) -> BinaryMatrix:
        """Sample by sample, without the copies that are never called, such as a male's second X."""
        bits = bits_of(matrix)
        order = np.arange(bits.n_samples).reshape(-1, len(self.samples)).T.ravel()
        if bits.missing is not None:
            never = np.unpackbits(np.bitwise_and.reduce(bits.missing, axis=0).view(np.uint8), bitorder="little")
            order = order[(never[order] == 0) | (order < len(self.samples))]
        return take(matrix, samples=order)

    def _recorded(self) -> dict[str, Any]:
        recorded = {name: value for name, value in vars(self.options).items() if name not in ("samples", "charset")}
        recorded["region"] = [region.spelled_for(region.chrom) for region in self.regions] or None
        recorded["group_by"] = None if self.options.group_by is None else os.path.basename(self.options.group_by)
        return recorded
