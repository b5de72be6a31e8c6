"""One request, from a matrix and its options to a full matrix or to the kept pairs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from .._backends import get_backend
from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, reader_options, require_data
from .._matrix.remote import RemoteBits
from .._stats.rules import Across, PairRule
from .._stats.strata import Strata
from .._utils.arrays import Array
from .._utils.names import positions_of
from .._utils.records import Parameters, plain_values
from .layout import Layout
from .options import SIGNS, Engine, Selection
from .plan import Plan, make_plan
from .scorer import Scorer
from .sinks import AnySink, FullMatrix, MakeSink, Sink, StrongestPairs, scan

if TYPE_CHECKING:
    from .._utils.types import Sparse

CSR_BYTES_PER_PAIR = 64
"""A kept pair, its two entries in the result, and their unsorted copies."""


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
        self.rules: list[PairRule] = []
        self.sides = None
        if len(modalities := reader_options(matrix).get("modality", ())) == 2 and not isinstance(modalities, str):
            self.sides = (matrix.var["modality"] == modalities[0]).to_numpy(np.int64)
            self.rules.append(Across(self.sides))
        self.strata = None if strata is None else strata.numbers
        self._strata_parameters = {} if strata is None else strata.parameters
        self.least_odds = None if strata is None else strata.least_odds
        bits, sizes = bits_of(matrix), [matrix.shape[0]]
        if self.strata is not None:
            bits, sizes = bits.take_samples(np.argsort(self.strata, kind="stable")), np.bincount(self.strata).tolist()
        self.scorer = Scorer(
            bits, np.cumsum([0, *sizes]), sign=SIGNS[selection.sign], min_overlap=selection.min_overlap or 0
        )

    @property
    def is_local(self) -> bool:
        """Whether a scan runs in this process, on the whole matrix."""
        return self.engine.client is None and not isinstance(self.scorer.bits, RemoteBits)

    @cached_property
    def layout(self) -> Layout:
        return self.layout_of(self.scorer.rarity > 0)

    def layout_of(self, features: Array) -> Layout:
        """The pairs that the options admit among the features of a boolean mask."""
        return Layout.for_selection(self.scorer.rarity * features, self.query, self.window, self.rules)

    def full_matrix(self) -> Array:
        return self.run(FullMatrix, Layout.natural(np.arange(self.matrix.shape[1]))).matrix

    def strongest(self, bytes_per_pair: int = CSR_BYTES_PER_PAIR) -> MakeSink[StrongestPairs]:
        """The sink of the pairs that ``top_k`` and ``min_mi`` keep. The caller needs so many bytes for each."""
        return partial(
            StrongestPairs, top_k=self.selection.top_k, min_mi=self.selection.min_mi, bytes_per_pair=bytes_per_pair
        )

    def sparse_matrix(self) -> Sparse:
        return self.run(self.strongest(), self.layout).edges().to_csr(self.matrix.shape[1])

    def run(self, make_sink: MakeSink[AnySink], layout: Layout) -> AnySink:
        """Scan a layout, at once or in blocks."""
        sink = make_sink(self.scorer, layout)
        plan = self.open(sink)
        if self.is_local:
            scan(sink, self.backend, plan)
        else:
            from .cluster import scan_in_blocks

            scan_in_blocks(make_sink, sink, self.engine)
        return sink

    def open(self, sink: Sink) -> Plan:
        """Plan a sink's scan, and let it take its memory."""
        held = sink.held()
        plan = self.plan(sink.layout, sink.tile_bytes(), held, sink.fix)
        sink.open(plan.spare + sum(held.values()))
        return plan

    def plan(self, layout: Layout, tile_bytes: int, held: Mapping[str, int], fix: str) -> Plan:
        if self.strata is not None and not isinstance(self.scorer.bits, RemoteBits):
            held = {**held, "the input before it is sorted by stratum": bits_of(self.matrix).nbytes}
        return make_plan(self.scorer, layout, self.backend, tile_bytes, held, fix)

    def n_examined(self, features: Array | None = None) -> int:
        """The pairs of ``features`` that the options admit. By default of all that vary: the number of tests."""

        def near(some: Array) -> int:
            return self.window.count_pairs(some) if self.window else len(some) * (len(some) - 1) // 2

        def among(some: Array) -> int:
            alike = [] if self.sides is None else [some[self.sides[some] == side] for side in (0, 1)]
            return near(some) - sum(map(near, alike))

        features = np.flatnonzero(self.scorer.rarity) if features is None else features
        return among(features) - (0 if self.query is None else among(np.setdiff1d(features, self.query)))

    def parameters(self) -> Parameters:
        """What decided the result, as JSON values."""
        chosen = dict(vars(self.selection))
        if self.selection.rank_by == "mi":  # as in the results of every release
            del chosen["rank_by"]
        if self.query is not None:
            chosen["query"] = self.matrix.var.index[self.query].tolist()
        n_samples, n_features = self.matrix.shape
        shape = {"n_samples": n_samples, "n_features": n_features, "n_states": self.matrix.n_states}
        return plain_values({**reader_options(self.matrix), **chosen, **self._strata_parameters, **shape})
