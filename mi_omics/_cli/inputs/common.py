"""The arguments and options that several kinds of input share."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click
from click import Choice, option

from ..options import converting

if TYPE_CHECKING:
    pass


def _names(text: str) -> str | list[str]:
    is_file = os.path.exists(text) or ("," not in text and re.search(r"/|\.(txt|tsv|csv|list)$", text))
    return text if is_file else [name.strip() for name in text.split(",")]


INPUTS = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
INPUT = click.argument("inputs", nargs=1, metavar="INPUT", callback=lambda _, __, path: (path,))
DELIMITER = option("--delimiter", metavar="CHAR", help="Between columns, or 'tab'.  [default: found]")
MISSING = option(
    "--missing",
    type=Choice(["missing", "absent"]),
    default="missing",
    help="What an unknown value counts as.  [default: missing]",
)


def samples_option(purpose: str) -> Callable[..., Any]:
    return option("--samples", metavar="FILE|A,B", callback=converting(_names, "a list"), help=purpose)
