"""From a batch of records to packed features. VCF, PLINK and scikit-allel all come through here.

Batches are independent, so threads can share the work.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._matrix.bits import MAX_STATES, MISSING, Bits
from ..._matrix.genome import Naming
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.types import Encoding
from .options import VariantOptions
from .regions import Region

UNCALLED, PADDING = -1, -2
"""As in htslib: an allele ``.``, and the places beyond a call's ploidy."""
NO_COPY = 2
"""The state that stands for ``PADDING`` among haplotypes whose files are yet to be united."""
_PLACEHOLDERS = pa.array(["*", "<*>", "<NON_REF>"])
_Texts: TypeAlias = Sequence[str] | pa.Array


class Calls(NamedTuple):
    """Allele numbers as ``[record, copy, sample]``, and as ``[record, sample]`` whether their order is unknown."""

    alleles: Array
    unphased: Array

    @classmethod
    def empty(cls, n_records: int, ploidy: int, n_samples: int, most_alleles: int) -> "Calls":
        """To be filled. Bytes are faster, and hold all but the rare record with a hundred alleles."""
        shape = n_records, ploidy, n_samples
        if ploidy > 2:
            parts = {f"calls with a ploidy of {ploidy:,}": 8 * n_records * ploidy * n_samples}
            resources.current().require(parts, "Check the genotypes")
        return cls(np.empty(shape, np.int8 if most_alleles < 100 else np.int32), np.empty(shape[::2], bool))

    def differ(self) -> Array:
        """Whether a call has different alleles."""
        return ((self.alleles != self.alleles[:, :1]) & (self.alleles != PADDING)).any(axis=1)

    def blank(self, calls: Array) -> None:
        """Make the calls of a mask ``[record, sample]`` uncalled. They keep their ploidy."""
        np.putmask(self.alleles, calls[:, None] & (self.alleles >= 0), UNCALLED)


def encode(alleles: Array, alt: Array, encoding: Encoding) -> Array:
    """``int8[feature, sample]`` from ``alleles[feature, copy, sample]`` and each feature's allele number.

    Haplotypes come copy by copy: every sample's first, then every sample's second. Those that a sample
    does not have are ``PADDING``.
    """
    n_features, ploidy, n_samples = alleles.shape
    is_alt = alleles == (1 if (alt == 1).all() else alt.astype(alleles.dtype)[:, None, None])
    all_called = alleles.min(initial=0) >= 0
    if encoding == "haplotype":
        states = is_alt.view(np.int8) if all_called else np.minimum(alleles, 0).astype(np.int8) + is_alt
        return states.reshape(n_features, ploidy * n_samples)
    if encoding == "dosage":
        counts = is_alt.view(np.int8).sum(axis=1, dtype=np.int8 if ploidy < 128 else np.int64)
        states = counts if ploidy < 128 else counts.clip(max=127).astype(np.int8)
    elif encoding == "carrier":
        states = _any_copy(is_alt).view(np.int8)
    else:
        states = (is_alt | (alleles < 0)).all(axis=1).view(np.int8)
    if all_called:
        return states
    uncertain = (alleles[:, 0] == PADDING) | _any_copy(alleles == UNCALLED)
    if encoding != "dosage":  # one called allele can settle these
        uncertain &= states == int(encoding == "homozygous")
    return states | (uncertain.view(np.int8) * np.int8(MISSING))


def _any_copy(mask: Array) -> Array:
    return reduce(np.bitwise_or, mask.swapaxes(0, 1))  # faster than any(axis=1)


def site_table(
    *, chrom: _Texts, pos: Array, rsid: _Texts, ref: _Texts, alt: _Texts, passes: Array, end: Array | None = None
) -> pa.Table:
    """Records without their calls. ``alt`` has commas between its alleles, and is ``.`` if there is none."""
    texts = {"chrom": chrom, "rsid": rsid, "ref": ref, "alt": alt}
    columns = {
        name: text if isinstance(text, pa.Array) else pa.array(text, pa.string()) for name, text in texts.items()
    }
    pos = pos.astype(np.int64)
    end = pos + pc.binary_length(columns["ref"]).to_numpy() - 1 if end is None else end
    return pa.table({**columns, "pos": pos, "end": end, "passes": passes.astype(bool)})


class Batch(Protocol):
    """Consecutive records of one file."""

    sites: pa.Table

    def calls(self, records: Array, samples: Array | slice) -> Calls:
        """Of these rows of ``sites``, in arrays that the caller may change."""


@dataclass
class Piece:
    """The features of a batch, and what became of the rest of it."""

    sites: pa.Table
    bits: Bits
    left_out: Counter[str]
    chromosomes: list[str] = field(default_factory=list)
    regions_met: set[Region] = field(default_factory=set)
    haploid_stars: int = 0
    ploidy: int = 0
    n_swapped: int = 0


