"""A clustered heatmap of signed MI."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from .._network.sketch import full_scale
from .._network.summary import level_of, mi_name, sign_names
from .._utils.arrays import Array
from .._utils.docstrings import documented
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network
    from .._utils.types import Features


@documented
def heatmap(
    data: AnnData | Network,
    names: Features | None = None,
    *,
    n: int = 40,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw the MI between some features, clustered: red where they occur together, blue where they exclude each other.

    Pairs that the result did not keep are computed from the data. They are grey if that has changed since,
    and with a tree or a comparison. A star marks a significant edge. Identical features share a row.

    Parameters
    ----------
    {plotted}
    names
        The features to draw.
    n
        Without ``names``: how many to take from the strongest pairs, or of tumours from the commonest genes.
    {figure}

    Examples
    --------
    {example network}
    >>> mio.pl.heatmap(adata, ["CD3D", "CD3E", "CD79A", "MS4A1", "LYZ"])
    """
    result = Result(data, key, gene_symbols)
    if names is None and result.is_of_tumours:
        names = result.commonest(n)
    features, labels = result.named_or_best(names, n)
    if len(features) < 2:
        raise ValueError("A heatmap needs at least two features that differ.")
    pairs = result.all_pairs(features)
    i, j, mi = pairs["i"], pairs["j"], pairs["mi"].to_numpy()
    is_signed = pairs["phi"].notna().any()
    values = np.full((len(features), len(features)), np.nan)
    values[i, j] = values[j, i] = np.copysign(mi, pairs["phi"]) if is_signed else mi
    reach = full_scale(pairs)
    distances = 1 - (np.nan_to_num(values)[np.triu_indices(len(values), 1)] / reach).clip(-1, 1)
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))

    text = [labels[k] for k in order]
    side = min(2.5 + 0.14 * len(text), 20) + 0.06 * max(map(len, text))
    ax = _style.axes(ax, figsize or (side + 1.2, side))
    colours = matplotlib.colormaps["RdBu_r" if is_signed else "Reds"].with_extremes(bad="#dddddd")
    image = ax.imshow(values[np.ix_(order, order)], cmap=colours, vmin=-reach * is_signed, vmax=reach)
    ax.set_xticks(range(len(text)), text, rotation=90, **_style.literal(8))
    ax.set_yticks(range(len(text)), text, **_style.literal(8))
    ax.tick_params(length=0)
    marks = _mark_edges(ax, result, pairs, np.argsort(order), reach)
    positive, negative = sign_names(result.parameters)
    label = f"bits (red: {positive}; blue: {negative})" if is_signed else "bits"
    extend = "both" if (mi > reach).any() else "neither"
    ax.figure.colorbar(image, ax=ax, shrink=0.6, extend=extend).set_label(label, **_style.literal(8))
    note = result.verdict(features) + ("; grey: unknown" if len(pairs) < len(distances) else "")
    ax.set_xlabel(marks, color="#555555", **_style.literal(8))
    _style.title(ax, f"{mi_name(result.parameters)}, among {len(text)} features", note)
    return _style.finish(ax, show, save)


def _mark_edges(ax: Axes, result: Result, pairs: pd.DataFrame, places: Array, reach: float) -> str:
    """A star for a significant edge, and a dot for one that is so only by itself. Gives the key to them."""
    if "qvalue" not in result.edges:
        return ""
    edges = pairs[pairs["kept"]]
    is_nominal = ~edges["significant"] & (result.edges["pvalue"].to_numpy()[edges["row"]] < 0.05)
    for marker, size, marked in (("*", 22, edges[edges["significant"]]), (".", 14, edges[is_nominal])):
        i, j = places[marked["i"]], places[marked["j"]]
        colours = np.where(marked["mi"] > 0.6 * reach, "white", "black").tolist()
        ax.scatter(np.r_[i, j], np.r_[j, i], s=size, c=colours * 2, marker=marker, linewidths=0)
    key = f"star: an edge with q ≤ {level_of(result.parameters):g}"
    if is_nominal.any():
        key += "; dot: p < 0.05, but not after correction"
    if len(edges) < len(pairs) and result.parameters.get("n_significant") != len(result.edges):
        key += "\nA pair that the network did not keep has no mark, and may still be significant."
    return key
