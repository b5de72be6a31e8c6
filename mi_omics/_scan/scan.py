"""The unit of work: hand the tiles of a layout to a sink."""

from typing import Any

from .._backends.base import Backend
from .._utils.arrays import Scratch
from .._utils.messages import progress
from .._utils.threads import for_each
from .layout import Tile
from .plan import Plan
from .sinks import Sink


def scan(sink: Sink[Any], backend: Backend, plan: Plan) -> None:
    layout, scratch = sink.layout, Scratch()

    def work(tile: Tile) -> None:
        sink.examine(tile, backend, scratch)
        advance(tile.area)

    with progress("Scoring", layout.area(plan.height), "pairs") as advance, backend.running(plan.threads) as threads:
        for_each(work, layout.tiles(plan.height, plan.width, ends_first=sink.ends_first), threads)
