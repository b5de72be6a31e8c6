"""Scan on a Dask cluster. A task is the same scan as a local one, over two blocks of features."""

from __future__ import annotations

import math
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._backends import get_backend
from .._matrix.bits import Bits
from .._matrix.genome import Window
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import log, progress
from .._utils.threads import spans
from .layout import Layout, Tile
from .options import Engine
from .plan import make_plan
from .rules import PairRule
from .scan import scan
from .scorer import Scorer
from .sinks import AnySink, Goal, Partial, Sink

if TYPE_CHECKING:
    from distributed import Future

_BLOCK_BYTES = 128_000_000
_BLOCK_FEATURES = 8192
_TASKS_PER_THREAD = 8
_ATTEMPTS = 5


@dataclass(frozen=True)
class _Block:
    """Some features, as they are sent to a worker."""

    bits: Bits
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
    goal: Goal[Any]
    engine: Engine


def scan_on_cluster(goal: Goal[AnySink], sink: AnySink, engine: Engine) -> None:
    scorer, layout = sink.scorer, sink.layout
    client, window = engine.client, layout.window
    if client is None or not hasattr(client, "scatter"):
        raise TypeError(f"`client` must be a dask.distributed.Client, not {type(client).__name__}.")
    from distributed import as_completed

    recipe = _Recipe(
        scorer.bounds,
        scorer.sign,
        scorer.min_overlap,
        None if window is None else (window.nearest, window.farthest),
        [replace(rule, rows=rule.rows[:0]) for rule in layout.rules],
        goal,
        replace(engine, client=None),
    )

    def scatter(span: slice) -> Future:
        features = layout.order[span]
        places, rows = window.places[features] if window else None, [rule.rows[features] for rule in layout.rules]
        block = _Block(scorer.bits.take_features(features), features, places, rows)
        return client.scatter([block], hash=False)[0]

    remaining = dict(enumerate(_block_pairs(layout, _block_size(scorer, layout, sum(client.nthreads().values())))))
    with progress("Scoring", len(remaining), "tasks") as advance:
        # Dask reruns the tasks of a lost worker, but cannot remake the blocks that it held.
        for _ in range(_ATTEMPTS):
            needed = {span.start: span for tile in remaining.values() for span in tile}
            blocks = {start: scatter(span) for start, span in needed.items()}
            tasks = {}
            for number, (rows, columns) in remaining.items():
                ends = [blocks[start] for start in sorted({rows.start, columns.start})]
                queries = rows.stop - rows.start + (columns.stop - columns.start) * (columns.start < layout.n_queries)
                tasks[client.submit(_scan_blocks, recipe, queries, *ends, pure=False)] = number
            try:
                for future in as_completed(tasks, loop=client.loop):
                    number = tasks.pop(future)
                    try:
                        result = future.result()
                    except CancelledError:
                        continue
                    _collect(sink, result)
                    del remaining[number]
                    advance(1)
            finally:
                client.cancel([*tasks, *blocks.values()])
            if not remaining:
                return
            log.info("A worker was lost; sending the data for %d tasks again", len(remaining))
    raise RuntimeError(f"The cluster lost its workers {_ATTEMPTS} times. See their logs; they may need more memory.")


def _block_size(scorer: Scorer, layout: Layout, threads: int) -> int:
    n_blocks = math.sqrt(2 * _TASKS_PER_THREAD * max(threads, 1))
    fitting = _BLOCK_BYTES * scorer.bits.n_features // scorer.bits.nbytes
    return max(min(math.ceil(len(layout.order) / n_blocks), fitting, _BLOCK_FEATURES), 16)


def _block_pairs(layout: Layout, size: int) -> list[Tile]:
    """Blocks end where the rows do, so that a block is all rows or none, and all queries or none."""
    rows = spans(layout.rows.start, layout.rows.stop, size)
    others = spans(layout.rows.stop, layout.n_queries, size) + spans(layout.n_queries, len(layout.order), size)
    return [Tile(a, b) for k, a in enumerate(rows) for b in rows[k:] + others if b.start < layout.columns_of(a).stop]


def _collect(sink: Sink[Partial], result: Partial) -> None:
    sink.merge(result)


def _scan_blocks(recipe: _Recipe, n_queries: int, *blocks: _Block) -> object:
    """On a worker: the pairs within one block, or between two."""
    engine = recipe.engine
    with resources.limited(engine.n_jobs or 1, engine.max_memory):
        features = np.concatenate([block.features for block in blocks])
        ascending = np.argsort(features)  # ties go to the lower index, so local indices must keep the order
        bits = Bits.concatenate([block.bits for block in blocks]).take_features(ascending)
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
        tile_bytes = recipe.goal.tile_bytes(scorer)
        plan = make_plan(scorer, layout, backend, tile_bytes, {}, "Give the workers more memory")
        sink = recipe.goal.sink(scorer, layout, plan.spare)
        scan(sink, backend, plan)
        return sink.partial(features[ascending].astype(np.int32))
