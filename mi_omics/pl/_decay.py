"""MI against the distance between variants."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, take
from .._network.sketch import can_score_pairs
from .._network.summary import mi_name
from .._stats.lineage.structure import evenly, is_common
from .._stats.margins import Margins
from .._stats.measures import pair_measures
from .._stats.strata import sorted_by_stratum
from .._utils import resources
from .._utils.arrays import Array
from .._utils.docstrings import documented
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network

_MOST_VARIANTS, _PAIRS = 50_000, 200_000
_BINS_PER_DECADE, _FEWEST_IN_BIN = 6, 20


@documented
def decay(
    data: AnnData | Network,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw how MI falls with the distance between variants, to choose ``min_distance`` or ``max_distance`` by.

    Linkage ends where the curves level off. They are from a seeded sample of pairs of common variants (in 5% to 95%
    of the samples) at all distances, whichever pairs the result kept.

    Parameters
    ----------
    data
        A network of variants, or an AnnData that holds one.
    key
        Which result of an AnnData.
    {figure}

    Examples
    --------
    {example variants}
    >>> mio.pl.decay(network)
    """
    result = Result(data, key)
    matrix = result.network._matrix
    if not {"chrom", "pos"} <= set(result.nodes.columns):
        raise ValueError("This plot needs variants, or features with the columns 'chrom' and 'pos' in var.")
    if matrix is None:
        raise ValueError("The data has changed since this result was computed. Run the tool again, and then plot.")
    with resources.limited():
        pairs = _sampled_pairs(matrix, result.strata)
    near = pairs[pairs["distance"] > 0]
    bins = near.groupby(np.floor(_BINS_PER_DECADE * np.log10(near["distance"])))
    curves = bins.agg(distance=("distance", "median"), mean=("mi", "mean"), n=("mi", "size"))
    curves = curves.assign(high=bins["mi"].quantile(0.95)).query(f"n >= {_FEWEST_IN_BIN}")
    if curves.empty:
        raise ValueError("There is nothing to plot: too few common variants share a chromosome.")

    ax = _style.axes(ax, figsize or (7, 4))
    ax.plot(curves["distance"], curves["high"], color=_style.POSITIVE, label="95% of pairs are below")
    ax.plot(curves["distance"], curves["mean"], color="black", label="mean")
    if len(unlinked := pairs.loc[pairs["distance"].isna(), "mi"]) >= _FEWEST_IN_BIN:
        ax.axhline(unlinked.quantile(0.95), color=_style.POSITIVE, linestyle=":", label="95%, between chromosomes")
    ax.set(xscale="log", xlabel="Distance", ylabel="bits", ylim=(0, None))
    ax.xaxis.set_major_formatter(EngFormatter(unit="b"))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=8)
    measure = mi_name(result.parameters) if can_score_pairs(result.parameters) else "MI"
    _style.title(ax, f"{measure} against distance", f"{len(pairs):,} sampled pairs of common variants")
    return _style.finish(ax, show, save)


def _sampled_pairs(matrix: BinaryMatrix, strata: Array | None) -> pd.DataFrame:
    """Pairs that are from one to all variants apart, evenly on a log scale."""
    by_state, places = bits_of(matrix).state_counts(), genome.places(matrix.var)
    common = np.flatnonzero(is_common(by_state.sum(axis=0) - by_state.max(axis=0), matrix.shape[0]))
    common = common[np.argsort(places[common], kind="stable")]
    if len(common) < 2:
        return pd.DataFrame({"distance": [], "mi": []})
    runs = evenly(np.arange(0, len(common), 100), _MOST_VARIANTS // 100)  # whole runs keep the nearest neighbours
    common = np.concatenate([common[start : start + 100] for start in runs])
    rng = np.random.default_rng(0)
    steps = np.exp(rng.uniform(0, np.log(len(common)), _PAIRS)).astype(np.int64)
    firsts = rng.integers(len(common) - steps)
    i, j = np.divmod(np.unique(firsts * len(common) + firsts + steps), len(common))
    margins = Margins(*sorted_by_stratum(bits_of(take(matrix, features=common)), strata))
    distances = genome.distances(places[common[j]] - places[common[i]])
    return pd.DataFrame({"distance": distances, "mi": pair_measures(margins, i, j)["mi"]})
