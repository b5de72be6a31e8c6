"""The arguments and options that several kinds of input share, and the packed file, which needs no others."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import click
from click import Choice, option

from ..options import converting

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix


FREQUENCY_LIMITS = ("min_count", "min_freq", "max_freq")


def _names(text: str) -> str | list[str]:
    is_file = os.path.exists(text) or ("," not in text and re.search(r"/|\.(txt|tsv|csv|list)$", text))
    return text if is_file else [name.strip() for name in text.split(",")]


INPUTS = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
INPUT = click.argument("inputs", nargs=1, metavar="INPUT", callback=lambda _, __, path: (path,))
DELIMITER = option("--delimiter", metavar="CHAR", help="Between columns, or 'tab'.  [default: found]")
SHEET = option("--sheet", metavar="NAME", help="Which sheet of a workbook that has several.")
MISSING = option(
    "--missing",
    type=Choice(["missing", "absent"]),
    default="missing",
    help="What an unknown value counts as.  [default: missing]",
)


def samples_option(purpose: str) -> Callable[..., Any]:
    return option("--samples", metavar="FILE|A,B", callback=converting(_names, "a list"), help=purpose)


def frequency_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for decorate in (
        option("--max-freq", type=float, metavar="X", help="Keep features present in at most this share."),
        option("--min-freq", type=float, metavar="X", help="Keep features present in at least this share."),
        option("--min-count", type=int, metavar="N", help="Keep features present in at least N samples."),
    ):
        command = decorate(command)
    return command


def frequency_limits(options: dict[str, Any]) -> dict[str, Any]:
    """Take those options out, and return the ones that were given."""
    return {name: value for name in FREQUENCY_LIMITS if (value := options.pop(name, None)) is not None}


def with_frequency_limits(read: Callable[..., BinaryMatrix]) -> Callable[..., BinaryMatrix]:
    """Add the options that leave out rare and common features, and apply them to what the command reads."""

    @frequency_options
    @wraps(read)
    def command(**options: Any) -> BinaryMatrix:
        limits = frequency_limits(options)
        return read(**options).filter(**limits) if limits else read(**options)

    return command


@click.command()
@INPUT
@with_frequency_limits
def packed(inputs: tuple[str], charset: str | None) -> BinaryMatrix:
    """A file from 'mi-omics pack', whatever it was made of.

    \b
    Example:
      mi-omics packed data.mipack --preset linkage -o edges.tsv
    """
    from ..._io.sources import opened
    from ..._results.archive import Archive, read_matrix

    with opened(inputs[0]) as source:
        archive = Archive(source)
        if archive.header["shard"]:
            raise ValueError(f"{source} is a shard. Give all shards to 'mi-omics merge'.")
        return read_matrix([archive], on_demand=bool(click.get_current_context().params.get("shard")))
