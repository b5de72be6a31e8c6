"""The features that a selector took, with their relevance and redundancy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._io.outputs import PathLike
from .._utils.checks import check_whole
from .._utils.docstrings import documented
from .._utils.names import shortened
from . import _style

if TYPE_CHECKING:
    from collections.abc import Sequence

    from .._selector import MutualInfoSelector


@documented
def selection(
    selector: MutualInfoSelector,
    names: Sequence[str] | None = None,
    n: int = 30,
    *,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw the selected features in the order in which they were taken.

    Parameters
    ----------
    selector
        A fitted :class:`~mi_omics.MutualInfoSelector`.
    names
        The names of all features that it was given, such as a vectorizer's ``get_feature_names_out()``.
    n
        The most features to draw.
    {figure}

    Examples
    --------
    {example cells}
    >>> selector = mio.MutualInfoSelector(k=10).fit(adata.X, adata.obs["bulk_labels"].astype(str))
    >>> mio.pl.selection(selector, adata.var_names)
    """
    check_whole("n", n, least=1)
    by_position = dict(zip(selector.get_support(indices=True), selector.get_feature_names_out(names), strict=True))
    taken = selector.selected_[:n]
    rows = np.arange(len(taken))
    ax = _style.axes(ax, figsize or (6, 1.6 + 0.22 * len(taken)))
    ax.barh(rows, selector.scores_[taken], color="#92c5de", label="with the target")
    ax.plot(selector.redundancy_[:n], rows, "o", color="black", markersize=4, label="with those above, on average")
    ax.set_yticks(rows, shortened(str(by_position[k]) for k in taken), **_style.literal(9))
    ax.set(ylim=(len(taken) - 0.4, -0.6), xlabel="MI, bits")
    ax.set_title("Selected features, in order", pad=22, fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, ncols=2, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    return _style.finish(ax, show, save)
