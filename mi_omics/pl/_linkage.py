"""MI along the genome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from .._adapters.variants.regions import parse_regions
from .._network.linkage import linkage_of
from .._network.summary import mi_name
from .._utils.docstrings import documented
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network


@documented
def linkage(
    data: AnnData | Network,
    region: str | None = None,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw each pair of variants at its midpoint and its distance, so that linked blocks are triangles.

    All pairs in view are computed from the data, whichever the result kept. Variants in under 5% of the samples
    have little MI with any other and would look like gaps, so they are left out, as are all but the 5,000 commonest.

    Parameters
    ----------
    {plotted}
    region
        Such as ``"chr2"`` or ``"chr2:1000-2000"``. By default, the chromosome with the most variants.
    {figure}

    Examples
    --------
    {example variants}
    >>> mio.pl.linkage(network, "2:100000-300000")
    """
    result = Result(data, key)
    if region:
        chosen = parse_regions(region)[0]
        chrom, bounds, cells, reach, note = linkage_of(result, chosen.chrom, chosen.start, chosen.end)
    else:
        chrom, bounds, cells, reach, note = linkage_of(result)

    ax = _style.axes(ax, figsize or (9, 4.5))
    a, b = np.meshgrid(bounds, bounds, indexing="ij")
    colours = matplotlib.colormaps["magma_r"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh((a + b) / 2e6, (b - a) / 1e3, cells, cmap=colours, vmin=0, rasterized=True)
    ax.set_xlabel(f"Midpoint on chromosome {chrom}, Mb", **_style.literal(10))
    ax.set(ylabel="Distance, kb", ylim=(0, reach / 1e3))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.colorbar(mesh, ax=ax, label="bits, the most in each cell")
    _style.title(ax, f"{mi_name(result.parameters)} along chromosome {chrom}", note)
    return _style.finish(ax, show, save)
