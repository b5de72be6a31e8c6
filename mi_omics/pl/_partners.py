"""One feature's strongest partners, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .. import get
from .._utils.docstrings import documented
from .._utils.names import position_of
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._network.network import Network


@documented
def partners(
    data: AnnData | Network,
    name: str,
    n: int = 15,
    *,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
) -> Axes | None:
    """Draw the MI of one feature with its strongest partners, coloured by sign.

    Parameters
    ----------
    {plotted}
    name
        The feature.
    n
        The most partners to draw.
    """
    found = get.partners(data, name, n, key=key, gene_symbols=gene_symbols)
    if found.empty:
        raise ValueError(f"There is nothing to plot: no pair with {name!r} was kept.")
    if "phi" not in found:
        result = Result(data, key, gene_symbols)
        features = np.append(position_of(name, result.nodes, gene_symbols), result.labels.get_indexer(found.index))
        found["phi"] = result.all_pairs(features)[1][0, 1:]
    colours = [_style.sign_colour(phi) for phi in found["phi"]]
    ax = _style.axes(ax, 5, 1.2 + 0.22 * len(found))
    ax.barh(range(len(found)), found["mi"], color=colours)
    ax.set_yticks(range(len(found)), _style.labels(found.index), **_style.literal(9))
    ax.set_ylim(len(found) - 0.4, -0.6)
    ax.set_xlabel(f"MI with {name}, bits", **_style.literal(10))
    ax.spines[["top", "right"]].set_visible(False)
    if keys := [Patch(color=colour, label=label) for colour, label in _style.SIGN_NAMES.items() if colour in colours]:
        ax.legend(handles=keys, frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return _style.finish(ax, show)
