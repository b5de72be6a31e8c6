"""Rank features by their MI with a trait, which joins the matrix as a few more features."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from .._matrix.bits import Bits
from .._matrix.matrix import BinaryMatrix, bits_of, from_bits, meaning_of, reader_options
from .._network.summary import ranking_summary
from .._options import Engine, Options
from .._stats.testing.base import exact_tests, measures, scores
from .._stats.testing.qvalues import qvalues
from .._stats.traits import Classes, class_information, read_replicates
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import log, printable
from .._utils.names import make_unique
from .._utils.types import plain_values
from .collapsing import collapse
from .design import find_replicates, find_strata, only_classified
from .prepare import Prepared, only_features, prepare
from .tabulate import REPLICATE_COLUMNS, tree_columns

_NOT_OF_TRAITS = ("nmi", "npmi", "n")
_BYTES_PER_TEST, _BYTES_PER_ROW = 48, 400


def rank_features(
    whole: BinaryMatrix, options: Options, trait: Classes, each_class: bool, features: Array | None = None
) -> pd.DataFrame:
    """A row for each feature, or for each feature and class. ``attrs["params"]`` has what decided them."""
    whole, options = only_classified(whole, options, trait, "without a value of")
    codes = trait.codes[trait.codes >= 0]
    strata = find_strata(whole, options, codes)
    is_of_replicates = options.replicates is not None and _is_constant_within(
        codes, read_replicates(options.replicates, whole.obs).codes
    )
    replicates = find_replicates(whole, options, trait if is_of_replicates and len(trait.labels) == 2 else None)
    matrix = only_features(whole, options, features)[0]
    if options.collapse:
        matrix = collapse(matrix).matrix
    n_classes, what = len(trait.labels), f"{matrix.shape[1]:,} features x {len(trait.labels):,} classes"
    size = n_classes * (3 * len(codes) + matrix.shape[1] * (_BYTES_PER_ROW if each_class else _BYTES_PER_TEST))
    resources.current().require({what: size}, "Use fewer features or classes")
    labels, cuts = _cuts(trait, codes, each_class)
    n_features, bits = matrix.shape[1], bits_of(matrix)
    with_trait = Bits.concatenate([bits, Bits.from_codes(cuts, bits.n_states)])
    joined = from_bits(
        with_trait,
        obs=matrix.obs,
        reader=reader_options(matrix),
        meaning=meaning_of(matrix)._replace(across=None, are_phrases=False),
    )
    strata = strata and strata._replace(least_odds=None)  # the trait is no part of depth, so it needs no allowance
    prepared = prepare(
        joined,
        Options(tree=options.tree, rank_by=options.rank_by),
        Engine(),
        strata,
        replicates,
        bits,
        "between" if is_of_replicates else "within",
    )
    job = prepared.job

    source, cut = np.divmod(np.arange(n_features * len(labels)), len(labels))
    logs = _log_pvalues(prepared, source, n_features + cut)
    if not each_class:  # each feature's best cut, at the price of their number
        cut = logs.reshape(n_features, -1).argmin(axis=1)
        source = np.arange(n_features)
        logs = np.minimum(logs[source * len(labels) + cut] + np.log(len(labels)), 0)
    columns = job.for_pairs(measures, source, n_features + cut)
    if prepared.changes is not None:
        columns["mi"] *= columns["n11"] > columns["expected"]  # fewer shared changes than by chance say nothing
        columns |= tree_columns(prepared.changes, joined, source, n_features + cut)
    elif not each_class and len(labels) > 1:
        columns["mi"] = class_information(bits, codes, None if strata is None else strata.numbers)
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
            **{name: values for name, values in columns.items() if name not in (*_NOT_OF_TRAITS, *REPLICATE_COLUMNS)},
            "pvalue": np.exp(logs),
            "qvalue": q,
            "neg_log10_pvalue": np.abs(logs) / np.log(10),
            **{name: matrix.var[name].array.take(source) for name in ("rsid", "members") if name in matrix.var},
            **{name: columns[name] for name in REPLICATE_COLUMNS if name in columns},
            **({"n_members": matrix.var["n_members"].array.take(source)} if options.collapse else {}),
        }
    )
    order = np.lexsort((-table["mi"].to_numpy(), logs * (options.rank_by == "pvalue"), cut * each_class))
    parameters = {name: value for name, value in prepared.parameters.items() if name != "min_overlap"} | {
        "n_features": n_features,
        "trait": trait.name,
        "classes": trait.labels,
        "each_class": each_class,
        "collapse": options.collapse or None,
        "n_samples_left_out": len(trait.codes) - len(codes),
    }
    table = table.take(order)
    if options.fdr is not None:
        table = table[table["qvalue"] <= options.fdr]
    if options.sign:
        table = table[table["direction"] == options.sign]
    table = table.reset_index(drop=True)
    table.attrs["params"] = plain_values(parameters) | options.record(("fdr", "sign"))
    if log.isEnabledFor(logging.INFO):  # the summary sorts the table again
        for line in ranking_summary(table):
            log.info("%s", printable(line))
    return table


def _is_constant_within(codes: Array, replicates: Array) -> bool:
    return len(np.unique(replicates * (codes.max() + 1) + codes)) == replicates.max() + 1


def _cuts(trait: Classes, codes: Array, each_class: bool) -> tuple[list[str], Array]:
    """The ways to divide the samples in two: each class against the rest, or for bins each one and those above it."""
    numbers = np.arange(len(trait.labels))
    if each_class or not (trait.are_bins or len(numbers) == 2):
        return trait.labels, (codes == numbers[:, None]).astype(np.int8)
    labels = [f"{label.partition(' ')[0]} or more" if trait.are_bins else label for label in trait.labels[1:]]
    return labels, (codes >= numbers[1:, None]).astype(np.int8)


def _log_pvalues(prepared: Prepared, source: Array, target: Array) -> Array:
    job = prepared.job
    logs = job.for_pairs(exact_tests, source, target)["log_pvalue"]
    if prepared.changes is not None:  # only an excess of shared changes is evidence
        logs *= job.for_pairs(scores, source, target)["score"] > 0
    return logs
