"""The commands that read tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click
from click import option

from ..options import comma_separated
from .common import DELIMITER, INPUT, INPUTS, MISSING, SHEET, samples_option, with_frequency_limits

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


@click.command()
@INPUT
@option("--transpose/--no-transpose", default=None, help="Rows are features, and columns samples.  [default: found]")
@option("--row-names/--no-row-names", default=None, help="The first column holds names.  [default: found]")
@option("--name-column", metavar="NAME", help="The column of names, if it is not the first.")
@option("--annotations", multiple=True, metavar="A,B", callback=comma_separated, help="Columns that describe the rows.")
@option("--skip", multiple=True, metavar="A,B", callback=comma_separated, help="Columns to leave out.")
@option("--long/--no-long", default=None, help="Each row is a feature, a sample and perhaps a count.  [default: found]")
@option("--label", metavar="NAME", help="Which table of a mothur file that has several, such as 0.03.")
@option("--rank", metavar="NAME", help="Which taxa are the features, such as genus.  [default: species, if nested]")
@SHEET
@MISSING
@DELIMITER
@with_frequency_limits
def table(inputs: tuple[str], **options: Any) -> BinaryMatrix:
    """Presence or counts in CSV, TSV, Excel, Parquet or BIOM.

    The tables of Roary, Panaroo, Scoary, PPanGGOLiN, PIRATE, OrthoFinder, abricate, AMRFinder, pyseer, QIIME, mothur,
    MetaPhlAn, HUMAnN and Bracken are known by their headers.

    \b
    Example:
      mi-omics table gene_presence_absence.csv --preset pangenome -o edges.tsv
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
@samples_option("All sequenced tumours, or a case list; adds those without mutations.")
@option(
    "--panels",
    multiple=True,
    type=click.Path(),
    help="Each tumour's panel, each panel's genes, or a folder of such files. Other genes are missing. Repeatable.",
)
@with_frequency_limits
def maf(inputs: tuple[str, ...], panels: tuple[str, ...], **options: Any) -> BinaryMatrix:
    """Mutated genes in tumours, from MAF files.

    \b
    Example:
      mi-omics maf study/data_mutations.txt --panels study --preset tumours -o report.html
    """
    from ..._adapters.tables.maf import read_maf

    return read_maf(inputs, panels=panels or None, **options)
