"""The commands that read tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click
from click import option

from ..options import comma_separated
from .common import DELIMITER, INPUT, INPUTS, MISSING, samples_option

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


@click.command()
@INPUT
@option("--transpose/--no-transpose", default=None, help="Rows are features.  [default: if the first header is Gene]")
@option("--row-names/--no-row-names", default=None, help="The first column holds names.  [default: found]")
@MISSING
@DELIMITER
def table(inputs: tuple[str], **options: Any) -> BinaryMatrix:
    """Presence or counts in CSV, TSV or Parquet tables.

    Roary's and Panaroo's .Rtab and gene_presence_absence.csv are recognised by their headers.
    """
    from ..._adapters.tables.table import read_table

    return read_table(inputs[0], **options)


@click.command()
@INPUTS
@option(
    "--classes",
    multiple=True,
    default=["nonsynonymous"],
    metavar="A,B",
    callback=comma_separated,
    help="The variant classifications that count, or 'all'.  [default: nonsynonymous]",
)
@samples_option("All sequenced tumours; adds those without mutations.")
def maf(inputs: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Mutated genes in tumours, from MAF files."""
    from ..._adapters.tables.maf import read_maf

    return read_maf(inputs, **options)
