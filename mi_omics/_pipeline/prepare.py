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
from .._stats.rules import Apart, PairRule, Uncovered
from .._stats.strata import Strata
from .._stats.testing.association import Association
from .._stats.testing.base import MakeTest
from .._stats.testing.difference import Difference
from .._utils.arrays import Array
from .._utils.messages import Remarks, listing, note, remarks, warn
from .._utils.names import make_unique, positions_of
from .._utils.types import Parameters, plain_values
from . import cautions, design
from .collapsing import collapse
from .job import Job

if TYPE_CHECKING:
    from .._io.outputs import PathLike
    from .._stats.lineage.tree import Tree
    from .._stats.testing.replicates import Contrast
    from .._stats.traits import Classes

_DEFAULT_OVERLAP = 20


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
    replicates: Classes | None
    query: Array | None
    """As positions among the given features."""
    changes: Changes | None
    tree: str | None
    """As Newick text."""
    parameters: Parameters
    said: Remarks = field(default_factory=lambda: Remarks([], []))
    caution: str | None = None
    """The warning, if any, that the whole result is in doubt."""


def prepare_matrix(whole: BinaryMatrix, options: Options, engine: Engine, features: Array | None) -> Job:
    """For MI alone."""
    strata = design.find_strata(whole, options)
    return Job(*only_features(whole, options, features), engine, strata)


def prepare_network(
    whole: BinaryMatrix, options: Options, engine: Engine, features: Array | None, groups: Classes | None
) -> Prepared:
    """For a network, or with ``groups`` for a comparison."""
    with remarks() as said:
        whole, options, features = _only_frequent(whole, options, features)
        if groups is not None:
            whole, options = design.only_classified(whole, options, groups, "in neither group of")
            design.check_groups(whole, groups)
        strata = design.find_strata(whole, options)
        if groups is not None:
            strata = design.split_by_group(strata, groups)
        elif strata is not None:
            strata = design.with_relaxation(strata, whole, options, features)
        replicates = design.find_replicates(whole, options, groups)
        prepared = prepare(*only_features(whole, options, features), engine, strata, replicates)
        prepared.caution = cautions.first_doubt(prepared.job, whole, groups, options)
        if prepared.caution:
            warn(prepared.caution)
    prepared.parameters |= options.record((*REFINING, "preset"))
    if "preset" not in prepared.parameters and (kind := meaning_of(whole).kind):
        prepared.parameters["suited_preset"] = kind
    prepared.said = said
    return prepared


