"""How the links that differ most change from one group to the other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .. import get
from .._io.outputs import PathLike
from .._network.network import Network, load_network
from .._utils.checks import check_whole
from .._utils.docstrings import documented
from .._utils.names import shortened
from . import _style

if TYPE_CHECKING:
    from anndata import AnnData

_COLOURS = {"gained": "#1b7837", "lost": "#762a83", "reversed": "#e08214"}


@documented
def compare(
    data: AnnData | Network,
    n: int = 20,
    *,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw the pairs that differ most between two groups, with their correlation in each.

    Parameters
    ----------
    {plotted}
    n
        The most pairs to draw.
    {figure}

    Examples
    --------
    {example cells}
    >>> mio.tl.compare(adata, "bulk_labels", groups="Dendritic", reference="CD14+ Monocyte", condition_on="depth")
    >>> mio.pl.compare(adata)
    """
    check_whole("n", n, least=1)
    if key is None and not isinstance(data, Network) and "mi_compare" in data.uns:
        key = "mi_compare"
    if "compare" not in (parameters := load_network(data, key).parameters):
        raise ValueError("This is no comparison. Run mi_omics.compare or mi_omics.tl.compare first.")
    edges = get.edges(data, key=key, gene_symbols=gene_symbols)
    if edges.empty:
        raise ValueError("There is nothing to plot: no pair differs between the groups.")
    shown, rows = edges.iloc[:n], np.arange(min(n, len(edges)))
    ax = _style.axes(ax, figsize or (7, 1.9 + 0.24 * len(shown)))
    ax.axvline(0, color="#bbbbbb", linewidth=0.8)
    for change, colour in _COLOURS.items():
        if (own := (shown["change"] == change).to_numpy()).any():
            ax.hlines(rows[own], shown["phi_reference"][own], shown["phi_group"][own], colour, lw=2.5, label=change)
    for side, fill in (("reference", "white"), ("group", "black")):
        ax.plot(
            shown[f"phi_{side}"], rows, "o", color="black", markerfacecolor=fill, ms=5, label=f"in {parameters[side]}"
        )
    pairs = map(" & ".join, zip(shortened(shown["source"]), shortened(shown["target"]), strict=True))
    ax.set_yticks(rows, list(pairs), **_style.literal(9))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel("phi: below 0 exclusive, above 0 together")
    ax.set_title(f"{len(shown):,} of {len(edges):,} pairs that differ by {parameters['compare']}", **_style.literal(11))
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.update(_style.literal(9))
    return _style.finish(ax, show, save)
