"""Calls from the FORMAT fields of a VCF or BCF: genotypes, dosages, depth, quality and phase sets."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._utils.arrays import Array
from ..._utils.messages import note, warn
from .encoder import PADDING, UNCALLED, Calls
from .options import VariantOptions

_DEFAULT_THRESHOLD = 0.1
_SURVEY_EVERY = 16  # batches; reading DP in all of them, only to warn, would double the time
_NOTABLE_SHARE = 0.01
_OTHER_CALLS = {
    "HDS": (
        "haplotype dosages",
        "Run 'plink2 --vcf FILE dosage=HDS --make-pgen --out converted', and use 'mi-omics plink'.",
    ),
    "GP": ("probabilities", "Run 'bcftools +tag2tag FILE -- --GP-to-GT' to call genotypes."),
    "LGT": ("local alleles", "Export them from Hail again, with GT=hl.vds.lgt_to_gt(LGT, LA)."),
}


class Unrecognised(Exception):
    """A parser met something that it does not know."""


class Records(Protocol):
    """Consecutive records of a VCF or BCF. ``records`` are rows of ``sites``."""

    sites: pa.Table

    def have(self, key: str, records: Array) -> Array:
        """Whether each has this FORMAT field."""

    def genotypes(self, records: Array, most_alleles: int) -> Calls:
        """GT. Where there is none, one uncalled allele."""

    def numbers(self, key: str, records: Array, count: int) -> Array:
        """A field's first values as ``float64[record, count, sample]``, and NaN where there is none."""

    def failures(self, records: Array) -> Array:
        """Whether FT says that a call failed a filter, as ``bool[record, sample]``."""


@dataclass
class Findings:
    """What the fields showed, for the summary."""

    counts: Counter[str] = field(default_factory=Counter)
    phase_sets: Array | None = None
    """Each sample's lowest and highest PS at a heterozygous call."""

    def add_file(self, file: object, batches: "list[Findings]") -> None:
        counts = sum((batch.counts for batch in batches), Counter[str]())
        if sets := [row for batch in batches if batch.phase_sets is not None for row in batch.phase_sets]:
            counts["samples with phase sets"] = int((np.fmin.reduce(sets) < np.fmax.reduce(sets)).sum())
        self.counts += counts
        if counts["records"] and not (counts["with GT"] or counts["from DS"]):
            for key, (what, fix) in _OTHER_CALLS.items():
                if counts[f"with {key}"]:
                    problem = f"{file} has no genotypes in GT, only {what} in {key}, which mi_omics does not read."
                    raise ValueError(f"{problem} {fix.replace('FILE', str(file))}")
            raise ValueError(
                f"{file} has no genotypes: no record has a GT field, or imputed dosages in DS. Call genotypes first. "
                "If it comes from a somatic caller, convert it to a MAF and use 'mi-omics maf'."
            )

    def report(self, options: VariantOptions) -> None:
        counts, threshold = self.counts, options.hard_call_threshold
        if counts["from DS"]:
            note(
                "Made diploid hard calls from DS in %s records. %s dosages lie over %g from 0, 1 or 2, and are "
                "missing (`hard_call_threshold`).",
                *(f"{counts[name]:,}" for name in ("from DS", "uncertain")),
                _DEFAULT_THRESHOLD if threshold is None else threshold,
            )
        for key, option in (("DP", "min_dp"), ("GQ", "min_gq"), ("DS", "hard_call_threshold")):
            if getattr(options, option) is not None and not counts[f"with {key}"]:
                warn(f"`{option}` has no effect, as no record has the FORMAT field {key}.")
            elif getattr(options, option) is not None and key != "DS":
                note("%s calls are below `%s`, and are missing.", f"{counts[f'low {key}']:,}", option)
        if (share := counts["without reads"] / max(counts["surveyed"], 1)) >= _NOTABLE_SHARE:
            warn(
                f"About {share:.0%} of the calls are reference calls with no read (DP 0), as GATK writes for no data. "
                "Shared gaps will look like linkage. `min_dp=1` makes them missing, and `min_dp=0` keeps them."
            )
        if counts["failing FT"] and options.pass_only:
            note("%s calls fail their own filter, FT, and are missing.", f"{counts['failing FT']:,}")
        elif counts["failing FT"]:
            warn(
                "Some calls fail their own filter, FT, but are counted. Errors that samples share look like linkage. "
                "`pass_only=True` makes those calls missing."
            )
        if counts["samples with phase sets"]:
            warn(
                "Samples have several phase sets (PS). The relative phase of different sets is unknown, "
                'so pairs that span them mean nothing. Phase whole chromosomes, or use `encoding="carrier"`.'
            )