def prepare(
    given: BinaryMatrix,
    options: Options,
    engine: Engine,
    strata: Strata | None,
    replicates: Classes | None,
    tree_from: Bits | None = None,
    contrast: Contrast = "pair",
    skips_overlaps: bool = True,
) -> Prepared:
    """The steps that follow from the strata, and that a merge of shards repeats.

    ``tree_from`` may give other features to infer a tree from. Shards before version 3 did not skip overlaps.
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

    options = _with_defaults(options, scanned)
    if node_of is not None and options.min_distance:
        rules.append(Apart.of(*genome.places_twice_around(given.var, node_of), nodes.shape[1], options.min_distance))
    if (
        skips_overlaps
        and node_of is None
        and options.min_distance
        and "ref" in given.var
        and genome.are_variants(given.var)
    ):
        rules += _outside_deletions(given, options)
    if meaning_of(given).are_phrases:
        rules.append(_without_shared_words(given, node_of))
    if strata is not None and strata.relaxed is not None:  # that test knows the features by number, so no blocks
        held = Bits.from_planes(scanned.shape[0], 2, bits_of(scanned).stored)
        scanned, engine = changed(scanned, bits=held), replace(engine, client=None)
    if replicates is not None:
        record |= {"replicates": replicates.name, "n_replicates": len(replicates.labels)}
    job = Job(scanned, options, engine, scanned_strata, rules, _test_for(given, strata, replicates, contrast))
    parameters = plain_values(job.parameters() | record)
    return Prepared(job, given, nodes, node_of, strata, replicates, query, changes, newick, parameters)


def _only_frequent(
    whole: BinaryMatrix, options: Options, features: Array | None
) -> tuple[BinaryMatrix, Options, Array | None]:
    """Leave out rare features as a reader would, and number any query and mask anew."""
    if options.min_count is None and options.min_freq is None:
        return whole, options, features
    names = make_unique(whole.var.index.tolist())
    named = changed(whole, var=whole.var.set_axis(names))
    fewer = named.filter(min_count=options.min_count, min_freq=options.min_freq)
    kept = named.var.index.get_indexer(fewer.var.index)
    if len(kept) < len(names):
        note("Left out %s rare features.", f"{len(names) - len(kept):,}")
    if options.query is not None:
        query = positions_of(options.query, whole.var, "query")
        if len(rare := np.setdiff1d(query, kept)):
            raise ValueError(
                f"`query` has features that are too rare: {listing(named.var.index[rare])}. Set `min_count=1`."
            )
        options = replace(options, query=np.searchsorted(kept, query))
    return fewer, options, None if features is None else np.flatnonzero(np.isin(kept, features))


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


def _test_for(matrix: BinaryMatrix, strata: Strata | None, replicates: Classes | None, contrast: Contrast) -> MakeTest:
    strata = strata or Strata(np.zeros(matrix.shape[0], np.int64), {})
    is_ordered = matrix.n_states == 2 or meaning_of(matrix).are_amounts
    make_test: MakeTest
    if strata.n_reference is not None:
        make_test = partial(Difference, n_reference=strata.n_reference, least_odds=strata.least_odds)
    else:
        make_test = partial(Association, least_odds=strata.least_odds, is_ordered=is_ordered, relaxed=strata.relaxed)
    if replicates is None:
        return make_test
    from .._stats.testing.replicates import Replicated, typical_inflation

    codes = replicates.codes[np.argsort(strata.numbers, kind="stable")]
    is_network = contrast == "pair" and strata.n_reference is None
    inflation = typical_inflation(bits_of(matrix), strata.numbers, replicates.codes) if is_network else None
    return partial(
        Replicated,
        make_test=make_test,
        replicates=codes,
        is_ordered=is_ordered,
        n_reference=strata.n_reference,
        contrast=contrast,
        inflation=inflation,
    )


def _without_shared_words(phrases: BinaryMatrix, node_of: Array | None) -> PairRule:
    """``olive`` and ``olive oil`` go together by construction. Each word is taken for a place at which a term lies."""
    words = phrases.var.index.to_series(index=range(phrases.shape[1])).str.split(" ").explode()
    owners = words.index.to_numpy() if node_of is None else node_of[words.index]
    return Apart.of(words.factorize()[0], owners, int(owners.max()) + 1, nearest=1)


def _outside_deletions(variants: BinaryMatrix, options: Options) -> list[PairRule]:
    """A deletion excludes the variants that it covers by construction, as do the alleles of one position."""
    ref, alt = (variants.var[name].astype(str).str.len().to_numpy() for name in ("ref", "alt"))
    reach = np.where(ref >= alt, ref - 1, 0).clip(0, options.max_distance)
    if reach.max() < (nearest := options.min_distance or 0):
        return []
    places = genome.places(variants.var)
    return [Uncovered(np.c_[places, places + reach], nearest)]


def _collapsed(given: BinaryMatrix, options: Options) -> tuple[BinaryMatrix, Array]:
    if options.max_distance is not None:
        raise ValueError(
            "With `collapse`, a node's members may lie anywhere, so `max_distance` would miss pairs. "
            "Leave one of them out."
        )
    collapsed = collapse(given)
    note("Collapsed %s features into %s patterns.", f"{given.shape[1]:,}", f"{collapsed.matrix.shape[1]:,}")
    return collapsed.matrix, collapsed.nodes


def _changes_on_tree(nodes: BinaryMatrix, given: PathLike | Tree, evidence: Bits) -> tuple[Changes, str, Parameters]:
    """The changes, the tree as Newick text, and what to record of it."""
    from .._stats.lineage.newick import to_newick
    from .._stats.lineage.option import INFER, tree_of_samples

    tree, n_pruned = tree_of_samples(given, evidence, nodes.obs.index)
    changes = find_changes(bits_of(nodes), tree)
    kind, n_branches = "inferred" if given == INFER else "given", changes.bits.n_samples
    pruned = f" Tips without a sample, which were pruned: {n_pruned:,}." if n_pruned else ""
    note("Found changes on %s branches of the %s tree.%s", f"{n_branches:,}", kind, pruned)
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
