"""MI along a chromosome, in bins. The plot and the report share it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._backends import get_backend
from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, feature_table, take
from .._scan.layout import Layout
from .._scan.plan import make_plan
from .._scan.scorer import Scorer
from .._scan.sinks import FullMatrix, scan
from .._stats.strata import sorted_by_stratum
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import listing
from .sketch import Sketch, can_score_pairs

if TYPE_CHECKING:
    from .network import Network

_FEWEST_VARIANTS, _MOST_VARIANTS = 30, 5000
_COMMON = 0.286  # the entropy of a variant in 5% of the samples
_NEAR_BINS = 3


class Linkage(NamedTuple):
    """The most MI between any two bins of a chromosome, or NaN where that is unknown."""

    chrom: str
    bounds: Array
    cells: Array
    reach: float
    """The greatest distance worth showing."""
    note: str


def suits_linkage(network: Network) -> bool:
    """Whether the network is of near variants."""
    edges, parameters = network.edges, network.parameters
    is_local = can_score_pairs(parameters) and parameters.get("min_distance", 0) <= 1
    return is_local and "distance" in edges and bool(edges["distance"].notna().any())


def linkage_of(sketch: Sketch, chrom: str | None = None, start: float = 0, end: float = np.inf) -> Linkage:
    """From all pairs of the common variants, if the data is at hand. By default, on the chromosome with the most."""
    if not {"chrom", "pos"} <= set(sketch.nodes.columns):
        raise ValueError("A linkage plot needs variants, or features with the columns 'chrom' and 'pos' in var.")
    with resources.limited():
        given = sketch.network._matrix
        whole = given if given is not None and "pos" in given.var and can_score_pairs(sketch.parameters) else None
        variants = sketch.nodes if whole is None else whole.var.assign(entropy=feature_table(whole)["entropy"].array)
        chrom, inside = _in_view(variants, chrom, start, end)
        entropy, pos = variants["entropy"].to_numpy()[inside], variants["pos"].to_numpy(float)
        n_drawn = np.clip(np.count_nonzero(entropy >= _COMMON), _FEWEST_VARIANTS, _MOST_VARIANTS)
        rows = inside[np.argsort(-entropy, kind="stable")[:n_drawn]]
        rows = rows[np.argsort(pos[rows], kind="stable")]
        mi = _of_edges(sketch, rows) if whole is None else _of_all_pairs(sketch, take(whole, features=rows))
    pos = pos[rows]
    reach = min(sketch.parameters.get("max_distance") or np.inf, max(np.ptp(pos), 1))
    bounds, cells = _binned(pos, mi, int(np.clip(40 * np.ptp(pos) / reach, 150, 1200)))

    pairs = "only the kept pairs (grey: others)" if whole is None else "all pairs"
    count = f"{len(rows):,}" if len(rows) == len(inside) else f"the {len(rows):,} commonest of {len(inside):,}"
    note = f"{pairs} of {count} variants"
    if whole is not None and np.isnan(cells).any():
        note += "; grey: no variant near"
    if not sketch.significant.any():
        note += "; no edge is significant"
    return Linkage(chrom, bounds, cells, reach, note)


def _in_view(variants: pd.DataFrame, chosen: str | None, start: float, end: float) -> tuple[str, Array]:
    """The chromosome, and the rows of the region's variants that vary."""
    naming = genome.Naming.among(map(str, variants["chrom"].unique()))
    chrom, pos = genome.chromosomes(variants, naming), variants["pos"].to_numpy(float)
    usable = (variants["entropy"].to_numpy() > 0) & (chrom.codes >= 0) & np.isfinite(pos)
    if not usable.any():
        raise ValueError("There is nothing to plot: no feature that varies has a known position.")
    chosen = chosen or chrom.categories[np.bincount(chrom.codes[usable]).argmax()]
    rows = np.flatnonzero(usable & (chrom == naming.key(chosen)) & (pos >= start) & (pos <= end))
    if len(rows) < 2:
        raise ValueError(
            f"There is nothing to plot: no pair lies in that part of {chosen}. There are {listing(chrom.categories)}."
        )
    return chosen, rows


def _of_all_pairs(sketch: Sketch, matrix: BinaryMatrix) -> Array:
    bits, bounds = sorted_by_stratum(bits_of(matrix), sketch.strata)
    scorer = Scorer(bits, bounds, min_overlap=sketch.parameters.get("min_overlap", 0))
    sink, backend = FullMatrix(scorer, Layout.natural(np.arange(bits.n_features))), get_backend("auto", None)
    plan = make_plan(scorer, sink.layout, backend, sink.tile_bytes(), sink.held(), "Choose a smaller region")
    sink.open(plan.spare + sum(sink.held().values()))
    scan(sink, backend, plan)
    np.fill_diagonal(sink.matrix, 0)  # or a lone variant would look like a block
    return sink.matrix


def _of_edges(sketch: Sketch, rows: Array) -> Array:
    mi = np.full((len(rows), len(rows)), np.nan, np.float32)
    i, j = (pd.Index(rows).get_indexer(end) for end in (sketch.source, sketch.target))
    inside = (i >= 0) & (j >= 0)
    mi[i[inside], j[inside]] = mi[j[inside], i[inside]] = sketch.edges["mi"].to_numpy()[inside]
    return mi


def _binned(pos: Array, mi: Array, n_bins: int) -> tuple[Array, Array]:
    """The bounds of equal bins, and the most MI between any two. An empty bin shows its neighbour, if one is near."""
    bounds = np.linspace(pos[0], pos[-1] + 1, n_bins + 1)
    filled, starts = np.unique(np.searchsorted(bounds, pos, "right") - 1, return_index=True)
    most = np.fmax.reduceat(np.fmax.reduceat(mi, starts, axis=0), starts, axis=1)
    away = np.abs(np.subtract.outer(np.arange(n_bins), filled))
    nearest, is_gap = away.argmin(axis=1), away.min(axis=1) > _NEAR_BINS
    cells = most[np.ix_(nearest, nearest)]
    cells[is_gap] = cells[:, is_gap] = np.nan
    return bounds, cells
