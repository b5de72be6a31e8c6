"""Rank features by their MI with a trait, which joins the matrix as a few more features."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._matrix.bits import Bits
from .._matrix.matrix import BinaryMatrix, bits_of, from_bits, reader_options
from .._scan import listed
from .._scan.options import Engine, Selection
from .._stats.testing.qvalues import qvalues
from .._stats.traits import Classes, class_information
from .._utils.arrays import Array
from .._utils.names import make_unique
from .._utils.records import Parameters, plain_values
from .._utils.types import RankBy
from .build import tree_columns
from .collapsing import collapse
from .comparing import with_a_class
from .options import Preparation
from .prepare import NetworkJob, sample_strata

_NOT_OF_TRAITS = ("nmi", "npmi", "n")


class Ranking(NamedTuple):
    """Features by their MI with a trait, and the options that decided that."""

    table: pd.DataFrame
    parameters: Parameters


def rank(
    matrix: BinaryMatrix,
    trait: Classes,
    preparation: Preparation,
    each_class: bool,
    rank_by: RankBy,
    whole: BinaryMatrix | None = None,
) -> Ranking:
    """If ``matrix`` has only some features of ``whole``, depth and ancestry come from them all."""
    matrix, whole, preparation = with_a_class(matrix, whole, preparation, trait, "without a value of")
    codes, strata = trait.codes[trait.codes >= 0], sample_strata(whole, preparation)
    if preparation.collapse:
        matrix = collapse(matrix).matrix
    labels, cuts = _cuts(trait, codes, each_class)
    n_features, bits = matrix.shape[1], bits_of(matrix)
    joined = from_bits(
        Bits.concatenate([bits, Bits.from_codes(cuts, bits.n_states)]), obs=matrix.obs, reader=reader_options(matrix)
    )
    # The trait is no part of depth, so its exclusions need no allowance.
    job = NetworkJob(
        joined,
        replace(preparation, collapse=False),
        Selection(rank_by=rank_by),
        Engine(),
        strata and strata._replace(least_odds=None),
        tree_from=bits,
    )

    source, cut = np.divmod(np.arange(n_features * len(labels)), len(labels))
    logs = _log_pvalues(job, source, n_features + cut)
    if not each_class:  # each feature's best cut, at the price of their number
        cut = logs.reshape(n_features, -1).argmin(axis=1)
        source = np.arange(n_features)
        logs = np.minimum(logs[source * len(labels) + cut] + np.log(len(labels)), 0)
    columns = job.for_pairs(listed.measures, source, n_features + cut)
    if job.changes is not None:
        columns["mi"] *= columns["n11"] > columns["expected"]  # fewer shared changes than by chance say nothing
        columns |= tree_columns(job.changes, joined, source, n_features + cut)
    elif not each_class and len(labels) > 1:
        columns["mi"] = class_information(bits, codes, job.sample_strata)
    tested, q = job.test.varies[source], np.ones(len(source))
    q[tested] = qvalues(np.exp(logs[tested]), int(tested.sum()))

    names = pd.Index(make_unique(matrix.var.index.tolist()))
    directions = pd.Index(["negative", "none", "positive"]).take(np.sign(columns["phi"]).astype(int) + 1)
    table = pd.DataFrame(
        {
            "feature": names.take(source),
            "class": pd.Index(labels).take(cut),
            "mi": columns.pop("mi"),
            "direction": directions,
            **{name: values for name, values in columns.items() if name not in _NOT_OF_TRAITS},
            "pvalue": np.exp(logs),
            "qvalue": q,
            "neg_log10_pvalue": np.abs(logs) / np.log(10),
            **{name: matrix.var[name].array.take(source) for name in ("rsid", "members") if name in matrix.var},
        }
    )
    order = np.lexsort((-table["mi"].to_numpy(), logs * (rank_by == "pvalue"), cut * each_class))
    parameters = {name: value for name, value in job.parameters().items() if name != "min_overlap"} | {
        "n_features": n_features,
        "trait": trait.name,
        "classes": trait.labels,
        "each_class": each_class,
        "collapse": preparation.collapse or None,
        "n_samples_left_out": len(trait.codes) - len(codes),
    }
    return Ranking(table.take(order).reset_index(drop=True), plain_values(parameters))


def _cuts(trait: Classes, codes: Array, each_class: bool) -> tuple[list[str], Array]:
    """The ways to divide the samples in two: each class against the rest, or for bins each one and those above it."""
    numbers = np.arange(len(trait.labels))
    if each_class or not (trait.are_bins or len(numbers) == 2):
        return trait.labels, (codes == numbers[:, None]).astype(np.int8)
    labels = [f"{label.partition(' ')[0]} or more" if trait.are_bins else label for label in trait.labels[1:]]
    return labels, (codes >= numbers[1:, None]).astype(np.int8)


def _log_pvalues(job: NetworkJob, source: Array, target: Array) -> Array:
    logs = job.for_pairs(listed.exact_tests, source, target)["log_pvalue"]
    if job.changes is not None:  # only an excess of shared changes is evidence
        logs *= job.for_pairs(listed.scores, source, target)["score"] > 0
    return logs
