"""PLINK 1 binary file sets, through bed-reader."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from ..._io.decoding import lines, settle_charset
from ..._io.outputs import PathLike
from ..._io.sources import existing, opened, path_list
from ..._matrix.matrix import BinaryMatrix
from ..._utils import resources
from ..._utils.checks import check_choice
from ..._utils.docstrings import documented
from ..._utils.messages import progress
from ..._utils.names import make_unique
from ..._utils.threads import spans
from ..._utils.types import Encoding, Unknown
from .cohort import Cohort, Site, VariantOptions
from .genotypes import UNCALLED

MAGIC = b"\x6c\x1b\x01"
_CALLS_OF_DOSAGE = np.array([[0, 0, 0], [0, 1, 0], [1, 1, 0], [UNCALLED, UNCALLED, 0]], np.int8)
_CALLS_AT_ONCE = 1 << 22


@documented
def read_plink(
    path: PathLike | Sequence[PathLike],
    *,
    counted_allele: Literal["a1", "a2"] = "a1",
    encoding: Encoding = "carrier",
    missing: Unknown = "missing",
    region: str | Iterable[str] | None = None,
    samples: PathLike | Iterable[str] | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    max_freq: float | None = None,
    max_missing: float | None = None,
    group_by: PathLike | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a PLINK 1 ``.bed`` file with its ``.bim`` and ``.fam``.

    Parameters
    ----------
    path
        Any of the three files, or their common prefix. Several sets form one cohort.
    counted_allele
        Which allele is the feature, and is called ALT: ``"a1"``, the fifth column of the ``.bim``, or ``"a2"``.
    {variants}
    {charset}

    Returns
    -------
    Samples x variants, as from :func:`read_vcf`. Samples are named by IID, or ``FID_IID`` if IIDs repeat.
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
        charset=charset,
    )
    check_choice("counted_allele", counted_allele, ("a1", "a2"))
    if encoding == "haplotype":
        raise ValueError(
            'PLINK 1 files hold no phase, which `encoding="haplotype"` needs. Read the phased VCF instead.'
        )
    cohort = Cohort(options)
    for one in path_list(path):
        prefix = str(one)[:-4] if Path(one).suffix in (".bed", ".bim", ".fam") else str(one)
        _read(prefix, counted_allele == "a1", cohort)
    return cohort.finish(counted_allele=counted_allele)


def _read(prefix: str, count_a1: bool, cohort: Cohort) -> None:
    from bed_reader import open_bed

    if Path(prefix).exists() and not Path(f"{prefix}.bed").exists():
        raise ValueError(f"{prefix} is not part of a PLINK set of .bed, .bim and .fam files.")
    bed = existing(f"{prefix}.bed")
    with bed.open("rb") as stream:
        if stream.read(3) != MAGIC:
            raise ValueError(f"{bed} is not a variant-major PLINK 1 file. Make one with 'plink --make-bed'.")
    people = [cells for _, cells in _six_columns(f"{prefix}.fam", cohort.options.charset)]
    names = [person[1] for person in people]
    if len(set(names)) < len(names):
        names = make_unique(f"{person[0]}_{person[1]}" for person in people)
    sites = []
    for line, (chrom, rsid, _, pos, a1, a2) in _six_columns(f"{prefix}.bim", cohort.options.charset):
        if not pos.isdecimal():
            raise ValueError(f"{prefix}.bim, line {line:,}: the position must be a whole number, not {pos!r}.")
        alt, ref = (a1, a2) if count_a1 else (a2, a1)
        sites.append(Site(chrom, int(pos), int(pos) + len(ref) - 1, None if rsid == "." else rsid, ref, [alt]))
    if (size := bed.stat().st_size) != (needed := 3 + len(sites) * -(-len(names) // 4)):
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {len(names):,} samples of its .fam and the {len(sites):,} variants "
            f"of its .bim need {needed:,}. One of the three is truncated, or from another set."
        )
    cohort.enrol(names, bed)
    wanted = np.flatnonzero([cohort.admits(site) for site in sites])
    threads = resources.current().threads
    with (
        open_bed(bed, iid_count=len(names), sid_count=len(sites), count_A1=count_a1, num_threads=threads) as reader,
        progress("Reading", len(wanted), "variants") as advance,
    ):
        for span in spans(0, len(wanted), _CALLS_AT_ONCE // len(names)):
            dosages = reader.read(np.s_[:, wanted[span]], dtype="int8").T
            for k, calls in zip(wanted[span], _CALLS_OF_DOSAGE[np.where(dosages < 0, 3, dosages)], strict=True):
                cohort.add(sites[k], calls)
            advance(len(dosages))


def _six_columns(path: str, charset: str | None) -> list[tuple[int, list[str]]]:
    with opened(path) as source:
        numbered = enumerate(lines(source, settle_charset(source, charset)), 1)
        rows = [(number, cells) for number, line in numbered if (cells := line.split())]
    if not rows:
        raise ValueError(f"{path} is empty.")
    for number, cells in rows:
        if len(cells) != 6:
            raise ValueError(
                f"{path}, line {number:,}: this row has {len(cells)} columns, not 6. The file is truncated or ragged."
            )
    return rows
