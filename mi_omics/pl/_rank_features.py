"""The features that say most about a trait, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .. import get
from .._io.outputs import PathLike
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
    """Draw the MI of the best features with a trait, coloured by direction and faint where not significant.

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
    """
    check_whole("n", n, least=1)
    table = data if isinstance(data, pd.DataFrame) else get.ranking(data, key=key, gene_symbols=gene_symbols)
    if table.empty:
        raise ValueError("There is nothing to plot: no feature was kept.")
    trait, n_classes = table.attrs.get("params", {}).get("trait", "the trait"), table["class"].nunique()
    by_class = table.attrs.get("params", {}).get("each_class") or table["feature"].duplicated().any()
    shown = table.groupby("class", sort=False).head(max(n // n_classes, 1)) if by_class else table.iloc[:n]
    rows = np.arange(len(shown)) + 0.6 * pd.factorize(shown["class"])[0] * by_class
    is_significant = (shown["qvalue"] <= 0.05).to_numpy()
    ax = _style.axes(ax, figsize or (6.5, 1.6 + 0.2 * (rows[-1] + 1)))
    bars = zip(shown["phi"], is_significant, strict=True)
    ax.barh(rows, shown["mi"], color=[(_style.sign_colour(phi), 1 if sure else _style.FAINT) for phi, sure in bars])
    ax.set_yticks(rows, shortened(shown["feature"]), **_style.literal(9))
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    if n_classes > 1:
        classes = ax.secondary_yaxis("right")
        classes.set_yticks(rows, shortened(shown["class"]), color="#555555", **_style.literal(8))
        classes.tick_params(length=0)
        classes.spines["right"].set_visible(False)
    ax.set_xlabel("MI, bits")
    where = f" = {table['class'].iloc[0]}" if n_classes == 1 else ""
    ax.set_title(f"Features that go with {trait}{where}", pad=22, **_style.literal(11))
    ax.spines[["top", "right"]].set_visible(False)
    keys = [
        Patch(color=colour, label=label)
        for colour, (direction, label) in zip((_style.POSITIVE, _style.NEGATIVE), _DIRECTIONS.items(), strict=True)
        if (shown["direction"] == direction).any()
    ]
    keys += [] if is_significant.all() else [Patch(color=_style.UNSIGNED, alpha=_style.FAINT, label="q > 0.05")]
    ax.legend(handles=keys, frameon=False, ncols=3, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    return _style.finish(ax, show, save)
