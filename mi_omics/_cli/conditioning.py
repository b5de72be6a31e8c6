"""The columns that options name, and the samples that have a value in them or a tip in the tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._matrix.matrix import BinaryMatrix, take
from .._network.options import Preparation
from .._utils.arrays import Array
from .._utils.messages import listing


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


def usable_samples(matrix: BinaryMatrix, preparation: Preparation, drop: bool) -> tuple[BinaryMatrix, Preparation]:
    """With ``drop``, only the samples that have a label and a tip. The preparation gets the columns' own spelling."""
    from .._stats.strata import ANCESTRY, DEPTH, split_reading

    if isinstance(preparation.condition_on, list):
        names = [column_named(name, matrix, "--condition-on", (DEPTH, ANCESTRY)) for name in preparation.condition_on]
        columns = [split_reading(name, matrix.obs.columns)[0] for name in names]
        lacking = matrix.obs[[name for name in columns if name != DEPTH and name in matrix.obs]].isna()
        if (unlabelled := lacking.to_numpy(bool).any(axis=1)).any() and not drop:
            raise ValueError(
                f"{unlabelled.sum():,} samples have no value for {listing(lacking.columns[lacking.any()])}: "
                f"{listing(matrix.obs.index[unlabelled])}. "
                "Label them in the --metadata sheet, or set --drop-unlabelled."
            )
        return _without(matrix, unlabelled, "samples without a label"), replace(preparation, condition_on=names)
    if drop and isinstance(preparation.tree, str) and preparation.tree != "infer":
        from .._stats.lineage.option import load_tree
        from .._stats.lineage.tree import samples_without_tip

        tree = load_tree(preparation.tree)
        tipless = samples_without_tip(tree, matrix.obs.index)
        return _without(matrix, tipless, "samples without a tip"), replace(preparation, tree=tree)
    return matrix, preparation


def _without(matrix: BinaryMatrix, lacking: Array, reason: str) -> BinaryMatrix:
    if lacking.any():
        matrix = take(matrix, samples=np.flatnonzero(~lacking))
        matrix.left_out[reason] = int(lacking.sum())
    return matrix
