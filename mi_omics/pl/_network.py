"""A drawing of the strongest part of a network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from .._utils.arrays import Array
from .._utils.docstrings import documented
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._network.network import Network
    from .._utils.types import Features

_EDGES_PER_NODE = 3
_FONT_SIZE = 8
_NO_MODULE = "#f0f0f0"


@documented
def network(
    data: AnnData | Network,
    names: Features | None = None,
    *,
    n: int = 50,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
) -> Axes | None:
    """Draw some features with their strongest edges: red for together, blue for exclusive, boxes coloured by module.

    Parameters
    ----------
    {plotted}
    names
        The features to draw.
    n
        Without ``names``: how many to take from the strongest pairs.
    """
    result = Result(data, key, gene_symbols)
    features = result.choose(names, n)
    mi, phi = result.among(features)
    phi = result.all_pairs(features)[1] if np.isnan(phi).all() else phi
    mi = np.nan_to_num(mi)
    i, j = np.nonzero(np.triu(_best_of_each(mi * ~(phi < 0), _EDGES_PER_NODE) | _best_of_each(mi * (phi < 0), 1)))
    strength = mi[i, j] / max(mi.max(), 1e-12)
    colours = [_style.sign_colour(value) for value in phi[i, j]]

    text = _style.labels(result.labels[features])
    boxes = np.array([[_FONT_SIZE * (0.66 * len(label) + 1.6), _FONT_SIZE * 2.6] for label in text])  # in points
    side = float(np.clip(np.sqrt(5 * boxes.prod(axis=1).sum()) / 72, 4, 20))
    ax = _style.axes(ax, 1.25 * side, side)
    canvas = np.asarray(ax.get_window_extent().size) * 72 / ax.figure.dpi
    xy = _without_overlap(_layout(len(features), i, j, phi[i, j] < 0), boxes / canvas)

    ax.add_collection(
        LineCollection(xy[np.c_[i, j]].tolist(), colors=colours, linewidths=0.5 + 2.5 * strength, alpha=0.55)
    )
    fills, keys = _module_colours(result.modules(features), len(features))
    for (x, y), label, fill in zip(xy, text, fills, strict=True):
        box = {"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": "#888888", "linewidth": 0.4}
        ax.text(x, y, label, ha="center", va="center", bbox=box, **_style.literal(_FONT_SIZE))
    signs = [
        Line2D([], [], color=colour, label=label) for colour, label in _style.SIGN_NAMES.items() if colour in colours
    ]
    if keys := [*signs, *keys]:
        ax.legend(
            handles=keys, frameon=False, fontsize=_FONT_SIZE, ncols=6, loc="upper center", bbox_to_anchor=(0.5, 0)
        )
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    return _style.finish(ax, show)


def _best_of_each(mi: Array, count: int) -> Array:
    best = np.zeros(mi.shape, bool)
    np.put_along_axis(best, np.argsort(-mi, axis=1, kind="stable")[:, :count], True, axis=1)
    return (best | best.T) & (mi > 0)


def _layout(n_nodes: int, i: Array, j: Array, exclusive: Array) -> Array:
    """In the unit square. Unconnected parts keep a fixed distance, where springs would throw them to the rim."""
    graph = nx.empty_graph(n_nodes)
    graph.add_weighted_edges_from(zip(i.tolist(), j.tolist(), np.where(exclusive, 3.0, 1.0), strict=True))
    distances = np.minimum(nx.floyd_warshall_numpy(graph), 5.0)
    start = nx.spring_layout(graph, seed=0, weight=None)
    places = nx.kamada_kawai_layout(graph, dist={a: dict(enumerate(row)) for a, row in enumerate(distances)}, pos=start)
    xy = np.array([places[node] for node in graph])
    return (xy - xy.min(axis=0)) / np.maximum(np.ptp(xy, axis=0), 1e-9)


def _without_overlap(xy: Array, boxes: Array) -> Array:
    """Push overlapping boxes apart, each pair along the axis where that is the shorter way."""
    xy = boxes / 2 + xy * (1 - boxes)
    apart = (boxes[:, None] + boxes[None]) / 2
    tie_break = 1e-9 * np.subtract.outer(np.arange(len(xy)), np.arange(len(xy)))[:, :, None]
    for _ in range(500):
        offset = xy[:, None] - xy[None] + tie_break
        overlap = apart - np.abs(offset)
        colliding = (overlap > 0).all(axis=2) & ~np.eye(len(xy), dtype=bool)
        if not colliding.any():
            break
        shorter = overlap == overlap.min(axis=2, keepdims=True)
        push = (np.sign(offset) * (overlap + 0.002) * shorter * colliding[:, :, None]).sum(axis=1)
        xy = np.clip(xy + 0.5 * push, boxes / 2, 1 - boxes / 2)
    return xy


def _module_colours(modules: pd.Series | None, n_nodes: int) -> tuple[list[ColorType], list[Artist]]:
    if modules is None:
        return [_NO_MODULE] * n_nodes, []
    palette = [colour for colour in matplotlib.colormaps["Set3"](range(12)).tolist() if len(set(colour[:3])) > 1]
    largest = modules.value_counts().loc[lambda sizes: sizes > 0].index[: len(palette)].sort_values()
    colours = dict(zip(largest, palette, strict=False))
    keys: list[Artist] = [Patch(color=colour, label=f"module {module}") for module, colour in colours.items()]
    return [colours.get(module, _NO_MODULE) for module in modules], keys
