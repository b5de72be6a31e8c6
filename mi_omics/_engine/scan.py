"""The unit of work: score the tiles of a layout into a sink."""

import numpy as np

from .._backends.base import Backend
from .._kernels.tiles import blank_by_distance, blank_lower_triangle
from .._utils.arrays import Scratch
from .._utils.messages import progress
from .._utils.threads import for_each
from .layout import Layout, Tile
from .plan import Plan
from .scorer import Scorer
from .sinks import Sink


def scan(scorer: Scorer, layout: Layout, sink: Sink, backend: Backend, plan: Plan) -> None:
    scratch = Scratch()

    def score(tile: Tile) -> None:
        rows, columns = layout.order[tile.rows], layout.order[tile.columns]
        cutoffs = None
        if sink.cutoffs is not None:
            cutoffs = sink.cutoffs[tile.rows], sink.cutoffs[tile.columns]
            if scorer.ceiling(rows, columns) < min(map(np.min, cutoffs)):
                return
        scores = scorer.score(rows, columns, cutoffs, backend, scratch)
        if not sink.wants_diagonal and tile.columns.start < tile.rows.stop:
            blank_lower_triangle(scores, tile.rows.start - tile.columns.start)
        if window := layout.window:
            blank_by_distance(scores, window.places[rows], window.places[columns], window.nearest, window.farthest)
        sink.add(tile, scores, scratch)

    def work(tile: Tile) -> None:
        score(tile)
        advance(tile.area)

    with progress("Scoring", layout.area(plan.height), "pairs") as advance, backend.running(plan.threads) as threads:
        for_each(work, layout.tiles(plan.height, plan.width, ends_first=sink.has_rising_cutoffs), threads)
