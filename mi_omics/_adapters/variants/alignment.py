"""Alignments of genomes. One pass finds the sites that vary, and a second keeps just those."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..._io.outputs import PathLike
from ..._io.sources import Source, opened
from ..._matrix.matrix import BinaryMatrix, keeps_remarks
from ..._options import gathered
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.docstrings import documented
from ..._utils.messages import listing, note, progress
from ..._utils.names import composed
from ..._utils.threads import Workers, spans
from ..._utils.types import Unknown
from ..foreign import refuse_foreign
from .cohort import Cohort, Roster
from .encoder import UNCALLED, Calls, site_table
from .formats.sequences import BASES, FOREIGN, sequences
from .options import VariantOptions
from .regions import read_genes

_CALLS_AT_ONCE = 1 << 22


@keeps_remarks
@documented
def read_alignment(
    path: PathLike,
    *,
    missing: Unknown = "missing",
    region: str | Iterable[str] | None = None,
    samples: PathLike | Iterable[str] | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    max_freq: float | None = None,
    max_missing: float | None = None,
    group_by: PathLike | None = None,
    genes: PathLike | None = None,
    circular: bool = False,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read aligned DNA or RNA. Each base other than a site's commonest is a feature.

    Parameters
    ----------
    path
        A FASTA file, which streams, or a Clustal, PHYLIP, Stockholm or NEXUS file. Case does not matter.
    missing
        Gaps, ``N`` and ambiguity codes are ``"missing"``, or count as ``"absent"``.
    region
        Keep the sites in ``"1:1000-2000"``, or in one of several such regions.
    {filters}
    {genes}
    circular
        Measure distances around a chromosome that is as long as the alignment.
    {charset}

    Returns
    -------
    Sequences x variants, as from :func:`read_vcf`. ``pos`` is the column, from 1, and ``ref`` its commonest base. The
    chromosome is ``1``, or the first one of ``genes`` or ``group_by``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("core.aln").write_text(">a\\nACGT\\n>b\\nACGA\\n>c\\nTCGA\\n")
    >>> read_alignment("core.aln").var[["pos", "ref", "alt"]].values.tolist()
    [[1, 'A', 'T'], [4, 'A', 'T']]
    """
    options = gathered(VariantOptions, locals())
    refuse_foreign(path)
    with opened(path) as source:
        names, bases = _survey(source, charset)
        varying = np.flatnonzero(np.bitwise_count(bases) > 1)
        if not len(varying):
            raise ValueError(f"No site of {source} has two different bases, so it has no feature. Check the alignment.")
        chrom = _chromosome(genes or group_by, charset)
        roster = Roster(str(source), names, [chrom], lengths={chrom: len(bases)})
        cohort = Cohort(options, [roster])
        planes = _planes(source, varying, len(names), charset)
    if len(varying) > len(bases) / 2:
        note(
            "Most sites vary. If these are SNPs alone, positions and distances count SNPs, and not bases of the genome."
        )
    cohort.left_out["sites that do not vary"] = len(bases) - len(varying)
    encoder = cohort.encoder(roster)

    def batch(span: slice) -> _Sites:
        has_base = np.unpackbits(
            planes[:, :, span].transpose(0, 2, 1).copy(), axis=2, count=len(names), bitorder="little"
        )
        return _ranked(has_base[:, :, encoder.columns], chrom, varying[span] + 1)

    with Workers() as workers:
        pieces = spans(0, len(varying), _CALLS_AT_ONCE // len(names))
        cohort.add(roster, workers.map(lambda span: encoder(batch(span)), pieces))
    return cohort.finish()


def _survey(source: Source, charset: str | None) -> tuple[list[str], Array]:
    """The samples, and for each site the codes of all its bases."""
    headers, seen = list[str](), np.zeros(0, np.uint8)
    for header, codes in _with_progress(source, charset, "Finding the variable sites", None):
        seen = seen if headers else np.zeros_like(codes)
        if len(codes) != len(seen):
            raise ValueError(
                f"{source}: {header!r} has {len(codes):,} bases, but {headers[0]!r} has {len(seen):,}. The file is "
                "truncated, or the sequences are not aligned. Align them, as with MAFFT, Nextclade or Snippy."
            )
        if codes.max(initial=0) == FOREIGN:
            raise ValueError(
                f"{source}: position {codes.argmax() + 1:,} of {header!r} is no base, gap or ambiguity code. "
                "Give an alignment of DNA or RNA; proteins are not read."
            )
        seen |= codes
        headers.append(composed(header))
    if not all(headers):
        raise ValueError(f"{source}: sequence {headers.index('') + 1:,} has no name. Put one after its '>'.")
    names = [header.split()[0] for header in headers]  # as tree builders cut them
    names = names if len(set(names)) == len(names) else headers
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{source} has several sequences named {listing(repeated)}. Keep one of each, or rename them.")
    return names, seen


def _planes(source: Source, varying: Array, n_samples: int, charset: str | None) -> Array:
    """Who has each base, as ``uint8[base, sample // 8, site]``."""
    shape = len(BASES), -(-n_samples // 8), len(varying)
    resources.current().require({f"{len(varying):,} variable sites": 2 * int(np.prod(shape))}, "Use fewer sequences")
    planes = np.zeros(shape, np.uint8)
    for sample, (_, codes) in enumerate(_with_progress(source, charset, "Reading", n_samples)):
        own = codes.take(varying)
        for base, plane in enumerate(planes):
            plane[sample // 8] |= (own >> base & 1) << sample % 8
    return planes


def _with_progress(source: Source, charset: str | None, label: str, total: int | None) -> Iterator[tuple[str, Array]]:
    with progress(label, total, "sequences") as advance:
        for sequence in sequences(source, charset):
            yield sequence
            advance(1)


def _chromosome(annotation: PathLike | None, charset: str | None) -> str:
    if annotation is None:
        return "1"
    first, *others = dict.fromkeys(one.chrom for gene in read_genes(annotation, charset).values() for one in gene)
    if others:
        note("The alignment is taken to be of %s, the first of %d sequences in %s.", first, 1 + len(others), annotation)
    return first


@dataclass
class _Sites:
    """A batch of haploid calls."""

    sites: pa.Table
    alleles: Array

    def calls(self, records: Array, samples: Array | slice) -> Calls:
        """The samples were chosen before the bases were ranked."""
        return Calls(self.alleles[records, None], np.zeros((len(records), self.alleles.shape[1]), bool))


def _ranked(has_base: Array, chrom: str, positions: Array) -> _Sites:
    """From ``has_base[base, site, sample]``, with each site's commonest base as its reference."""
    counts = has_base.sum(axis=2, dtype=np.int32).T
    order = np.argsort(-counts, axis=1, kind="stable")
    alleles = np.full(has_base.shape[1:], UNCALLED, np.int8)
    for has, number in zip(has_base, order.argsort(axis=1).T.astype(np.int8), strict=True):
        alleles += has.view(np.int8) * (number[:, None] + 1)
    letters, n_bases = np.array(list(BASES))[order].tolist(), np.count_nonzero(counts, axis=1).tolist()
    alt = [",".join(own[1:n]) or "." for own, n in zip(letters, n_bases, strict=True)]
    ref, n_sites = [own[0] for own in letters], len(alt)
    sites = site_table(
        chrom=[chrom] * n_sites, pos=positions, rsid=["."] * n_sites, ref=ref, alt=alt, passes=positions > 0
    )
    return _Sites(sites, alleles)
