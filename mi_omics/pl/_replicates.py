"""One pair's effect in each donor, family or subject."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._matrix.matrix import bits_of
from .._stats.margins import Margins
from .._stats.strata import sorted_by_stratum
from .._stats.testing.replicates import ByReplicate
from .._utils import resources
from .._utils.docstrings import documented
from .._utils.names import position_of, shortened
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network

_MOST_NAMED = 60
_GROUP_COLOURS = "#999999", "#1b7837"


@documented
def replicates(
    data: AnnData | Network,
    source: str,
    target: str,
    *,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw how strongly two features go together in each replicate, to see whether a link is general or one donor's.

    The effect is the excess of shared samples over its variance, which is near the log odds ratio unless that is large.
    Lines span 1.96 standard errors. With more than two states, it is of being present at all.

    Parameters
    ----------
    {plotted}
    source, target
        The two features. They need not have an edge.
    {figure}

    Examples
    --------
    These cells have no donors, so the example deals them out to ten:

    {example cells}
    >>> adata.obs["donor"] = [f"d{k % 10}" for k in range(adata.n_obs)]
    >>> mio.tl.network(adata, condition_on="depth", replicates="donor", fdr=0.05)
    >>> mio.pl.replicates(adata, "CD3D", "CD3E")
    """
    result = Result(data, key, gene_symbols)
    if "replicates" not in result.parameters:
        raise ValueError("This result has no replicates. Compute it with `replicates` set to the column of donors.")
    pair = np.array([position_of(name, result.nodes, gene_symbols) for name in (source, target)])
    table = _effects(result, pair).dropna().sort_values(["group", "effect"], ignore_index=True)
    if table.empty:
        raise ValueError(f"There is nothing to plot: {source!r} and {target!r} cannot be measured in any replicate.")

    are_named, is_comparison = len(table) <= _MOST_NAMED, "compare" in result.parameters
    ax = _style.axes(ax, figsize or (6.5, 1.7 + 0.2 * min(len(table), 25 + _MOST_NAMED * are_named)))
    ax.axvline(0, color="#bbbbbb", linewidth=0.8)
    for group, own in table.groupby("group"):
        colours = _GROUP_COLOURS[group] if is_comparison else [_style.sign_colour(effect) for effect in own["effect"]]
        label = result.parameters[("reference", "group")[group]] if is_comparison else None
        ax.scatter(own["effect"], own.index, 18 if are_named else 4, colours, label=label)
        if are_named:
            ax.hlines(own.index, own["effect"] - own["margin"], own["effect"] + own["margin"], colours, linewidth=1)
    if is_comparison:
        _style.key(ax, ax.get_legend_handles_labels()[0])
    named = table["replicate"] if are_named else table["replicate"][:0]
    ax.set_yticks(named.index, shortened(named), **_style.literal(8))
    ax.set_ylabel(result.parameters["replicates"], **_style.literal(10))
    ax.set_xlabel("Log odds ratio, roughly: below 0 exclusive, above 0 together")
    ax.spines[["top", "right"]].set_visible(False)
    edge = result.edges[(result.source == pair.min()) & (result.target == pair.max())]
    found = "no edge of the network"
    for row in edge.itertuples():
        found = f"{row.n_agreeing:,} of {row.n_replicates:,} replicates agree; q = {row.qvalue:.1g}"
    _style.title(ax, " & ".join(shortened(result.names[pair])), found)
    return _style.finish(ax, show, save)


def _effects(result: Result, pair: np.ndarray) -> pd.DataFrame:
    """A row for each replicate, or in a comparison for each replicate in each group."""
    matrix, labels = result.matrix(pair), result.network._replicates
    if matrix is None or labels is None:
        raise ValueError("The data has changed since this result was computed. Run the tool again, and then plot.")
    n_labels, codes = len(labels.categories), labels.codes.astype(np.int64)
    if "compare" in result.parameters:
        codes = codes + n_labels * (result.network._strata >= result.parameters["n_reference_strata"])
    with resources.limited():
        margins = Margins(*sorted_by_stratum(bits_of(matrix), result.strata))
        codes = codes if result.strata is None else codes[np.argsort(result.strata, kind="stable")]
        *_, sums = ByReplicate(margins, codes, 2 * n_labels, True).sums(np.array([0]), np.array([1]))
    columns = {"effect": sums.effects(sums.variance)[0], "margin": 1.96 / np.sqrt(sums.variance[0].clip(1e-300))}
    return pd.DataFrame({"replicate": np.tile(labels.categories, 2), "group": np.repeat([0, 1], n_labels), **columns})