@dataclass(frozen=True)
class Encoder:
    """Turns the batches of one file into pieces, with the file's ``columns``, which are named ``samples``.

    Unless ``is_whole``, other files have more to say of the same variants, so the filters must wait.
    """

    options: VariantOptions
    regions: list[Region]
    naming: Naming
    samples: list[str]
    columns: Array | slice
    is_whole: bool
    sizes: list[int]
    """The features of every piece so far, in all files. They must fit the memory twice, to be joined."""

    def __call__(self, batch: Batch) -> Piece:
        left_out: Counter[str] = Counter()
        records, regions_met = self._admitted(batch.sites, left_out)
        sites = batch.sites if len(records) == len(batch.sites) else batch.sites.take(records)
        listed = pc.split_pattern(sites["alt"].combine_chunks(), ",")
        alts, starts = listed.flatten(), listed.offsets.to_numpy()
        record = np.repeat(np.arange(len(sites)), np.diff(starts))
        number = np.arange(len(alts)) - starts[record] + 1

        calls = batch.calls(records, self.columns)
        self._check_alleles(sites, calls, np.diff(starts))
        n_swapped = 0
        if self.options.counted_allele == "minor":
            sites, alts, n_swapped = _commonest_as_reference(sites, alts, record, number, calls.alleles)
        is_placeholder, is_star, is_n = (
            mask.to_numpy(zero_copy_only=False)
            for mask in (pc.is_in(alts, _PLACEHOLDERS), pc.equal(alts, "*"), pc.equal(alts, "N"))
        )
        left_out["*, <*> and <NON_REF> alleles"] = int(is_placeholder.sum())
        left_out["N alleles, whose calls are missing"] = int(is_n.sum())
        ploidy = calls.alleles.shape[1]
        stars = int((calls.alleles[record[is_star], 0] == number[is_star, None]).sum()) if ploidy == 1 else 0
        if self.options.encoding == "haplotype":
            self._check_phase(sites, calls)
        no_data = is_n | (is_star & (self.options.star_allele == "missing"))
        for allele in np.unique(number[no_data]):
            rows = record[no_data & (number == allele)]
            calls.alleles[rows] = np.where(calls.alleles[rows] == allele, UNCALLED, calls.alleles[rows])

        features = np.flatnonzero(~(is_placeholder | is_n))
        one_each = len(features) == len(alts) == len(sites)
        codes = encode(
            calls.alleles if one_each else calls.alleles[record[features]], number[features], self.options.encoding
        )
        if self.is_whole:
            kept, bits = filtered(codes, self.options, left_out)
            features = features[kept]
        else:
            bits = _packed(np.where(codes == PADDING, NO_COPY, codes), self.options.encoding in ("dosage", "haplotype"))
        self.sizes.append(bits.nbytes)
        held = sum(self.sizes) if self.is_whole else bits.nbytes
        resources.current().require({"the packed values so far": 2 * held}, resources.USE_LESS_DATA)
        if not one_each or len(features) < len(sites) or n_swapped:
            sites = sites.take(record[features]).set_column(sites.column_names.index("alt"), "alt", alts.take(features))
        return Piece(
            sites, bits, left_out, batch.sites["chrom"].unique().to_pylist(), regions_met, stars, ploidy, n_swapped
        )

    def _admitted(self, sites: pa.Table, left_out: Counter[str]) -> tuple[Array, set[Region]]:
        """The records whose calls are needed, and the regions that hold a record."""
        keep, met = overlapping(sites, self.regions, self.naming)
        failures = {
            "records that fail a FILTER": self.options.pass_only and ~sites["passes"].to_numpy(),
            "records without an ALT allele": pc.equal(sites["alt"], ".").to_numpy(),
        }
        return _sifted(keep, failures, left_out), met

    def _check_alleles(self, sites: pa.Table, calls: Calls, n_alts: Array) -> None:
        highest = calls.alleles.max(axis=(1, 2), initial=0)
        for k in np.flatnonzero(highest > n_alts).tolist():
            or_more = " or higher" * int(highest[k] == np.iinfo(highest.dtype).max)
            raise ValueError(
                f"At {place(sites, k)} a genotype has allele {highest[k]}{or_more}, but the record lists {n_alts[k]} "
                "ALT. Correct the record. (scikit-allel cuts ALT short unless you raise alt_number.)"
            )

    def _check_phase(self, sites: pa.Table, calls: Calls) -> None:
        if calls.unphased.any():
            for record, sample in np.argwhere(calls.unphased & calls.differ())[:1].tolist():
                raise ValueError(
                    f'`encoding="haplotype"` needs phased calls, but sample {self.samples[sample]!r} is unphased at '
                    f'{place(sites, record)}. Phase the calls, or use `encoding="carrier"`.'
                )


