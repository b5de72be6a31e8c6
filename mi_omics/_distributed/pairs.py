"""Work on pairs of features, block by block: scanning all of them, and testing listed ones.

A task is the same work as in one process, on a matrix of one or two blocks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backends import get_backend
from .._matrix.bits import Bits
from .._matrix.genome import Window
from .._options import Engine
from .._scan.layout import Layout, Tile
from .._scan.plan import make_plan
from .._scan.scorer import Scorer
from .._scan.sinks import AnySink, MakeSink, Partial, scan
from .._stats.margins import Margins
from .._stats.rules import PairRule
from .._stats.testing.base import Columns, MakeTest, PairTest, Work
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import progress
from .blocks import Task, arranged
from .workers import sent_to

_BLOCK_FEATURES = 8192
_TASKS_PER_THREAD = 8


class _Labels(NamedTuple):
    """What a task knows of a block's features besides their bits."""

    features: Array
    places: Array | None
    rule_rows: list[Array]


@dataclass(frozen=True)
class _Recipe:
    """The options that a worker needs to scan its blocks."""

    bounds: Array
    sign: int
    min_overlap: int
    distances: tuple[int, int] | None
    rules: list[PairRule]
    """Without their rows, which travel with the blocks."""
    make_sink: MakeSink[Any]
    engine: Engine


def scan_in_blocks(make_sink: MakeSink[AnySink], sink: AnySink, engine: Engine) -> None:
    """Merge into an open sink what sinks like it keep of each two blocks."""
    scorer, layout, window = sink.scorer, sink.layout, sink.layout.window
    bits, most_features = sent_to(engine.client, scorer.bits), None
    if engine.client is not None:
        n_blocks = math.sqrt(2 * _TASKS_PER_THREAD * max(sum(engine.client.nthreads().values()), 1))
        most_features = min(max(math.ceil(len(layout.order) / n_blocks), 16), _BLOCK_FEATURES)
    recipe = _Recipe(
        scorer.bounds,
        scorer.sign,
        scorer.min_overlap,
        None if window is None else (window.nearest, window.farthest),
        [replace(rule, rows=rule.rows[:0]) for rule in layout.rules],
        make_sink,
        replace(engine, client=None, max_memory=engine.max_memory if engine.client else None),
    )

    def cut(start: int, stop: int) -> list[slice]:
        runs = bits.cut(layout.order[start:stop], most_features)
        return [slice(start + run.start, start + run.stop) for run in runs]

    labels: dict[int, _Labels] = {}
    tasks = []
    for rows, columns in _block_pairs(layout, cut):
        for span in (rows, columns):
            if span.start not in labels:
                features = layout.order[span]
                places = window.places[features] if window else None
                labels[span.start] = _Labels(features, places, [rule.rows[features] for rule in layout.rules])
        ends = [labels[start] for start in sorted({rows.start, columns.start})]
        n_queries = rows.stop - rows.start + (columns.stop - columns.start) * (columns.start < layout.n_queries)
        tasks.append(Task([end.features for end in ends], (recipe, n_queries, ends)))
    with progress("Scoring in blocks", len(tasks), "tasks") as advance:
        for _, result in bits.map(_scan_blocks, tasks):
            sink.merge(result)
            advance(1)


def _block_pairs(layout: Layout, cut: Callable[[int, int], list[slice]]) -> list[Tile]:
    """Blocks end where the rows do, so that a block is all rows or none, and all queries or none."""
    if not (rows := cut(layout.rows.start, layout.rows.stop)):
        return []
    last = layout.columns_of(layout.rows).stop
    others = cut(layout.rows.stop, min(layout.n_queries, last)) + cut(layout.n_queries, last)
    return [Tile(a, b) for k, a in enumerate(rows) for b in rows[k:] + others if b.start < layout.columns_of(a).stop]


def _scan_blocks(recipe: _Recipe, n_queries: int, blocks: list[_Labels], *parts: Bits) -> Partial:
    """The pairs within one block, or between two."""
    engine = recipe.engine
    with resources.limited(engine.n_jobs, engine.max_memory):
        features = np.concatenate([block.features for block in blocks])
        ascending = np.argsort(features)  # ties go to the lower index, so local indices must keep the order
        bits = arranged(ascending, None, *parts)
        scorer = Scorer(bits, recipe.bounds, sign=recipe.sign, min_overlap=recipe.min_overlap)
        window = None
        if recipe.distances:
            window = Window(
                np.concatenate([np.asarray(block.places) for block in blocks])[ascending], *recipe.distances
            )
        rules = [
            replace(rule, rows=np.concatenate([block.rule_rows[k] for block in blocks])[ascending])
            for k, rule in enumerate(recipe.rules)
        ]
        n_rows = len(blocks[0].features)
        first_column = n_rows * (len(blocks) - 1)
        layout = Layout(
            np.argsort(ascending), slice(0, n_rows), min(n_queries, len(features)), first_column, window, rules
        )
        backend = get_backend(engine.backend, engine.device)
        sink = recipe.make_sink(scorer, layout)
        plan = make_plan(scorer, layout, backend, sink.tile_bytes(), {}, "Give each process more memory")
        sink.open(plan.spare)
        scan(sink, backend, plan)
        return sink.partial(features[ascending].astype(np.int32))


def list_in_blocks(work: Work, test: PairTest, make_test: MakeTest, source: Array, target: Array) -> Columns:
    """As ``PairTest.apply``. The pairs are sorted by their two blocks, and each lot gets a test of its own."""
    margins, bits = test.margins, sent_to(None, test.margins.bits)
    starts = [run.start for run in bits.cut(np.arange(bits.n_features))]
    first, second = (np.searchsorted(starts, end, side="right") for end in (source, target))
    keys = np.minimum(first, second) * (len(starts) + 1) + np.maximum(first, second)
    order = np.argsort(keys, kind="stable")
    lots = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

    make_margins = partial(Margins, bounds=margins.bounds, sign=margins.sign, min_overlap=margins.min_overlap)
    tasks = []
    for lot in lots:
        features, ends = np.unique(np.append(source[lot], target[lot]), return_inverse=True)
        block = features if len(lot) else np.zeros(1, np.int64)  # no pairs still give the columns
        tasks.append(Task([block], (work, make_test, make_margins, *np.split(ends, 2))))

    columns: Columns = {}
    for number, answers in bits.map(_list_in_block, tasks):
        for name, values in answers.items():
            if name not in columns:
                columns[name] = np.empty(len(source), values.dtype)
            columns[name][lots[number]] = values
    return columns


def _list_in_block(
    work: Work, make_test: MakeTest, make_margins: Callable[[Bits], Margins], source: Array, target: Array, bits: Bits
) -> Columns:
    return make_test(make_margins(bits)).apply(work, source, target)
