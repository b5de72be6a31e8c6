"""VCF and BCF files, through htslib."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._io.outputs import PathLike
from ..._io.sources import Source, opened, path_list
from ..._matrix.matrix import BinaryMatrix
from ..._utils.docstrings import documented
from ..._utils.messages import progress
from ..._utils.types import Encoding, Unknown
from . import vcf_text
from .cohort import Cohort, Site, VariantOptions
from .genotypes import UNCALLED
from .regions import bare

if TYPE_CHECKING:
    from cyvcf2 import VCF, Variant

_RECORDS_PER_REPORT = 512


@documented
def read_vcf(
    path: PathLike | Sequence[PathLike],
    *,
    encoding: Encoding = "carrier",
    missing: Unknown = "missing",
    region: str | Iterable[str] | None = None,
    samples: PathLike | Iterable[str] | None = None,
    pass_only: bool = False,
    min_count: int | None = None,
    min_freq: float | None = None,
    max_freq: float | None = None,
    max_missing: float | None = None,
    group_by: PathLike | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read the genotypes of a VCF or BCF file, as one feature per ALT allele.

    Parameters
    ----------
    path
        A plain, gzipped or BGZF VCF, a BCF, or ``"-"`` for standard input. Several files, such as
        one per chromosome, form one cohort; their samples are matched by name.
    {variants}
    pass_only
        Leave out the records whose FILTER is neither ``PASS`` nor ``.``.
    {charset}

    Returns
    -------
    Samples x variants, named ``CHROM:POS:REF:ALT``. ``var`` has ``chrom``, ``pos``, ``rsid``, ``ref`` and ``alt``.
    """
    options = VariantOptions(
        encoding=encoding,
        missing=missing,
        region=region,
        samples=samples,
        min_count=min_count,
        min_freq=min_freq,
        max_freq=max_freq,
        max_missing=max_missing,
        group_by=group_by,
        pass_only=pass_only,
        charset=charset,
    )
    return parse_vcf(path, options).finish()


def parse_vcf(path: PathLike | Sequence[PathLike], options: VariantOptions) -> Cohort:
    cohort = Cohort(options)
    for one in path_list(path):
        with opened(one) as source, _htslib(source, cohort) as reader:
            _read(reader, source, cohort)
    if not cohort.chromosomes:
        raise ValueError("The input has no genotypes: there is a header, but no record. Check the step that made it.")
    return cohort


@contextmanager
def _htslib(source: Source, cohort: Cohort) -> Iterator[VCF]:
    from cyvcf2 import VCF
    from cyvcf2.cyvcf2 import set_htslib_log_level

    set_htslib_log_level(0)  # it chatters about harmless gaps in headers; its errors come back as exceptions
    with ExitStack() as stack:
        path = source.path
        if not ((cohort.regions and _has_index(source)) or vcf_text.is_bcf(source) or vcf_text.is_clean(source)):
            path = stack.enter_context(vcf_text.tidied(source, cohort.options.charset))
        try:
            reader = VCF(str(path.resolve()))  # an absolute path, which htslib cannot take for a URL
        except Exception:
            raise ValueError(
                f"The header of {source} is truncated or malformed. 'bcftools view -h' shows where."
            ) from None
        yield stack.enter_context(closing(reader))


def _has_index(source: Source) -> bool:
    """One that is older than its file may describe another."""
    if vcf_text.is_bcf(source) != (source.path.resolve().suffix == ".bcf"):  # cyvcf2 goes by the name
        return False
    indexes = (Path(f"{source.path.resolve()}{suffix}") for suffix in (".tbi", ".csi"))
    return any(index.exists() and index.stat().st_mtime >= source.path.stat().st_mtime - 60 for index in indexes)


def _read(reader: VCF, source: Source, cohort: Cohort) -> None:
    if not (names := reader.samples):
        raise ValueError(f"{source} has no genotypes: it lists sites only, with no samples. Use the cohort's full VCF.")
    cohort.enrol(names, source)
    uncalled = np.tile(np.array([UNCALLED, 1], np.int16), (len(names), 1))
    n_records = with_genotypes = 0
    with progress("Reading", unit="records") as advance:
        for site, record in _records(reader, source, cohort):
            if not cohort.admits(site):
                continue
            n_records += 1
            if "GT" in record.FORMAT:
                with_genotypes += 1
                cohort.add(site, record.genotype.array())
            else:
                cohort.add(site, uncalled)
            if n_records % _RECORDS_PER_REPORT == 0:
                advance(_RECORDS_PER_REPORT)
    if n_records and not with_genotypes:
        raise ValueError(
            f"{source} has no genotypes: no record has a GT field, as is usual for somatic callers. "
            "Call genotypes first, or convert it to a MAF and use 'mi-omics maf'."
        )


def _records(reader: VCF, source: Source, cohort: Cohort) -> Iterator[tuple[Site, Variant]]:
    site = None
    try:
        for record in _through_index(reader, cohort) if cohort.regions and _has_index(source) else reader:
            site = Site(
                record.CHROM, record.start + 1, record.end, record.ID, record.REF, record.ALT, record.FILTER is None
            )
            yield site, record
    except Exception:  # cyvcf2 raises nothing more specific
        place = f"the record after {site.chrom}:{site.pos}" if site else "the first record"
        raise ValueError(f"{source} is truncated or malformed at {place}. 'bcftools view' shows the fault.") from None


def _through_index(reader: VCF, cohort: Cohort) -> Iterator[Variant]:
    """In the order of the file, and each record once."""
    import warnings

    cohort.chromosomes.update(dict.fromkeys(reader.seqnames))
    for chrom in reader.seqnames:
        regions = [region for region in cohort.regions if region.chrom == bare(chrom)]
        for k, region in enumerate(regions):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "no intervals found")
                for record in reader(region.spelled_for(chrom)):
                    if not any(earlier.overlaps(chrom, record.start + 1, record.end) for earlier in regions[:k]):
                        yield record