def _commonest_as_reference(
    sites: pa.Table, alts: pa.Array, record: Array, number: Array, alleles: Array
) -> tuple[pa.Table, pa.Array, int]:
    """Swap REF and the commonest ALT wherever that is commoner, also in ``alleles``. Gives how often, last.

    ``record`` and ``number`` say where each of the ``alts`` belongs.
    """
    calls = alleles.reshape(len(alleles), alleles.shape[1] * alleles.shape[2])
    most, winner = _row_counts(calls == 0), np.full(len(sites), -1)
    is_real = ~pc.is_in(alts, pa.array([*_PLACEHOLDERS.to_pylist(), "N"])).to_numpy(zero_copy_only=False)
    for allele in range(1, number.max(initial=0) + 1):
        own = np.flatnonzero((number == allele) & is_real)
        counts = _row_counts((calls if len(own) == len(calls) else calls[record[own]]) == allele)
        own, counts = own[counts > most[record[own]]], counts[counts > most[record[own]]]
        most[record[own]], winner[record[own]] = counts, own
    rows = np.flatnonzero(winner >= 0)
    major, chosen = number[winner[rows], None, None].astype(alleles.dtype), alleles[rows]
    alleles[rows] = chosen + major * ((chosen == 0).view(np.int8) - (chosen == major).view(np.int8))
    names = pa.concat_arrays([sites["ref"].combine_chunks(), alts])
    of_ref, of_alt = np.arange(len(sites)), len(sites) + np.arange(len(alts))
    of_ref[rows], of_alt[winner[rows]] = len(sites) + winner[rows], rows
    return sites.set_column(sites.column_names.index("ref"), "ref", names.take(of_ref)), names.take(of_alt), len(rows)


def _row_counts(mask: Array) -> Array:
    return np.bitwise_count(np.packbits(mask, axis=1)).sum(axis=1, dtype=np.int64)  # faster than mask.sum


def overlapping(sites: pa.Table, regions: list[Region], naming: Naming) -> tuple[Array, set[Region]]:
    """A mask of the sites in any region, or of all if there is none, and the regions that hold a site."""
    keep, met = np.full(len(sites), not regions), set()
    if regions:
        chroms = sites["chrom"].combine_chunks().dictionary_encode()
        keys = [naming.key(name) for name in chroms.dictionary.to_pylist()]
        chrom, start, end = chroms.indices.to_numpy(), sites["pos"].to_numpy(), sites["end"].to_numpy()
        for region in regions:
            if (key := naming.key(region.chrom)) in keys:
                inside = (np.array(keys) == key)[chrom] & (start <= region.end) & (end >= region.start)
                keep |= inside
                met |= {region} if inside.any() else set()
    return keep, met


def place(sites: pa.Table, record: int) -> str:
    return f"{sites['chrom'][record]}:{sites['pos'][record]}"


def filtered(codes: Array, options: VariantOptions, left_out: Counter[str]) -> tuple[Array, Bits]:
    """The rows of ``codes[feature, sample]`` that pass the filters, and their bits. This changes ``codes``."""
    kept = np.arange(len(codes))
    if (options.min_count, options.min_freq, options.max_freq, options.max_missing) != (None,) * 4:
        present, missing, total = _sample_counts(codes)
        frequency = present / np.maximum(total if options.missing == "absent" else total - missing, 1)
        share_missing = missing / np.maximum(total, 1)
        failures = {
            "variants missing too often": options.max_missing is not None and share_missing > options.max_missing,
            "variants below the minimum count": present < (options.min_count or 0),
            "variants below the minimum frequency": frequency < (options.min_freq or 0),
            "variants above the maximum frequency": options.max_freq is not None and frequency > options.max_freq,
        }
        kept = _sifted(np.ones(len(codes), bool), failures, left_out)
        codes = codes[kept]
    if options.missing == "absent":
        codes *= codes != MISSING
    if options.encoding == "haplotype":
        np.maximum(codes, MISSING, out=codes)  # a copy that is not there is missing
    return kept, _packed(codes, options.encoding == "dosage")


def _sample_counts(codes: Array) -> tuple[Array, Array, Array]:
    """For each feature: the samples in which it is present, those in which it is missing, and all that it has."""
    present = _row_counts(codes > 0)
    if codes.min(initial=0) >= 0:  # as in every phased or imputed cohort
        return present, np.zeros_like(present), np.full_like(present, codes.shape[1])
    return present, _row_counts(codes == MISSING), _row_counts(codes != PADDING)


def _sifted(keep: Array, failures: Mapping[str, Array | bool], left_out: Counter[str]) -> Array:
    """What remains of a mask. Each loss is counted under its first reason."""
    for reason, fails in failures.items():
        left_out[reason] += int((keep & fails).sum())
        keep &= np.logical_not(fails)
    return np.flatnonzero(keep)


def _packed(codes: Array, many_states: bool) -> Bits:
    n_states = max(int(codes.max(initial=0)) + 1, 3) if many_states else 2
    if n_states > MAX_STATES:
        raise ValueError(
            f'A dosage of {n_states - 1} is more than {MAX_STATES} states can hold. Use `encoding="carrier"`.'
        )
    return Bits.from_codes(codes, n_states)
