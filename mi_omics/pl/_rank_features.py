"""The features that say most about a trait, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .. import get
from .._io.outputs import PathLike
from .._network.summary import are_significant, by_evidence, level_of
from .._utils.checks import check_whole
from .._utils.docstrings import documented
from .._utils.names import shortened
from . import _style

if TYPE_CHECKING:
    from anndata import AnnData

_DIRECTIONS = {"positive": "more often present", "negative": "less often present"}


@documented
def rank_features(
    data: AnnData | pd.DataFrame,
    n: int = 30,
    *,
    key: str = "mi_ranking",
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw the features with the best evidence of a link to a trait: the smallest p-values.

    Bars are coloured by direction, and faint where not significant. Each has its MI beside it.

    Parameters
    ----------
    data
        The table of :func:`mi_omics.rank_features`, or an AnnData on which :func:`mi_omics.tl.rank_features` has run.
    n
        About how many bars to draw. With ``each_class``, the classes share them.
    key
        Which ranking of an AnnData.
    gene_symbols
        A column of ``var`` by which genes are shown, in place of ``var_names``.
    {figure}

    Examples
    --------
    {example cells}
    >>> mio.tl.rank_features(adata, "bulk_labels", each_class=True, condition_on="depth")
    >>> mio.pl.rank_features(adata)
    """
    check_whole("n", n, least=1)
    table = data if isinstance(data, pd.DataFrame) else get.ranking(data, key=key, gene_symbols=gene_symbols)
    if table.empty:
        raise ValueError("There is nothing to plot: no feature was kept.")
    parameters = table.attrs.get("params", {})
    trait, n_classes = parameters.get("trait", "the trait"), table["class"].nunique()
    by_class = parameters.get("each_class") or table["feature"].duplicated().any()
    shown = by_evidence(table)
    if by_class:
        per_class = shown.groupby("class").head(max(n // n_classes, 1))
        shown = pd.concat([per_class[per_class["class"] == name] for name in table["class"].unique()])
    else:
        shown = shown.head(n)
    rows = np.arange(len(shown)) + 0.6 * pd.factorize(shown["class"])[0] * by_class
    is_significant = are_significant(shown, parameters)
    ax = _style.axes(ax, figsize or (6.5, 1.9 + 0.2 * (rows[-1] + 1)))
    colours = map(_style.sign_colour, shown["phi"])
    opacities = np.where(is_significant, 1, _style.FAINT)
    bars = ax.barh(rows, shown["neg_log10_pvalue"], color=list(zip(colours, opacities, strict=True)))
    ax.bar_label(bars, [f"{mi:.2g} bits" for mi in shown["mi"]], padding=3, fontsize=7, color="#555555")
    ax.set_xlim(0, 1.2 * max(shown["neg_log10_pvalue"].max(), 2))
    ax.set_yticks(rows, shortened(shown["feature"]), **_style.literal(9))
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    if n_classes > 1:
        classes = ax.secondary_yaxis("right")
        classes.set_yticks(rows, shortened(shown["class"]), color="#555555", **_style.literal(8))
        classes.tick_params(length=0)
        classes.spines["right"].set_visible(False)
    ax.set_xlabel("Evidence: -log10 of the p-value")
    where = f" = {table['class'].iloc[0]}" if n_classes == 1 else ""
    n_found = table["feature"][are_significant(table, parameters)].nunique()
    verdict = f"{f'{n_found:,}' if n_found else 'no'} feature{'s are' if n_found > 1 else ' is'} significant"
    _style.title(ax, f"Features against {trait}{where}", f"{verdict} at q ≤ {level_of(parameters):g}")
    ax.spines[["top", "right"]].set_visible(False)
    keys = [
        Patch(color=colour, label=label)
        for colour, (direction, label) in zip((_style.POSITIVE, _style.NEGATIVE), _DIRECTIONS.items(), strict=True)
        if (shown["direction"] == direction).any()
    ]
    keys += [] if is_significant.all() else [Patch(color=_style.UNSIGNED, alpha=_style.FAINT, label="not significant")]
    ax.legend(
        handles=keys, frameon=False, ncols=3, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.5
    )
    return _style.finish(ax, show, save)
