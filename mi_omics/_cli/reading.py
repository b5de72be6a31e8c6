"""From a command's arguments to a labelled matrix."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from .._adapters.detection import detect
from .._matrix.matrix import BinaryMatrix, bits_of, reader_options
from .._utils.messages import counted, listing, log, warn
from .inputs import KINDS
from .inputs.common import FREQUENCY_LIMITS
from .inputs.expression import expression_file
from .reporting import explain

if TYPE_CHECKING:
    from .._results.writers import CopyInput

_TRIED_BYTES = 5_000_000


def read_input(kind: str, arguments: Mapping[str, Any]) -> BinaryMatrix:
    inputs = arguments["inputs"]
    own = {str(parameter.name): arguments[str(parameter.name)] for parameter in KINDS[kind].params}
    found = {path: detect(path) for path in inputs}
    if [one.name for one in found.values()] == ["packed"]:
        if given := typed_flags(set(own) - {"inputs", *FREQUENCY_LIMITS}):
            raise click.UsageError(
                f"{inputs[0]} is packed already, so {given} cannot apply. Give that to 'mi-omics pack'."
            )
        kind, own = "packed", {name: own.get(name) for name in ("inputs", *FREQUENCY_LIMITS)}
    for path, (name, is_certain) in found.items():
        if is_certain and name != kind and not (kind == "text" and own["text_column"] and name == "maf"):
            raise ValueError(f"{path} is not input for 'mi-omics {kind}'. Use 'mi-omics {name}'.")
    try:
        matrix: BinaryMatrix = KINDS[kind].callback(**own, charset=arguments["charset"])  # type: ignore[misc]
    except (ValueError, OSError) as error:
        if (
            (likely := found[inputs[0]].name) is None
            or likely == kind
            or not _can_read(likely, inputs[0], arguments["charset"])
        ):
            raise
        raise ValueError(f"{explain(error)} It looks like input for 'mi-omics {likely}'.") from None
    if arguments["metadata"]:
        _add_metadata(matrix, arguments["metadata"], arguments["charset"])
    return matrix


def _can_read(kind: str, path: str, charset: str | None) -> bool:
    """Whether a command is worth suggesting. A small input is tried, quietly."""
    if os.path.isfile(path) and os.path.getsize(path) > _TRIED_BYTES:
        return True
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            KINDS[kind].callback(**KINDS[kind].make_context(kind, ["--", path]).params, charset=charset)  # type: ignore[misc]
    except (ValueError, OSError, KeyError, MemoryError):
        return False
    finally:
        log.setLevel(level)
    return True


def input_copier(kind: str, arguments: Mapping[str, Any]) -> CopyInput | None:
    """For an expression file, whose other contents an .h5ad output keeps."""
    if kind != "expression" or detect(arguments["inputs"][0]).name == "packed":
        return None
    return expression_file(arguments).copy_as_h5ad


def typed_flags(names: set[str]) -> str:
    """Those of the named options that the user gave."""
    context = click.get_current_context()
    given = [
        p for p in context.command.params if context.get_parameter_source(str(p.name)) == ParameterSource.COMMANDLINE
    ]
    return ", ".join(parameter.opts[-1] for parameter in given if parameter.name in names)


def _add_metadata(matrix: BinaryMatrix, path: str, charset: str | None) -> None:
    from .._adapters.sheets import read_metadata

    obs = matrix.obs
    names = obs["sample"] if reader_options(matrix).get("encoding") == "haplotype" else obs.index
    sheet, unmatched = read_metadata(path, names.tolist(), charset)
    if unmatched:
        log.info("%s has no row for %s samples: %s", path, f"{len(unmatched):,}", listing(unmatched))
    if replaced := obs.columns.intersection(sheet.columns).tolist():
        warn(f"The columns {listing(replaced)} of {path} replace those of the input.")
    matrix.obs = obs.drop(columns=replaced).assign(**{name: column.array for name, column in sheet.items()})


def report_input(matrix: BinaryMatrix) -> None:
    log.info("Read %s.", repr(matrix).partition(": ")[2])
    if bits_of(matrix).has_missing and not bits_of(matrix).state_counts()[1:].any():
        warn("Nothing is present, and values are missing. If this is a gVCF, genotype it first.")
    if matrix.left_out:
        log.info("Left out: %s.", counted(matrix.left_out))
