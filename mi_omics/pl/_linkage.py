"""MI along the genome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._adapters.variants.regions import parse_regions
from .._matrix import genome
from .._matrix.matrix import feature_table, take
from .._network.summary import mi_name
from .._options import Engine, Options
from .._pipeline.job import Job
from .._stats.strata import Strata
from .._utils import resources
from .._utils.arrays import Array
from .._utils.docstrings import documented
from .._utils.messages import listing
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network

_FEWEST_VARIANTS, _MOST_VARIANTS = 30, 5000
_COMMON = 0.286  # the entropy of a variant in 5% of the samples
_NEAR_BINS = 3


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
    """
    result = Result(data, key)
    if not {"chrom", "pos"} <= set(result.nodes.columns):
        raise ValueError("A linkage plot needs variants, or features with the columns 'chrom' and 'pos' in var.")
    with resources.limited():
        given = result.network._matrix
        whole = given if given is not None and "pos" in given.var and result.can_score_pairs else None
        variants = result.nodes if whole is None else whole.var.assign(entropy=feature_table(whole)["entropy"].array)
        chrom, rows = _in_view(variants, region)
        entropy, pos, n_inside = variants["entropy"].to_numpy()[rows], variants["pos"].to_numpy(float), len(rows)
        n_drawn = np.clip(np.count_nonzero(entropy >= _COMMON), _FEWEST_VARIANTS, _MOST_VARIANTS)
        rows = rows[np.argsort(-entropy, kind="stable")[:n_drawn]]
        rows = rows[np.argsort(pos[rows], kind="stable")]
        if whole is not None:
            options = Options(min_overlap=result.parameters.get("min_overlap"))
            strata = None if result.strata is None else Strata(result.strata, {})
            job = Job(take(whole, features=rows), options, Engine(), strata)
            mi, note = job.full_matrix(), "all pairs of"
            np.fill_diagonal(mi, 0)  # or a lone variant would look like a block
        else:
            mi, note = np.full((len(rows), len(rows)), np.nan, np.float32), "only the kept pairs (grey: others) of"
            i, j = (pd.Index(rows).get_indexer(end) for end in (result.source, result.target))
            inside = (i >= 0) & (j >= 0)
            mi[i[inside], j[inside]] = mi[j[inside], i[inside]] = result.edges["mi"].to_numpy()[inside]
    pos = pos[rows]
    reach = min(result.parameters.get("max_distance") or np.inf, max(np.ptp(pos), 1))
    bounds, cells = _binned(pos, mi, int(np.clip(40 * np.ptp(pos) / reach, 150, 1200)))

    ax = _style.axes(ax, figsize or (9, 4.5))
    a, b = np.meshgrid(bounds, bounds, indexing="ij")
    colours = matplotlib.colormaps["magma_r"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh((a + b) / 2e6, (b - a) / 1e3, cells, cmap=colours, vmin=0, rasterized=True)
    ax.set_xlabel(f"Midpoint on chromosome {chrom}, Mb", **_style.literal(10))
    ax.set(ylabel="Distance, kb", ylim=(0, reach / 1e3))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.spines[["top", "right"]].set_visible(False)
    ax.figure.colorbar(mesh, ax=ax, label="bits, the most in each cell")
    count = f"{len(rows):,}" if len(rows) == n_inside else f"the {len(rows):,} commonest of {n_inside:,}"
    gaps = "; grey: no variant near" if whole is not None and np.isnan(cells).any() else ""
    gaps += "" if result.significant.any() else "; no edge is significant"
    _style.title(ax, f"{mi_name(result.parameters)} along chromosome {chrom}", f"{note} {count} variants{gaps}")
    return _style.finish(ax, show, save)


def _in_view(variants: pd.DataFrame, region: str | None) -> tuple[str, Array]:
    """The chromosome, and the rows of the region's variants that vary."""
    naming = genome.Naming.among(map(str, variants["chrom"].unique()))
    chrom, pos = genome.chromosomes(variants, naming), variants["pos"].to_numpy(float)
    usable = (variants["entropy"].to_numpy() > 0) & (chrom.codes >= 0) & np.isfinite(pos)
    if not usable.any():
        raise ValueError("There is nothing to plot: no feature that varies has a known position.")
    region = region or chrom.categories[np.bincount(chrom.codes[usable]).argmax()]
    chosen = parse_regions(region)[0]
    rows = np.flatnonzero(usable & (chrom == naming.key(chosen.chrom)) & (pos >= chosen.start) & (pos <= chosen.end))
    if len(rows) < 2:
        raise ValueError(
            f"There is nothing to plot: no pair lies within {region}. There are {listing(chrom.categories)}."
        )
    return chosen.chrom, rows


def _binned(pos: Array, mi: Array, n_bins: int) -> tuple[Array, Array]:
    """The bounds of equal bins, and the most MI between any two. An empty bin shows its neighbour, if one is near."""
    bounds = np.linspace(pos[0], pos[-1] + 1, n_bins + 1)
    filled, starts = np.unique(np.searchsorted(bounds, pos, "right") - 1, return_index=True)
    most = np.fmax.reduceat(np.fmax.reduceat(mi, starts, axis=0), starts, axis=1)
    away = np.abs(np.subtract.outer(np.arange(n_bins), filled))
    cells, is_gap = most[np.ix_(away.argmin(axis=1), away.argmin(axis=1))], away.min(axis=1) > _NEAR_BINS
    cells[is_gap] = cells[:, is_gap] = np.nan
    return bounds, cells
