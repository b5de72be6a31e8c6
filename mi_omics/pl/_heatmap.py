"""A clustered heatmap of signed MI."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from .._utils.docstrings import documented
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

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
) -> Axes | None:
    """Draw the MI between some features, clustered: red where they occur together, blue where they exclude each other.

    Pairs that the result did not keep are computed from the data. If that has changed since, they are grey.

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
    if len(features) < 2:
        raise ValueError("A heatmap needs at least two features in `names`.")
    mi, phi = result.all_pairs(features)
    is_signed = not np.isnan(phi).all()
    values = np.copysign(mi, phi) if is_signed else mi
    reach = max(np.nan_to_num(mi).max(), 1e-12)
    distances = 1 - np.nan_to_num(values)[np.triu_indices(len(values), 1)] / reach
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))

    text = _style.labels(result.labels[features[order]])
    side = min(1.5 + 0.14 * len(text), 20) + 0.06 * max(map(len, text))
    ax = _style.axes(ax, side + 1.2, side)
    colours = matplotlib.colormaps["RdBu_r" if is_signed else "Reds"].with_extremes(bad="#dddddd")
    image = ax.imshow(values[np.ix_(order, order)], cmap=colours, vmin=-reach * is_signed, vmax=reach)
    ax.set_xticks(range(len(text)), text, rotation=90, **_style.literal(8))
    ax.set_yticks(range(len(text)), text, **_style.literal(8))
    ax.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, shrink=0.5, label="MI, bits (negative: exclusive)" if is_signed else "MI, bits")
    return _style.finish(ax, show)
