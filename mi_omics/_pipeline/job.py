"""A matrix that is ready to be scanned: which of its pairs count, how they are tested, and where the work is done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from .._backends import get_backend
from .._distributed.pairs import list_in_blocks, scan_in_blocks
from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, meaning_of, reader_options, require_data
from .._options import SELECTING, SIGNS, Engine, Options
from .._scan.layout import Layout
from .._scan.plan import Plan, make_plan
from .._scan.scorer import Scorer
from .._scan.sinks import AnySink, FullMatrix, MakeSink, Sink, StrongestPairs, scan
from .._stats.rules import Across, Around, PairRule
from .._stats.strata import Strata, sorted_by_stratum
from .._stats.testing.association import Association
from .._stats.testing.base import Columns, MakeTest, PairTest, Work
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import positions_of
from .._utils.types import Parameters, plain_values

CSR_BYTES_PER_PAIR = 64
"""A kept pair, its two entries in the result, and their unsorted copies."""


class Job:
    """A matrix with its strata and options. ``rules`` admit only some pairs, and ``make_test`` gives their test."""

    def __init__(
        self,
        matrix: BinaryMatrix,
        options: Options,
        engine: Engine,
        strata: Strata | None = None,
        rules: Sequence[PairRule] = (),
        make_test: MakeTest = Association,
    ) -> None:
        require_data(*matrix.shape)
        self.matrix, self.options, self.engine, self.strata = matrix, options, engine, strata
        self.backend, self.make_test = get_backend(engine.backend, engine.device), make_test
        self.query = None if options.query is None else positions_of(options.query, matrix.var, "query")
        self.window, self.rules, self._sides = None, list(rules), None
        if (options.min_distance and not options.collapse) or options.max_distance is not None:
            self.window = straight = genome.Window.between(
                genome.places(matrix.var), options.min_distance or 0, options.max_distance
            )
            if genome.CIRCUMFERENCE in matrix.var and (straight.is_bounded or straight.nearest > 1):
                turns = matrix.var[genome.CIRCUMFERENCE].to_numpy(np.int64)
                self.window = straight.folded(turns)
                rows = np.c_[straight.places, self.window.places, turns]
                self.rules.append(Around(rows, straight.nearest, straight.farthest))
        if (column := meaning_of(matrix).across) is not None:
            self._sides = (matrix.var[column] == matrix.var[column].iloc[0]).to_numpy(np.int64)
            self.rules.append(Across(self._sides))
        if strata is not None:
            n_strata = int(strata.numbers.max()) + 1
            counts = 8 * bits_of(matrix).n_planes * n_strata * matrix.shape[1]  # by stratum, and again by feature
            what = f"each feature's counts in {n_strata:,} strata"
            resources.current().require({what: counts}, "Use fewer features or coarser strata")
        bits, bounds = sorted_by_stratum(bits_of(matrix), None if strata is None else strata.numbers)
        self.scorer = Scorer(bits, bounds, sign=SIGNS[options.sign], min_overlap=options.min_overlap or 0)
        self._is_held = bits.store is None
        self.is_local = self._is_held and engine.client is None
        """Whether a scan runs in this process, on the whole matrix."""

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
        options = self.options
        return partial(StrongestPairs, top_k=options.top_k, min_mi=options.min_mi, bytes_per_pair=bytes_per_pair)

    def run(self, make_sink: MakeSink[AnySink], layout: Layout) -> AnySink:
        """Scan a layout, at once or in blocks."""
        sink = make_sink(self.scorer, layout)
        plan = self.open(sink)
        if self.is_local:
            scan(sink, self.backend, plan)
        else:
            scan_in_blocks(make_sink, sink, self.engine)
        return sink

    def open(self, sink: Sink) -> Plan:
        """Plan a sink's scan, and let it take its memory."""
        held = sink.held()
        plan = self.plan(sink.layout, sink.tile_bytes(), held, sink.fix)
        sink.open(plan.spare + sum(held.values()))
        return plan

    def plan(self, layout: Layout, tile_bytes: int, held: Mapping[str, int], fix: str) -> Plan:
        if self.strata is not None and self._is_held:
            held = {**held, "the input before it is sorted by stratum": bits_of(self.matrix).nbytes}
        return make_plan(self.scorer, layout, self.backend, tile_bytes, held, fix)

    @cached_property
    def test(self) -> PairTest:
        return self.make_test(self.scorer)

    def for_pairs(self, work: Work, source: Array, target: Array) -> Columns:
        """Test or measure some listed pairs, where their features lie."""
        if self._is_held:
            return self.test.apply(work, source, target)
        return list_in_blocks(work, self.test, self.make_test, source, target)

    @cached_property
    def n_tests(self) -> int:
        return self.n_examined(np.flatnonzero(self.test.varies))

    def n_examined(self, features: Array | None = None) -> int:
        """The pairs of ``features`` that the options admit. By default, of all features that vary."""

        def near(some: Array) -> int:
            n_pairs = self.window.count_pairs(some) if self.window else len(some) * (len(some) - 1) // 2
            return max(n_pairs - sum(rule.n_refused(some) for rule in self.rules), 0)

        def among(some: Array) -> int:
            alike = [] if self._sides is None else [some[self._sides[some] == side] for side in (0, 1)]
            return near(some) - sum(map(near, alike))

        features = np.flatnonzero(self.scorer.rarity) if features is None else features
        return among(features) - (0 if self.query is None else among(np.setdiff1d(features, self.query)))

    def parameters(self) -> Parameters:
        """What decided the result, as JSON values."""
        chosen = self.options.record(SELECTING)
        if self.query is not None:
            chosen["query"] = self.matrix.var.index[self.query].tolist()
        n_samples, n_features = self.matrix.shape
        shape = {"n_samples": n_samples, "n_features": n_features, "n_states": self.matrix.n_states}
        of_strata = {} if self.strata is None else self.strata.parameters
        return plain_values({**reader_options(self.matrix), **chosen, **of_strata, **shape})
