"""The columns of --condition-on and the tips of --tree, and the samples that have them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._matrix.matrix import BinaryMatrix, take
from .._utils.messages import listing

if TYPE_CHECKING:
    from .._stats.lineage.tree import Tree


def labelled_samples(matrix: BinaryMatrix, columns: list[str], drop: bool) -> tuple[BinaryMatrix, list[str]]:
    """The samples that have a value in these columns, and the columns as the matrix spells them."""
    from .._io.delimited import matching
    from .._stats import strata

    header = list(dict.fromkeys([strata.DEPTH, *map(str, matrix.obs.columns), strata.ANCESTRY]))
    spelled = []
    for name, reading in (strata.split_reading(given, header) for given in columns):
        if not (found := matching(name, header)):
            hint = "" if matrix.obs.shape[1] else " Give a sample sheet with --metadata."
            raise ValueError(f"--condition-on names {name!r}, but the choices are {listing(header, 30)}.{hint}")
        spelled.append((header[found[0]], reading))
    columns = [f"{name}:{reading}" if reading else name for name, reading in spelled]
    lacking = matrix.obs[[name for name, _ in spelled if name != strata.DEPTH and name in matrix.obs]].isna()
    unlabelled = lacking.to_numpy(bool).any(axis=1)
    if not unlabelled.any():
        return matrix, columns
    if not drop:
        raise ValueError(
            f"{unlabelled.sum():,} samples have no value for {listing(lacking.columns[lacking.any()])}: "
            f"{listing(matrix.obs.index[unlabelled])}. Label them in the --metadata sheet, or set --drop-unlabelled."
        )
    matrix = take(matrix, samples=np.flatnonzero(~unlabelled))
    matrix.left_out["samples without a label"] = int(unlabelled.sum())
    return matrix, columns


def samples_on_tree(matrix: BinaryMatrix, tree: Tree) -> BinaryMatrix:
    from .._stats.lineage.tree import samples_without_tip

    lacking = samples_without_tip(tree, matrix.obs.index)
    if lacking.any():
        matrix = take(matrix, samples=np.flatnonzero(~lacking))
        matrix.left_out["samples without a tip"] = int(lacking.sum())
    return matrix
