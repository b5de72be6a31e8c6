"""VCF and BCF files."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Literal

from ..._io.outputs import PathLike
from ..._io.sources import opened, path_list
from ..._matrix.matrix import BinaryMatrix, keeps_remarks
from ..._options import gathered
from ..._presets import takes_preset
from ..._utils.checks import check_choice
from ..._utils.docstrings import documented
from ..._utils.threads import Workers
from ..._utils.types import Encoding, Preset, Unknown
from ..foreign import refuse_foreign
from .cohort import Cohort
from .encoder import Encoder, Piece
from .fields import Caller, Findings, Records
from .formats.bcf import BcfFile
from .formats.text import TextFile
from .options import VariantOptions


@takes_preset
@keeps_remarks
@documented
def read_vcf(
    path: PathLike | Sequence[PathLike],
    *,
    preset: Preset | None = None,
    counted_allele: Literal["alt", "minor"] = "alt",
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
    genes: PathLike | None = None,
    circular: bool = False,
    min_dp: int | None = None,
    min_gq: int | None = None,
    star_allele: Unknown | None = None,
    hard_call_threshold: float | None = None,
    no_record: Unknown = "missing",
    charset: str | None = None,
) -> BinaryMatrix:
    """Read the genotypes of a VCF or BCF file, as one feature per ALT allele.

    Parameters
    ----------
    path
        A plain, gzipped or BGZF VCF, a BCF, or ``"-"`` for standard input. Several files, such as
        one per chromosome or per isolate, form one cohort; their samples are matched by name.
    {reading preset}
    counted_allele
        Each ``"alt"`` allele is a feature, or with ``"minor"`` each but the record's commonest. Where that is an ALT,
        it swaps places with REF, also in the name.
    {variants}
    {filters}
    {genes}
    circular
        Measure distances around each chromosome, whose length the header must give.
    pass_only
        Leave out the records whose FILTER is neither ``PASS`` nor ``.``. A call whose ``FT`` fails is missing.
    min_dp
        A call whose read depth, ``DP``, is lower is missing.
    min_gq
        A call whose quality, ``GQ``, is lower is missing.
    star_allele
        What a call of the allele ``*`` says of the other ALTs: that they are ``"absent"``, as under a deletion, or
        ``"missing"``, as snp-sites means it. By default absent, with a warning if the file is haploid.
    hard_call_threshold
        Make calls from the imputed dosage, ``DS``. One farther than this from 0, 1 or 2 is missing. By default,
        only records without ``GT`` are called so, at 0.1.
    no_record
        If the files have different samples: whether a variant is ``"missing"`` or ``"absent"`` in the samples
        whose files have no record of it.
    {charset}

    Returns
    -------
    Samples x variants, named ``CHROM:POS:REF:ALT``. ``var`` has ``chrom``, ``pos``, ``rsid``, ``ref`` and ``alt``.

    Examples
    --------
    >>> read_vcf("example_data/cohort.vcf.gz", preset="linkage", region="2")
    BinaryMatrix: 300 samples x 323 features in 3 states, 25,262 present, 0 missing
    """
    check_choice("counted_allele", counted_allele, ("alt", "minor"))
    options = gathered(VariantOptions, locals())
    with ExitStack() as stack, Workers() as workers:
        for one in (paths := path_list(path)):
            refuse_foreign(one)
        sources = [stack.enter_context(opened(one)) for one in paths]
        files = [BcfFile(source) if source.head(3) == b"BCF" else TextFile(source, charset) for source in sources]
        for file in files:
            if not file.roster.samples:
                raise ValueError(
                    f"{file.source} has no genotypes: it lists sites only, with no samples. Use the cohort's full VCF."
                )
        cohort, findings = Cohort(options, [file.roster for file in files]), Findings()
        for file in files:
            encoder = cohort.encoder(file.roster)
            results = file.read(partial(_encoded, encoder), encoder, workers)
            findings.add_file(file.source, [found for _, found in results])
            cohort.add(file.roster, [piece for piece, _ in results])
            cohort.chromosomes.update(dict.fromkeys(file.indexed))
            del results
    if not cohort.chromosomes:
        raise ValueError("The input has no genotypes: there is a header, but no record. Check the step that made it.")
    findings.report(options)
    return cohort.finish()


def _encoded(encoder: Encoder, records: Records, number: int) -> tuple[Piece, Findings]:
    caller = Caller(records, encoder.options, number)
    return encoder(caller), caller.findings
