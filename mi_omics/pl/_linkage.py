"""MI along the genome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._adapters.variants.regions import parse_regions
from .._matrix import genome
from .._utils.docstrings import documented
from .._utils.messages import listing
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._network.network import Network

_MOST_POINTS = 200_000


@documented
def linkage(
    data: AnnData | Network,
    region: str | None = None,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
) -> Axes | None:
    """Draw each pair of variants at its midpoint and its distance, so that linked blocks are triangles.

    Parameters
    ----------
    {plotted}
    region
        Such as ``"chr2"`` or ``"chr2:1000-2000"``. By default, the chromosome with the most pairs.
    """
    result = Result(data, key)
    if not {"chrom", "pos"} <= set(result.nodes.columns):
        raise ValueError("A linkage plot needs variants, or features with the columns 'chrom' and 'pos' in var.")
    naming = genome.Naming.among(map(str, result.nodes["chrom"].unique()))
    chrom, pos = genome.chromosomes(result.nodes, naming), result.nodes["pos"].to_numpy(float)
    codes, chromosomes = chrom.codes, chrom.categories
    together = (codes[result.source] == codes[result.target]) & (codes[result.source] >= 0)
    if not together.any():
        raise ValueError("There is nothing to plot: no kept pair has known positions on one chromosome.")
    busiest = chromosomes[np.bincount(codes[result.source][together]).argmax()]
    chosen = parse_regions(region or busiest)[0]
    inside = (chrom == naming.key(chosen.chrom)) & (pos >= chosen.start) & (pos <= chosen.end)
    drawn = np.flatnonzero(inside[result.source] & inside[result.target])[:_MOST_POINTS][::-1]  # strongest on top
    if not len(drawn):
        raise ValueError(
            f"There is nothing to plot: no kept pair lies within {region or busiest}. There are {listing(chromosomes)}."
        )
    a, b = pos[result.source[drawn]], pos[result.target[drawn]]
    ax = _style.axes(ax, 9, 4)
    size = float(np.clip(20_000 / len(drawn), 2, 40))
    points = ax.scatter(
        (a + b) / 2e6,
        np.abs(a - b) / 1e3,
        size,
        result.mi[drawn],
        marker="D",
        cmap="magma_r",
        vmin=0,
        linewidths=0,
        rasterized=True,
    )
    ax.set_xlabel(f"Midpoint on chromosome {chosen.chrom}, Mb", **_style.literal(10))
    ax.set_ylabel("Distance, kb")
    ax.set_ylim(bottom=0)
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.colorbar(points, ax=ax, label="MI, bits")
    return _style.finish(ax, show)
