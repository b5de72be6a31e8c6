"""Choose the tiles and threads that fit the memory budget, before any work."""

from collections.abc import Mapping
from typing import NamedTuple

from .._backends.base import Backend, padded_width
from .._utils import resources
from .._utils.messages import log
from .._utils.resources import format_size
from .layout import Layout
from .scorer import Scorer

_SMALLEST_TILE = (8, 16)
# A tile's pairs times its samples: this much takes a second or so, which bounds the wait after Ctrl-C.
_LONGEST_TILE = 1 << 41


class Plan(NamedTuple):
    """The shape of a scan's tiles, and the threads that work on them."""

    height: int
    width: int
    threads: int
    spare: int
    """The bytes of the budget that are left."""


def make_plan(
    scorer: Scorer, layout: Layout, backend: Backend, tile_bytes: int, held: Mapping[str, int], fix: str
) -> Plan:
    """``tile_bytes`` is for each pair of a tile. ``held`` names other needs, and ``fix`` says how to need less."""
    budget = resources.current()
    n_samples, n_rows = scorer.bits.n_samples, layout.rows.stop - layout.rows.start
    threads = budget.threads
    height, width = backend.tile_shape
    if n_samples > 10_000 and n_rows >= 16 * threads * height and layout.reach is None:
        height *= 4  # with many samples, preparing the columns is costly and should serve more rows
    elif len(scorer.bounds) > 4 and n_rows >= 8 * threads * height and layout.reach is None:
        height *= 2  # what a stratum prepares of the columns serves only the rows that occur in it
    # Listed features cost by their entries, for which their stored size stands in.
    stored_bits = 8 * scorer.bits.nbytes // scorer.bits.n_features
    tiles_each = 0.75 if 2 * stored_bits < n_samples else 1.5  # preparing the columns is most of a sparse tile's work
    while height > 64 and n_rows < tiles_each * threads * height and len(layout.order) < threads * width:
        height //= 2
    if len(layout.order) < 1.5 * width:
        width = max(len(layout.order), 1)  # a second run of columns would prepare every row again
    height = max(min(height, n_rows), 1)

    def workspace() -> int:
        tile = tile_bytes * height * padded_width(width)
        return threads * (tile + backend.workspace(height, width, n_samples))

    fixed = {"the packed input": scorer.bits.nbytes + scorer.ones.nbytes + scorer.table.nbytes, **held}
    room = budget.memory - sum(fixed.values())
    pair_work = min(n_samples, 4 * stored_bits) * scorer.bits.n_planes**2
    # Half of what is left stays free for results whose size is not known yet.
    while 2 * workspace() > room or height * width * pair_work > _LONGEST_TILE:
        if width > max(4 * height, _SMALLEST_TILE[1]):
            width //= 2
        elif height > _SMALLEST_TILE[0]:
            height //= 2
        elif threads > 1:
            threads -= 1
        else:
            break
    budget.require({**fixed, "workspace": workspace()}, fix)
    needs = ", ".join(f"{format_size(size)} for {name}" for name, size in {**fixed, "workspace": workspace()}.items())
    log.debug("Plan: %s pairs in tiles of %d x %d on %d threads; %s; limit %s",
              f"{layout.row_lengths().sum():,}", height, width, threads, needs, format_size(budget.memory))  # fmt: skip
    return Plan(height, width, threads, room - workspace())
