"""The commands that read variants."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click
from click import Choice, option

from ..options import FILE
from .common import INPUTS, MISSING, samples_option

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


def _variant_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for decorate in reversed(
        [
            option(
                "--encoding",
                type=Choice(["carrier", "homozygous", "haplotype", "dosage"]),
                default="carrier",
                show_default=True,
                help="What a feature says of a sample.",
            ),
            MISSING,
            option("--region", multiple=True, metavar="CHR[:FROM-TO]", help="Keep what overlaps this. Repeatable."),
            samples_option("Keep these samples."),
            option("--min-count", type=int, metavar="N", help="Keep variants present in at least N samples."),
            option("--min-freq", type=float, metavar="X", help="Keep variants present in at least this share."),
            option("--max-freq", type=float, metavar="X", help="Keep variants present in at most this share."),
            option("--max-missing", type=float, metavar="X", help="Keep variants missing in at most this share."),
            option("--group-by", type=FILE, metavar="BED", help="One feature per name: any of its variants."),
        ]
    ):
        command = decorate(command)
    return command


@click.command()
@INPUTS
@_variant_options
@option("--pass-only", is_flag=True, help="Leave out records that fail a FILTER.")
def vcf(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Variants in VCF or BCF files.

    Several files are one cohort, and - is standard input.
    """
    from ..._adapters.variants.cohort import VariantOptions
    from ..._adapters.variants.vcf import parse_vcf
    from ..preloading import while_preloading

    return while_preloading(lambda: parse_vcf(inputs, VariantOptions(**options))).finish()


@click.command()
@INPUTS
@_variant_options
@option("--counted-allele", type=Choice(["a1", "a2"]), default="a1", show_default=True, help="Which is the feature.")
def plink(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Variants in PLINK .bed, .bim and .fam files."""
    from ..._adapters.variants.plink import read_plink

    return read_plink(inputs, **options)
