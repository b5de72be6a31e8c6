"""From a command's input to a labelled matrix, without the samples that its options cannot use."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import click
import numpy as np

from .._adapters.detection import detect
from .._adapters.foreign import foreign_format
from .._matrix.matrix import BinaryMatrix, bits_of, changed, keeps_remarks, reader_options, take, with_source
from .._options import Options
from .._utils.arrays import Array
from .._utils.messages import counted, listing, log, warn
from .inputs import KINDS
from .inputs.common import FREQUENCY_LIMITS
from .inputs.expression import expression_file
from .reporting import explain
from .request import Input, typed_flags

if TYPE_CHECKING:
    from .._results.writers import CopyInput


_TRIED_BYTES = 5_000_000


@keeps_remarks
def read_input(source: Input) -> BinaryMatrix:
    kind, inputs, own = source.kind, source.paths, source.options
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
        matrix: BinaryMatrix = KINDS[kind].callback(**own, charset=source.charset)  # type: ignore[misc]
    except (ValueError, OSError) as error:
        if (
            (likely := found[inputs[0]].name) is None
            or foreign_format(inputs[0])
            or likely == kind
            or not _can_read(likely, inputs[0], source.charset)
        ):
            raise
        raise ValueError(f"{explain(error)} It looks like input for 'mi-omics {likely}'.") from None
    if kind == "packed":
        from .._pipeline.cautions import check_reading

        check_reading(matrix, source.preset)
    elif source.preset:
        matrix = changed(matrix, reader={"read_with_preset": source.preset})
    if source.metadata:
        _add_metadata(matrix, source.metadata, source.charset)
    return with_source(matrix, inputs)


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


def input_copier(source: Input) -> CopyInput | None:
    """For an expression file, whose other contents an .h5ad output keeps."""
    if source.kind != "expression" or detect(source.paths[0]).name == "packed":
        return None
    return expression_file({**source.options, "charset": source.charset}).copy_as_h5ad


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


def column_named(given: str, matrix: BinaryMatrix, flag: str, computed: Sequence[str] = ()) -> str:
    """As the matrix spells it, with any ``:labels`` or ``:bins``. ``computed`` are further choices."""
    from .._io.delimited import matching
    from .._stats.strata import split_reading

    header = list(dict.fromkeys([*computed[:1], *map(str, matrix.obs.columns), *computed[1:]]))
    name, reading = split_reading(given, header)
    if not (found := matching(name, header)):
        hint = "" if matrix.obs.shape[1] else " Give a sample sheet with --metadata."
        raise ValueError(f"{flag} names {name!r}, but the choices are {listing(header, 30)}.{hint}")
    return f"{header[found[0]]}:{reading}" if reading else header[found[0]]


def usable_samples(matrix: BinaryMatrix, options: Options, drop: bool) -> tuple[BinaryMatrix, Options]:
    """With ``drop``, only the samples that have a label and a tip. The options get the columns' own spelling."""
    from .._stats.strata import ANCESTRY, DEPTH, split_reading

    columns = []
    if isinstance(options.condition_on, list):
        names = [column_named(name, matrix, "--condition-on", (DEPTH, ANCESTRY)) for name in options.condition_on]
        options, columns = (
            replace(options, condition_on=names),
            [split_reading(name, matrix.obs.columns)[0] for name in names],
        )
    if isinstance(options.replicates, str):
        columns.append(column_named(options.replicates, matrix, "--replicates"))
        options = replace(options, replicates=columns[-1])
    if columns := list(dict.fromkeys(columns)):
        lacking = matrix.obs[[name for name in columns if name != DEPTH and name in matrix.obs]].isna()
        if (unlabelled := lacking.to_numpy(bool).any(axis=1)).any() and not drop:
            raise ValueError(
                f"{unlabelled.sum():,} samples have no value for {listing(lacking.columns[lacking.any()])}: "
                f"{listing(matrix.obs.index[unlabelled])}. "
                "Label them in the --metadata sheet, or set --drop-unlabelled."
            )
        return _without(matrix, unlabelled, "samples without a label"), options
    if drop and isinstance(options.tree, str) and options.tree != "infer":
        from .._stats.lineage.option import load_tree
        from .._stats.lineage.tree import samples_without_tip

        tree = load_tree(options.tree)
        tipless = samples_without_tip(tree, matrix.obs.index)
        return _without(matrix, tipless, "samples without a tip"), replace(options, tree=tree)
    return matrix, options


def _without(matrix: BinaryMatrix, lacking: Array, reason: str) -> BinaryMatrix:
    if lacking.any():
        matrix = take(matrix, samples=np.flatnonzero(~lacking))
        matrix.left_out[reason] = int(lacking.sum())
    return matrix
