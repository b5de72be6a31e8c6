"""A drawing of the strongest part of a network."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType, LineStyleType
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from .._network.sketch import PALETTE, full_scale, layout
from .._network.summary import mi_name, sign_names
from .._utils.arrays import Array
from .._utils.docstrings import documented
from .._utils.messages import listing
from .._utils.names import shortened
from .._utils.types import Parameters
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network
    from .._utils.types import Features

_FONT_SIZE = 8
_PLAIN = "#f0f0f0"


@documented
def network(
    data: AnnData | Network,
    names: Features | None = None,
    *,
    n: int = 50,
    module: str | int | None = None,
    color: str | None = None,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw some features with all their edges: red for together, blue for exclusive, boxes coloured by module.

    Edges that are not significant are faint. A pair that ``top_k`` dropped is dotted, if it is strong or holds
    a module together. Identical features are one box.

    Parameters
    ----------
    {plotted}
    names
        The features to draw.
    n
        Without ``names``: how many to take from the module, or else from the strongest significant edges.
    module
        Draw the best connected features of this module.
    color
        A column of ``var`` or of the network's nodes by which to colour the boxes, in place of their modules.
    {figure}

    Examples
    --------
    {example network}
    >>> mio.tl.modules(adata)
    >>> mio.pl.network(adata)
    >>> mio.pl.network(adata, module=0, n=20, color="count")
    """
    result = Result(data, key, gene_symbols)
    features, labels = result.named_or_best(names, n, module)
    links = result.links(features)
    boxes = np.array([[_FONT_SIZE * (0.66 * _width(label) + 1.6), _FONT_SIZE * 2.6] for label in labels])  # in points
    side = float(np.clip(np.sqrt(6 * boxes.prod(axis=1).sum()) / 72, 4, 20))
    ax = _style.axes(ax, figsize or (1.2 * side + 1.8, side + 0.5))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    fills, fill_keys = _by_module(result, features) if color is None else _by_column(result, features, color)
    copies = (
        [Patch(color="none", label="+n: n identical features")]
        if any(re.search(r" \+\d+$", label) for label in labels)
        else []
    )
    _style.key(ax, [*_edge_keys(links, result.parameters), *fill_keys, *copies])
    whole = f"{len(result.nodes):,} features" if module is None else f"the features of module {module}"
    _style.title(ax, f"{mi_name(result.parameters)}: {len(labels)} of {whole}", result.verdict(features))

    ax.figure.figure.draw_without_rendering()  # the key and the title decide how much room is left
    canvas = np.asarray(ax.get_window_extent().size) * 72 / ax.figure.dpi
    xy = _without_overlap(layout(len(features), links), np.minimum(boxes / canvas, 1))
    strength = np.minimum(links["mi"].to_numpy() / full_scale(links), 1)
    alphas = np.where(links["significant"] | ~links["kept"], 0.3 + 0.4 * strength, 0.2) * np.where(
        links["kept"], 1, 0.5
    )
    lines = LineCollection(
        xy[links[["i", "j"]].to_numpy()].tolist(),
        colors=[(_style.sign_colour(phi), alpha) for phi, alpha in zip(links["phi"], alphas, strict=True)],
        linewidths=_line_width(strength),
        linestyles=["-" if kept else ":" for kept in links["kept"]] or "-",
    )
    ax.add_collection(lines)
    for (x, y), label, fill in zip(xy, labels, fills, strict=True):
        box = {"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": "#888888", "linewidth": 0.4}
        ax.text(x, y, label, ha="center", va="center", bbox=box, in_layout=False, **_style.literal(_FONT_SIZE))
    return _style.finish(ax, show, save)


def _width(label: str) -> float:
    return sum(1.6 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in label)


def _line_width(strength: Array | float) -> Array | float:
    return 0.3 + 3.2 * strength


def _edge_keys(links: pd.DataFrame, parameters: Parameters) -> list[Artist]:
    def line(
        label: str, colour: str = _style.UNSIGNED, width: float = 2, style: LineStyleType = "-", alpha: float = 0.7
    ) -> Artist:
        return Line2D([], [], color=colour, linewidth=width, linestyle=style, alpha=alpha, label=label)

    positive, negative = sign_names(parameters)
    kinds = [
        (links["phi"] > 0, line(positive, _style.POSITIVE)),
        (links["phi"] < 0, line(negative, _style.NEGATIVE)),
        (links["kept"] & ~links["significant"], line("not significant", alpha=0.2)),
        (~links["kept"], line("beyond top_k", style=":")),
    ]
    most = full_scale(links)
    labels = {
        1.0: f"{most:.2g} bits" + (" or more" if (links["mi"] > most).any() else ""),
        0.25: f"{most / 4:.2g} bits",
    }
    widths = [line(label, width=float(_line_width(share))) for share, label in labels.items() if len(links)]
    return [key for drawn, key in kinds if drawn.any()] + widths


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


def _by_module(result: Result, features: Array) -> tuple[list[ColorType], list[Artist]]:
    """Each box's fill, and the key."""
    colours = result.module_colours(features)
    if not colours:
        return [_PLAIN] * len(features), []
    fills: list[ColorType] = [colours.get(module, _PLAIN) for module in result.nodes["module"].iloc[features]]
    in_order = sorted(colours, key=lambda module: (len(str(module)), str(module)))
    keys: list[Artist] = [Patch(color=colours[module], label=f"module {module}") for module in in_order]
    return fills, keys + [Patch(color=_PLAIN, label="loose, other or none")] * (_PLAIN in fills)


def _by_column(result: Result, features: Array, column: str) -> tuple[list[ColorType], list[Artist]]:
    """Numbers get a shade, and the commonest labels a colour each."""
    if column not in result.nodes.columns:
        raise KeyError(f"`color` names the column {column!r}, but there are {listing(result.nodes.columns, 20)}.")
    values = result.nodes[column].iloc[features]
    colours: dict[object, ColorType]
    if is_numeric_dtype(values) and not is_bool_dtype(values) and values.nunique() > 1:
        numbers = values.to_numpy(float, na_value=np.nan)
        finite = numbers[np.isfinite(numbers)]
        low, high = finite.min(), finite.max()
        steps = np.linspace(low, high, 4)
        shades = matplotlib.colormaps["YlOrBr"](0.1 + 0.5 * (np.r_[numbers, steps] - low) / (high - low or 1))
        colours = dict(zip([*values, *steps], map(tuple, shades), strict=True))
        named = {f"{step:,.0f}" if abs(step) >= 100 else f"{step:.2g}": colours[step] for step in steps}
    else:
        colours = dict(zip(values.dropna().astype(object).value_counts().index, PALETTE, strict=False))
        named = dict(zip(shortened(map(str, colours)), colours.values(), strict=True))
    fills = [_PLAIN if pd.isna(value) else colours.get(value, _PLAIN) for value in values]
    keys: list[Artist] = [Patch(color=colour, label=f"{column}: {name}") for name, colour in named.items()]
    return fills, keys + [Patch(color=_PLAIN, label="other or none")] * (_PLAIN in fills)
