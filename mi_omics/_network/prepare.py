"""From a matrix and its options to the engine's job."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from .._matrix import genome
from .._matrix.bits import Bits
from .._matrix.matrix import BinaryMatrix, bits_of, from_bits, reader_options, require_data
from .._scan import listed
from .._scan.job import Job
from .._scan.options import SIGNS, Engine, Selection
from .._stats.lineage.changes import Changes, Direction, find_changes
from .._stats.strata import Strata, make_strata
from .._stats.testing.association import Association
from .._stats.testing.base import MakeTest, PairTest
from .._utils.arrays import Array
from .._utils.messages import log, warn
from .._utils.names import positions_of
from .._utils.records import Parameters, plain_values
from .cautions import confounder, why_meaningless
from .collapsing import collapse
from .options import Preparation

if TYPE_CHECKING:
    from .._io.outputs import PathLike
    from .._stats.lineage.tree import Tree

_DEFAULT_OVERLAP = 20


class NetworkJob(Job):
    """A job whose matrix was prepared for a network, and what its results need to speak of the input again.

    ``given`` is the input, and ``nodes`` the same after any ``collapse``. With a ``tree``, the job's own matrix has
    the changes of those nodes on its branches, and ``tree_from`` may give other features to infer it from.
    The test of a pair is that of association, unless ``make_test`` gives another.
    """

    def __init__(
        self,
        given: BinaryMatrix,
        preparation: Preparation,
        selection: Selection,
        engine: Engine,
        strata: Strata | None,
        *,
        make_test: MakeTest | None = None,
        tree_from: Bits | None = None,
    ) -> None:
        require_data(*given.shape)
        self.given = self.nodes = matrix = given
        self.sample_strata = None if strata is None else strata.numbers
        self.given_query = None if selection.query is None else positions_of(selection.query, given.var, "query")
        self.node_of: Array | None = None
        """With ``collapse``, each given feature's node."""
        self.changes: Changes | None = None
        self.tree: str | None = None
        self.caution: str | None = None
        """What the user was warned of."""
        self._prepared: Parameters = {}
        if preparation.collapse:
            selection = self._collapse(selection)
            matrix = self.nodes
        direction = SIGNS[selection.sign]
        if preparation.tree is not None:
            changes = self._follow(preparation.tree, tree_from or bits_of(self.nodes))
            matrix = from_bits(changes.bits, var=matrix.var, reader=reader_options(matrix))
            strata = Strata(changes.strata, {"n_strata": int(changes.strata.max()) + 1})
            self._prepared["sign"], selection = selection.sign, replace(selection, sign="positive")
        super().__init__(matrix, _with_defaults(selection, matrix), engine, strata)
        if self.changes is not None and direction:
            self.rules.append(Direction.of(self.changes, direction))
        self.make_test = make_test or partial(Association, least_odds=self.least_odds, is_ordered=has_amounts(given))

    @cached_property
    def test(self) -> PairTest:
        return self.make_test(self.scorer)

    @cached_property
    def n_tests(self) -> int:
        return self.n_examined(np.flatnonzero(self.test.varies))

    def for_pairs(self, work: listed.Work, source: Array, target: Array) -> listed.Columns:
        return listed.for_pairs(work, self.test, self.make_test, source, target)

    def _collapse(self, selection: Selection) -> Selection:
        if selection.max_distance is not None:
            raise ValueError(
                "With `collapse`, a node's members may lie anywhere, so `max_distance` would miss pairs. "
                "Leave one of them out."
            )
        collapsed = collapse(self.given)
        self.nodes, self.node_of, self._prepared["collapse"] = collapsed.matrix, collapsed.nodes, True
        log.info("Collapsed %s features into %s patterns.", f"{self.given.shape[1]:,}", f"{self.nodes.shape[1]:,}")
        return selection if self.given_query is None else replace(selection, query=collapsed.nodes[self.given_query])

    def _follow(self, given: PathLike | Tree, evidence: Bits) -> Changes:
        from .._stats.lineage.newick import to_newick
        from .._stats.lineage.option import INFER, tree_of_samples

        tree, n_pruned = tree_of_samples(given, evidence, self.nodes.obs.index)
        self.tree, self.changes = to_newick(tree), find_changes(bits_of(self.nodes), tree)
        kind, n_branches = "inferred" if given == INFER else "given", self.changes.bits.n_samples
        self._prepared |= {"tree": kind, "n_tips_pruned": n_pruned, "n_branches": n_branches}
        self._prepared["n_samples"] = self.given.shape[0]
        pruned = f" Tips without a sample, which were pruned: {n_pruned:,}." if n_pruned else ""
        log.info("Found changes on %s branches of the %s tree.%s", f"{n_branches:,}", kind, pruned)
        return self.changes

    def parameters(self) -> Parameters:
        return plain_values(super().parameters() | self._prepared)


def has_amounts(matrix: BinaryMatrix) -> bool:
    """Whether the states have an order, as dosages and bins do."""
    options = reader_options(matrix)
    return matrix.n_states == 2 or "n_bins" in options or options.get("encoding") == "dosage"


def scoring_job(
    matrix: BinaryMatrix,
    preparation: Preparation,
    selection: Selection,
    engine: Engine,
    whole: BinaryMatrix | None = None,
) -> Job:
    """If ``matrix`` has only some features of ``whole``, depth and ancestry come from them all."""
    return Job(matrix, selection, engine, sample_strata(whole or matrix, preparation))


def network_job(
    matrix: BinaryMatrix,
    preparation: Preparation,
    selection: Selection,
    engine: Engine,
    whole: BinaryMatrix | None = None,
) -> NetworkJob:
    """As ``scoring_job``, with the steps, defaults and warnings that networks add."""
    job = NetworkJob(matrix, preparation, selection, engine, sample_strata(whole or matrix, preparation))
    if caution := why_meaningless(job) or (job.tree is None and confounder(job, whole or matrix)):
        warn(caution)
        job.caution = caution
    return job


def sample_strata(whole: BinaryMatrix, preparation: Preparation) -> Strata | None:
    require_data(*whole.shape)
    if preparation.condition_on is None:
        return None
    return make_strata(preparation.condition_on, whole.obs, bits_of(whole), preparation.condition_bins)


def _with_defaults(selection: Selection, matrix: BinaryMatrix) -> Selection:
    n_samples = matrix.shape[0]
    if selection.min_overlap is None:
        selection = replace(selection, min_overlap=min(_DEFAULT_OVERLAP, (n_samples + 1) // 2))
    elif selection.min_overlap > n_samples:
        raise ValueError(
            f"`min_overlap` is {selection.min_overlap:,}, but there are only {n_samples:,} samples. Lower it."
        )
    if genome.are_variants(matrix.var) and selection.min_distance is None:
        selection = replace(selection, min_distance=1)  # alleles of one site exclude each other by construction
    return selection