class Caller:
    """The batch whose calls follow from its records' fields and the options."""

    def __init__(self, records: Records, options: VariantOptions, number: int) -> None:
        self.sites, self.findings = records.sites, Findings()
        self._records, self._options, self._is_surveyed = records, options, number % _SURVEY_EVERY == 0

    def calls(self, records: Array, samples: Array | slice) -> Calls:
        source, options, counts = self._records, self._options, self.findings.counts
        have = {key: source.have(key, records) for key in ("GT", "DS", "DP", "GQ", "FT", *_OTHER_CALLS)}
        counts.update({"records": len(records)} | {f"with {key}": int(mask.sum()) for key, mask in have.items()})
        n_alts = pc.count_substring(self.sites["alt"], ",").to_numpy()[records] + 1
        calls = Calls(*(part[..., samples] for part in source.genotypes(records, n_alts.max(initial=0))))
        if (imputed := have["DS"] & (~have["GT"] | (options.hard_call_threshold is not None))).any():
            dosages = source.numbers("DS", records[imputed], n_alts[imputed].max())[..., samples]
            calls = self._with_hard_calls(calls, imputed, dosages, n_alts[imputed])

        def values(key: str) -> Array:
            return source.numbers(key, records, 1)[:, 0, samples]

        if options.min_dp is None and self._is_surveyed and have["DP"].any():
            with suppress(Unrecognised):  # a field that nobody asked for is no reason to refuse a file
                counts["without reads"] = int(((values("DP") == 0) & (calls.alleles.max(axis=1) == 0)).sum())
                counts["surveyed"] = calls.unphased.size
        for key, least in (("DP", options.min_dp), ("GQ", options.min_gq)):
            if least and have[key].any():
                low = (values(key) < least) & (calls.alleles.max(axis=1) >= 0)
                counts[f"low {key}"] = int(low.sum())
                calls.blank(low)
        if have["FT"].any() and (options.pass_only or self._is_surveyed):
            failed = source.failures(records)[:, samples] & (calls.alleles.max(axis=1) >= 0)
            counts["failing FT"] = int(failed.sum())
            if options.pass_only:
                calls.blank(failed)
        if options.encoding == "haplotype" and source.have("PS", records).any():
            with suppress(Unrecognised):  # some files name their sets in words
                sets = np.where(calls.differ(), values("PS"), np.nan)
                self.findings.phase_sets = np.array([np.fmin.reduce(sets), np.fmax.reduce(sets)])
        return calls

    def _with_hard_calls(self, calls: Calls, imputed: Array, dosages: Array, n_alts: Array) -> Calls:
        threshold = self._options.hard_call_threshold
        dosages = np.where(np.arange(dosages.shape[1])[:, None] < n_alts[:, None, None], dosages.clip(-1, 3), 0)
        copies = np.rint(dosages)
        slack = (_DEFAULT_THRESHOLD if threshold is None else threshold) + 1e-6  # BCF's 0.1 is a float32
        so_far = copies.cumsum(axis=1)
        is_sure = ((np.abs(dosages - copies) <= slack) & (copies >= 0) & (so_far <= 2)).all(axis=1)
        self.findings.counts["from DS"] = len(dosages)
        self.findings.counts["uncertain"] = int((~is_sure & ~np.isnan(dosages).any(axis=1)).sum())
        widen = (0, 0), (0, int(calls.alleles.shape[1] < 2)), (0, 0)
        alleles = np.pad(calls.alleles, widen, constant_values=PADDING)
        alleles[imputed, 2:] = PADDING
        for copy in range(2):
            allele = np.where(so_far[:, -1] > copy, (so_far > copy).argmax(axis=1) + 1, 0)
            alleles[imputed, copy] = np.where(is_sure, allele, UNCALLED)
        return Calls(alleles, calls.unphased | imputed[:, None])
