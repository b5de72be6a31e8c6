"""The first step: from the input and its options to the matrix, the strata and the test that the scan takes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._matrix import genome
from .._matrix.bits import Bits
from .._matrix.matrix import (
    BinaryMatrix,
    bits_of,
    changed,
    from_bits,
    meaning_of,
    reader_options,
    require_data,
    take,
)
from .._options import REFINING, SIGNS, Engine, Options
from .._stats.lineage.changes import Changes, Direction, find_changes
from .._stats.rules import PairRule
from .._stats.strata import Strata, aligned_labels, column_names, make_strata
from .._stats.testing.association import Association
from .._stats.testing.base import MakeTest
from .._stats.testing.difference import Difference
from .._utils.arrays import Array
from .._utils.messages import listing, log, remarks, warn
from .._utils.names import make_unique, positions_of
from .._utils.types import Parameters, plain_values
from . import cautions
from .collapsing import collapse
from .job import Job

if TYPE_CHECKING:
    from .._io.outputs import PathLike
    from .._stats.lineage.tree import Tree
    from .._stats.traits import Classes

_DEFAULT_OVERLAP = 20
_FEWEST_IN_GROUP = 4


@dataclass
class Prepared:
    """A job, and what its results need to speak of the input again."""

    job: Job
    """With a tree, its samples are the branches, and its features are present where a node changes."""
    given: BinaryMatrix
    """The samples and features that are analysed."""
    nodes: BinaryMatrix
    """The same after any ``collapse``."""
    node_of: Array | None
    """With ``collapse``, each given feature's node."""
    strata: Strata | None
    """Of the given samples."""
    query: Array | None
    """As positions among the given features."""
    changes: Changes | None
    tree: str | None
    """As Newick text."""
    parameters: Parameters
    warnings: list[str] = field(default_factory=list)
    caution: str | None = None
    """The warning, if any, that the whole result is in doubt."""


def prepare_matrix(whole: BinaryMatrix, options: Options, engine: Engine, features: Array | None) -> Job:
    """For MI alone."""
    strata = find_strata(whole, options)
    return Job(*only_features(whole, options, features), engine, strata)


def prepare_network(
    whole: BinaryMatrix, options: Options, engine: Engine, features: Array | None, groups: Classes | None
) -> Prepared:
    """For a network, or with ``groups`` for a comparison."""
    with remarks() as said:
        if groups is not None:
            whole, options = only_classified(whole, options, groups, "in neither group of")
            _check_groups(whole, groups)
        strata = find_strata(whole, options)
        if groups is not None:
            strata = _split_by_group(strata, groups)
        prepared = prepare(*only_features(whole, options, features), engine, strata)
        prepared.caution = cautions.first_doubt(prepared.job, whole, groups, has_tree=prepared.tree is not None)
        if prepared.caution:
            warn(prepared.caution)
    prepared.parameters |= options.record(REFINING)
    prepared.warnings = said.warnings
    return prepared


def prepare(
    given: BinaryMatrix, options: Options, engine: Engine, strata: Strata | None, tree_from: Bits | None = None
) -> Prepared:
    """The steps that follow from the strata, and that a merge of shards repeats.

    ``tree_from`` may give other features to infer a tree from.
    """
    require_data(*given.shape)
    query = None if options.query is None else positions_of(options.query, given.var, "query")
    nodes, node_of, record = given, None, Parameters()
    if options.collapse:
        nodes, node_of = _collapsed(given, options)
        options = replace(options, query=None if query is None else node_of[query])
        record["collapse"] = True

    scanned, scanned_strata, changes, newick, rules = nodes, strata, None, None, list[PairRule]()
    if options.tree is not None:
        changes, newick, of_tree = _changes_on_tree(nodes, options.tree, tree_from or bits_of(nodes))
        scanned = from_bits(changes.bits, var=nodes.var, reader=reader_options(nodes), meaning=meaning_of(nodes))
        scanned_strata = Strata(changes.strata, {"n_strata": int(changes.strata.max()) + 1})
        record |= of_tree | {"sign": options.sign}
        if options.sign:
            rules.append(Direction.of(changes, SIGNS[options.sign]))
        options = replace(options, sign="positive")  # only an excess of shared changes is evidence

    job = Job(scanned, _with_defaults(options, scanned), engine, scanned_strata, rules, _test_for(given, strata))
    return Prepared(job, given, nodes, node_of, strata, query, changes, newick, plain_values(job.parameters() | record))


def find_strata(whole: BinaryMatrix, options: Options) -> Strata | None:
    require_data(*whole.shape)
    if options.condition_on is None:
        return None
    return make_strata(options.condition_on, whole.obs, bits_of(whole), options.condition_bins)


