"""The command that reads a packed file."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from .common import INPUT, with_frequency_limits

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


@click.command()
@INPUT
@with_frequency_limits
def packed(inputs: tuple[str], charset: str | None) -> BinaryMatrix:
    """A file from 'mi-omics pack', whatever it was made of.

    \b
    Example:
      mi-omics packed data.mipack --fdr 0.05 -o edges.tsv
    """
    from ..._io.sources import opened
    from ..._results.archive import Archive, read_matrix

    with opened(inputs[0]) as source:
        archive = Archive(source)
        if archive.header["shard"]:
            raise ValueError(f"{source} is a shard. Give all shards to 'mi-omics merge'.")
        return read_matrix([archive], on_demand=bool(click.get_current_context().params.get("shard")))
