"""The commands that read variants."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click
from click import Choice, option

from ..options import FILE
from .common import INPUT, INPUTS, MISSING, frequency_options, samples_option

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix

_UNKNOWN = Choice(["missing", "absent"])


_SHARED: list[Callable[..., Any]] = [
    MISSING,
    option("--region", multiple=True, metavar="CHR[:FROM-TO]", help="Keep what overlaps this. Repeatable."),
    samples_option("Keep these samples."),
    frequency_options,
    option("--max-missing", type=float, metavar="X", help="Keep variants missing in at most this share."),
    option(
        "--group-by",
        type=FILE,
        metavar="GFF|BED",
        help="Make one feature of each named region, such as a gene: present if any of its variants is.",
    ),
    option("--genes", type=FILE, metavar="GFF|BED", help="Put the names of these genes beside their variants."),
]
_ENCODING = option(
    "--encoding",
    type=Choice(["carrier", "homozygous", "haplotype", "dosage"]),
    default="carrier",
    metavar="NAME",
    show_default=True,
    help="An allele is present in people with any copy (carrier) or with no other allele (homozygous)."
    " haplotype makes each phased copy a sample, and dosage counts the copies.",
)
_NO_RECORD = option(
    "--no-record",
    type=_UNKNOWN,
    default="missing",
    show_default=True,
    help="If files have different samples: what a variant is in the samples whose files lack it.",
)
_CIRCULAR = option("--circular", is_flag=True, help="Measure distances around the chromosome.")


def _variant_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for decorate in reversed(_SHARED):
        command = decorate(command)
    return command


@click.command()
@INPUTS
@_ENCODING
@_variant_options
@_NO_RECORD
@option(
    "--counted-allele",
    type=Choice(["alt", "minor"]),
    default="alt",
    show_default=True,
    help="Each ALT allele is a feature, or each but the commonest.",
)
@_CIRCULAR
@option("--pass-only", is_flag=True, help="Leave out records that fail a FILTER, and calls that fail their FT.")
@option("--min-dp", type=int, metavar="N", help="A call with a lower read depth (DP) is missing.")
@option("--min-gq", type=int, metavar="N", help="A call with a lower quality (GQ) is missing.")
@option(
    "--star-allele",
    type=_UNKNOWN,
    help="What the other alleles are where * is called: missing for snp-sites' files.  [default: absent]",
)
@option(
    "--hard-call-threshold",
    type=float,
    metavar="X",
    help="Call from imputed dosages (DS); those over X from 0, 1 or 2 are missing.  [default: 0.1, if there is no GT]",
)
def vcf(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Variants in VCF or BCF files.

    Several files are one cohort, and - is standard input.

    \b
    Example:
      mi-omics vcf cohort.vcf.gz --preset linkage -o edges.tsv
    """
    from ..._adapters.variants.vcf import read_vcf

    return read_vcf(inputs, **options)


@click.command()
@INPUTS
@_ENCODING
@_variant_options
@_NO_RECORD
@option(
    "--counted-allele",
    type=Choice(["a1", "a2", "minor"]),
    default="a1",
    show_default=True,
    help="The allele whose presence is counted.",
)
def plink(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Variants in PLINK's .bed or .pgen file sets.

    \b
    Example:
      mi-omics plink cohort.bed --min-freq 0.05 --min-distance 1Mb --condition-on ancestry --fdr 0.05 -o edges.tsv
    """
    from ..._adapters.variants.plink import read_plink

    return read_plink(inputs, **options)


@click.command()
@INPUT
@_variant_options
@_CIRCULAR
def alignment(inputs: tuple[str], **options: Any) -> BinaryMatrix:
    """Variable sites in an alignment of genomes.

    FASTA streams from disk. Clustal, PHYLIP, Stockholm and NEXUS are read too.

    \b
    Example:
      mi-omics alignment core.aln --preset pangenome --circular --min-distance 10kb --genes reference.gff -o edges.tsv
    """
    from ..._adapters.variants.alignment import read_alignment

    return read_alignment(inputs[0], **options)
