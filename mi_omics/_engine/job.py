"""One request, from a matrix and its options to a full matrix or to the kept pairs."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._backends import get_backend
from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, reader_options, require_data
from .._utils.arrays import Array
from .._utils.names import positions_of
from .._utils.records import Parameters, plain_values
from .layout import Layout
from .options import SIGNS, Engine, Selection
from .pairs import Pairs
from .plan import Plan, make_plan
from .scan import scan
from .scorer import Scorer
from .sinks import FullMatrix, PairSink, Sink, TopK, pair_sink

CSR_BYTES_PER_PAIR = 64
"""A kept pair, its two entries in the result, and their unsorted copies."""


class Strata(NamedTuple):
    """The groups of samples within which pairs are counted."""

    numbers: Array
    """Each sample's stratum, from 0 and without gaps."""
    parameters: Parameters
    """How they were made, to be stored with the result."""


class Job:
    """A matrix and its options, ready to give the full MI matrix or the kept pairs.

    Create it within ``resources.limited``.
    """

    def __init__(
        self, matrix: BinaryMatrix, selection: Selection, engine: Engine, strata: Strata | None = None
    ) -> None:
        require_data(*matrix.shape)
        self.matrix, self.selection, self.engine = matrix, selection, engine
        self.backend = get_backend(engine.backend, engine.device)
        self.query = None if selection.query is None else positions_of(selection.query, matrix.var, "query")
        self.window = None
        if selection.min_distance or selection.max_distance is not None:
            places = genome.places(matrix.var)
            self.window = genome.Window.between(places, selection.min_distance or 0, selection.max_distance)
        self.strata = None if strata is None else strata.numbers
        self._strata_parameters = {} if strata is None else strata.parameters
        bits, sizes = bits_of(matrix), [matrix.shape[0]]
        if self.strata is not None:
            bits, sizes = bits.take_samples(np.argsort(self.strata, kind="stable")), np.bincount(self.strata).tolist()
        self.scorer = Scorer(
            bits, np.cumsum([0, *sizes]), sign=SIGNS[selection.sign], min_overlap=selection.min_overlap or 0
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout.for_selection(self.scorer.rarity, self.query, self.window)

    def full_matrix(self) -> Array:
        n_features = self.matrix.shape[1]
        layout = Layout.natural(np.arange(n_features))
        result = {f"the full {n_features:,} x {n_features:,} matrix": 4 * n_features**2}
        plan = self.plan(layout, result, "Keep fewer pairs with `top_k` or `min_mi`")
        sink = FullMatrix(n_features)
        self._run(layout, sink, plan)
        return sink.matrix

    def pairs(self, bytes_per_pair: int = CSR_BYTES_PER_PAIR, share: tuple[int, int] | None = None) -> Pairs:
        """The kept pairs, of all or of one ``(index, count)`` share. ``bytes_per_pair`` is what the caller needs."""
        layout = self.layout if share is None else self.layout.share(*share, self.scorer.pair_costs())
        sink, plan = self.planned_sink(layout, bytes_per_pair)
        self._run(layout, sink, plan)
        return sink.pairs()

    def planned_sink(self, layout: Layout, bytes_per_pair: int) -> tuple[PairSink, Plan]:
        top_k, min_mi = self.selection.top_k, self.selection.min_mi
        n_pairs = int(layout.row_lengths().sum())
        if top_k is not None:
            k = min(top_k, len(layout.order))
            kept = min(layout.n_queries * k, n_pairs)
            held = {f"`top_k` of {top_k:,}": TopK.size(layout.n_queries, k) + bytes_per_pair * kept}
        else:
            held = {} if min_mi else {f"all {n_pairs:,} pairs": bytes_per_pair * n_pairs}
        plan = self.plan(layout, held, "Keep fewer pairs with a low `top_k` or with `min_mi`")
        return pair_sink(layout, top_k, min_mi, plan.spare + sum(held.values()), bytes_per_pair), plan

    def plan(self, layout: Layout, held: Mapping[str, int], fix: str) -> Plan:
        unsorted = {"the input before it is sorted by stratum": bits_of(self.matrix).nbytes}
        return make_plan(
            self.scorer, layout, self.backend, {**held, **(unsorted if self.strata is not None else {})}, fix
        )

    def _run(self, layout: Layout, sink: Sink, plan: Plan) -> None:
        if self.engine.client is None:
            scan(self.scorer, layout, sink, self.backend, plan)
        else:
            from .cluster import scan_on_cluster

            scan_on_cluster(self.scorer, layout, sink, self.selection, self.engine)

    def n_examined(self) -> int:
        """The pairs that the options admit, whatever their data: the number of tests to correct for."""

        def among(features: Array) -> int:
            return self.window.count_pairs(features) if self.window else len(features) * (len(features) - 1) // 2

        features = np.arange(self.matrix.shape[1])
        return among(features) - (0 if self.query is None else among(np.setdiff1d(features, self.query)))

    def parameters(self) -> Parameters:
        """What decided the result, as JSON values."""
        chosen = dict(vars(self.selection))
        if self.query is not None:
            chosen["query"] = self.matrix.var.index[self.query].tolist()
        n_samples, n_features = self.matrix.shape
        shape = {"n_samples": n_samples, "n_features": n_features, "n_states": self.matrix.n_states}
        return plain_values({**reader_options(self.matrix), **chosen, **self._strata_parameters, **shape})
