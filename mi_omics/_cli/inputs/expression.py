"""The command that reads expression."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click
from click import option

from ..._options import gathered
from ..options import comma_separated, converting
from .common import INPUT, frequency_limits, frequency_options

if TYPE_CHECKING:
    from ..._adapters.expression.files import ExpressionFile
    from ..._matrix.matrix import BinaryMatrix


def _by_modality(convert: Callable[[str], object]) -> Callable[[str], object]:
    """One value, or as in rna=0,prot=median."""

    def parse(text: str) -> object:
        if "=" not in text:
            return convert(text)
        return {name.strip(): convert(value.strip()) for name, value in (part.split("=") for part in text.split(","))}

    return parse


def _threshold(text: str) -> str | float:
    return text if text in ("mean", "median") else float(text)


def expression_file(arguments: Mapping[str, Any]) -> ExpressionFile:
    from ..._adapters.expression.files import ExpressionFile

    return gathered(ExpressionFile, arguments, path=arguments["inputs"][0])


@click.command()
@INPUT
@option("--layer", metavar="NAME", callback=converting(_by_modality(str), "a name"), help="Read this layer, not X.")
@option("--use-raw/--no-use-raw", default=None, help="Read raw.  [default: only if X is scaled]")
@option(
    "--threshold",
    metavar="X|mean|median",
    callback=converting(_by_modality(_threshold), "a number, mean or median"),
    help="A gene is present above this.  [default: 0]",
)
@option(
    "--normalize/--no-normalize", default=False, help="Divide each cell's counts by their total, before any threshold."
)
@option("--n-bins", type=int, metavar="N", help="Use N states: absent, then quantiles of the rest.")
@option("--genome", metavar="NAME", help="Which genome of an old 10x .h5 file.")
@option(
    "--feature-type",
    multiple=True,
    metavar="A,B",
    callback=comma_separated,
    help="Keep these 10x feature types, such as 'Gene Expression'.",
)
@option(
    "--modality",
    multiple=True,
    metavar="A[,B]",
    callback=comma_separated,
    help="One modality of an .h5mu, or two for the pairs across them. Then --threshold and --layer also take A=x,B=y.",
)
@option("--gene-symbols", metavar="COLUMN", help="Name the genes by this column of var.")
@option("--transpose/--no-transpose", default=None, help="The rows of a text table are genes.  [default: found]")
@option("--min-genes", type=click.IntRange(0), metavar="N", help="Keep cells in which at least N genes are present.")
@frequency_options
def expression(**options: Any) -> BinaryMatrix:
    """Genes in .h5ad, .h5mu, Zarr, 10x or Matrix Market files, or a table of counts.

    An .h5ad or Zarr store is streamed from disk, and -o result.h5ad keeps all that the input held.

    \b
    Example:
      mi-omics expression cells.h5ad --preset cells -o edges.tsv
    """
    from ..._adapters.expression.modalities import Modalities

    return expression_file(options).read(gathered(Modalities, options), frequency_limits(options))
