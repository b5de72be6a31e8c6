"""One feature's strongest partners, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .. import get
from .._network.network import Network
from .._network.summary import are_significant, mi_name, sign_names
from .._results.slots import load_parameters, result_key
from .._utils.docstrings import documented
from .._utils.names import position_of, shortened
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike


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
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw the MI of one feature with its strongest partners, coloured by sign and faint where not significant.

    Parameters
    ----------
    {plotted}
    name
        The feature.
    n
        The most partners to draw.
    {figure}

    Examples
    --------
    {example network}
    >>> mio.pl.partners(adata, "MS4A1")
    """
    found = get.partners(data, name, n, key=key, gene_symbols=gene_symbols)
    if found.empty:
        raise ValueError(f"There is nothing to plot: no pair with {name!r} was kept.")
    parameters = (
        data.parameters
        if isinstance(data, Network)
        else load_parameters(data, result_key(data, key, needs_edges=False))
    )
    if "phi" not in found:
        result = Result(data, key, gene_symbols)
        own = position_of(name, result.nodes, gene_symbols)
        pairs = result.all_pairs(np.append(own, result.names.get_indexer(found.index))).query("i == 0")
        found["phi"] = pairs.set_index("j")["phi"].reindex(range(1, len(found) + 1)).to_numpy()
    colours, significant = [_style.sign_colour(phi) for phi in found["phi"]], are_significant(found, parameters)
    labels = shortened(found.index)
    ax = _style.axes(ax, figsize or (6 + 0.07 * max(map(len, labels)), 1.4 + 0.22 * len(found)))
    ax.barh(
        range(len(found)), found["mi"], color=list(zip(colours, np.where(significant, 1, _style.FAINT), strict=True))
    )
    ax.set_yticks(range(len(found)), labels, **_style.literal(9))
    ax.set_ylim(len(found) - 0.4, -0.6)
    ax.set_xlabel(f"{mi_name(parameters)}, bits", **_style.literal(10))
    ax.spines[["top", "right"]].set_visible(False)
    signs = zip((_style.POSITIVE, _style.NEGATIVE), sign_names(parameters), strict=True)
    keys = [Patch(color=colour, label=label) for colour, label in signs if colour in colours]
    keys += [] if significant.all() else [Patch(color=_style.UNSIGNED, alpha=_style.FAINT, label="not significant")]
    _style.key(ax, keys)
    _style.title(ax, f"The strongest partners of {shortened([str(name)])[0]}")
    return _style.finish(ax, show, save)
