"""The command that reads expression."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click
from click import option

from ..options import converting
from .common import INPUT

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


@click.command()
@INPUT
@option("--layer", metavar="NAME", help="Read this layer, not X.")
@option("--use-raw/--no-use-raw", default=None, help="Read raw.  [default: only if X is scaled]")
@option(
    "--threshold",
    metavar="X|mean|median",
    callback=converting(lambda text: text if text in ("mean", "median") else float(text), "a number, mean or median"),
    help="A gene is present above this.  [default: 0]",
)
@option("--n-bins", type=int, metavar="N", help="Use N states: absent, then quantiles of the rest.")
@option("--genome", metavar="NAME", help="Which genome of an old 10x .h5 file.")
def expression(inputs: tuple[str], genome: str | None, charset: str | None, **options: Any) -> BinaryMatrix:
    """Genes in .h5ad, AnnData Zarr, 10x .h5 or a 10x folder.

    An .h5ad or Zarr store is streamed from disk, and -o result.h5ad keeps all that the input held.
    """
    from ..._adapters.expression.files import read_expression
    from ..._adapters.expression.presence import Presence

    return read_expression(inputs[0], Presence(**options), genome)