def only_features(whole: BinaryMatrix, options: Options, features: Array | None) -> tuple[BinaryMatrix, Options]:
    """These features under the names that they have in the whole, and any query as positions among them."""
    if features is None:
        return whole, options
    require_data(whole.shape[0], len(features))
    names = np.array(make_unique(whole.var.index.tolist()), object)
    some = take(changed(whole, var=whole.var.set_axis(names)), features=features)
    if options.query is None:
        return some, options
    query = positions_of(options.query, whole.var, "query")
    if len(outside := np.setdiff1d(query, features)):
        raise ValueError(f"`query` has genes outside `mask_var`: {listing(names[outside])}. Add them to the mask.")
    return some, replace(options, query=np.searchsorted(features, query))


def only_classified(
    whole: BinaryMatrix, options: Options, classes: Classes, reason: str
) -> tuple[BinaryMatrix, Options]:
    """Without the samples that are in no class, which are counted in the log."""
    kept = np.flatnonzero(classes.codes >= 0)
    if len(kept) == len(classes.codes):
        return whole, options
    log.info("Left out %s samples %s %r.", f"{len(classes.codes) - len(kept):,}", reason, classes.name)
    labels = options.condition_on
    if labels is not None and column_names(labels, whole.obs) is None:
        options = replace(options, condition_on=aligned_labels(labels, whole.obs).array[kept])
    return take(whole, samples=kept), options


def _check_groups(matrix: BinaryMatrix, groups: Classes) -> None:
    if matrix.n_states > 2:
        raise ValueError(
            f"A comparison is of odds ratios, so it needs features with two states, but these have {matrix.n_states}. "
            "Read them as present or absent."
        )
    sizes, (reference, group) = np.bincount(groups.codes[groups.codes >= 0]), groups.labels
    if sizes.min() < _FEWEST_IN_GROUP:
        raise ValueError(
            f"{groups.labels[sizes.argmin()]!r} has only {sizes.min()} samples, too few to measure an association in."
        )
    log.info(
        "Comparing %r (%s samples) with the reference %r (%s).", group, f"{sizes[1]:,}", reference, f"{sizes[0]:,}"
    )


def _split_by_group(within: Strata | None, groups: Classes) -> Strata:
    """A comparison's strata: those of the reference, and then those of the group."""
    side, (reference, group) = groups.codes[groups.codes >= 0], groups.labels
    within = within or Strata(np.zeros(len(side), np.int64), {})
    numbers = np.unique(side * len(side) + within.numbers, return_inverse=True)[1]
    n_reference = int(numbers[side == 0].max()) + 1
    parameters = {
        "n_strata": int(numbers.max()) + 1,
        "compare": groups.name,
        "group": group,
        "reference": reference,
        "n_reference_strata": n_reference,
        "n_samples_left_out": len(groups.codes) - len(side),
    }
    return Strata(numbers, within.parameters | parameters, None, n_reference)


def _test_for(matrix: BinaryMatrix, strata: Strata | None) -> MakeTest:
    if strata is not None and strata.n_reference is not None:
        return partial(Difference, n_reference=strata.n_reference)
    is_ordered = matrix.n_states == 2 or meaning_of(matrix).are_amounts
    return partial(Association, least_odds=None if strata is None else strata.least_odds, is_ordered=is_ordered)


def _collapsed(given: BinaryMatrix, options: Options) -> tuple[BinaryMatrix, Array]:
    if options.max_distance is not None:
        raise ValueError(
            "With `collapse`, a node's members may lie anywhere, so `max_distance` would miss pairs. "
            "Leave one of them out."
        )
    collapsed = collapse(given)
    log.info("Collapsed %s features into %s patterns.", f"{given.shape[1]:,}", f"{collapsed.matrix.shape[1]:,}")
    return collapsed.matrix, collapsed.nodes


def _changes_on_tree(nodes: BinaryMatrix, given: PathLike | Tree, evidence: Bits) -> tuple[Changes, str, Parameters]:
    """The changes, the tree as Newick text, and what to record of it."""
    from .._stats.lineage.newick import to_newick
    from .._stats.lineage.option import INFER, tree_of_samples

    tree, n_pruned = tree_of_samples(given, evidence, nodes.obs.index)
    changes = find_changes(bits_of(nodes), tree)
    kind, n_branches = "inferred" if given == INFER else "given", changes.bits.n_samples
    pruned = f" Tips without a sample, which were pruned: {n_pruned:,}." if n_pruned else ""
    log.info("Found changes on %s branches of the %s tree.%s", f"{n_branches:,}", kind, pruned)
    record = {"tree": kind, "n_tips_pruned": n_pruned, "n_branches": n_branches, "n_samples": nodes.shape[0]}
    return changes, to_newick(tree), record


def _with_defaults(options: Options, matrix: BinaryMatrix) -> Options:
    n_samples = matrix.shape[0]
    if options.min_overlap is None:
        options = replace(options, min_overlap=min(_DEFAULT_OVERLAP, (n_samples + 1) // 2))
    elif options.min_overlap > n_samples:
        raise ValueError(
            f"`min_overlap` is {options.min_overlap:,}, but there are only {n_samples:,} samples. Lower it."
        )
    if genome.are_variants(matrix.var) and options.min_distance is None:
        options = replace(options, min_distance=1)  # alleles of one site exclude each other by construction
    return options
