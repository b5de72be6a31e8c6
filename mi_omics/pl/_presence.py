"""Which samples have which features: an oncoplot, for tumours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._matrix.bits import MISSING
from .._matrix.matrix import BinaryMatrix, bits_of, mutations_of
from .._utils.arrays import Array
from .._utils.docstrings import documented
from .._utils.messages import listing
from .._utils.names import shortened
from . import _style
from ._result import Result

if TYPE_CHECKING:
    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._network.network import Network
    from .._utils.types import Features

_ABSENT, _MISSING = "#f2f2f2", "#e6b450"
_SEVERAL = "several mutations"
_CLASS_COLOURS = "#33a02c #1f78b4 #e31a1c #6a3d9a #ff7f00 #a6cee3 #fb9a99 #b15928 #cab2d6".split()
_MOST_COLUMNS, _MOST_GROUPS = 4000, 40


@documented
def presence(
    data: AnnData | Network,
    names: Features | None = None,
    *,
    module: str | int | None = None,
    groupby: str | None = None,
    n: int = 20,
    key: str | None = None,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool = True,
    figsize: tuple[float, float] | None = None,
    save: PathLike | None = None,
) -> Axes | None:
    """Draw a row for each feature and a column for each sample. For tumours, this is an oncoplot.

    The commonest feature is on top, and samples are sorted by what they have from the top down. That order gives
    even independent features a staircase, so go by the edges' tests. Identical features share a row.
    A network from :func:`mi_omics.read_maf` shows each mutation's class.

    Parameters
    ----------
    {plotted}
    names
        The features to draw.
    module
        Draw the best connected features of this module.
    groupby
        A column of ``obs`` by which the samples are grouped.
    n
        Without ``names``: how many to take from the module, or else from the strongest significant edges.
        Of tumours, the most often mutated genes are drawn.
    {figure}

    Examples
    --------
    {example network}
    >>> mio.pl.presence(adata, ["CD3D", "CD79A", "LYZ"], groupby="bulk_labels")
    """
    result = Result(data, key, gene_symbols)
    if names is None and module is None and result.is_of_tumours:
        names = result.commonest(n)
    elif names is None and module is None and result.edges.empty:
        names = np.argsort(-result.nodes["entropy"].to_numpy(), kind="stable")[:n]
    features, labels = result.named_or_best(names, n, module)
    if (matrix := result.matrix(features)) is None:
        raise ValueError("The data has changed since this result was computed. Run the tool again, and then plot.")
    codes = bits_of(matrix).to_codes()
    shares = (codes > 0).sum(axis=1) / np.maximum((codes != MISSING).sum(axis=1), 1)
    rows, groups = np.argsort(-shares, kind="stable"), _groups(matrix.obs, groupby)
    columns = np.lexsort([*-codes[rows[::-1]], groups.codes])
    columns = columns[:: -(-len(columns) // _MOST_COLUMNS)]

    shown, kinds = _by_class(matrix, codes) or _by_state(matrix, codes)
    kinds = {"absent": _ABSENT, **kinds, "missing": _MISSING}
    palette = matplotlib.colors.to_rgba_array(list(kinds.values()))
    text = [labels[row] for row in rows]
    ax = _style.axes(ax, figsize or (9 + 0.07 * max(map(len, text)), 1.6 + 0.22 * len(rows) + bool(groupby)))
    for y, values in enumerate(shown[np.ix_(rows, columns)]):  # an image each, so that smoothing never mixes rows
        colours = palette[np.where(values == MISSING, -1, values)]
        ax.imshow(colours[None], aspect="auto", extent=(0, matrix.shape[0], y + 0.43, y - 0.43))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ticks = (f"{label}  {share:4.0%}" for label, share in zip(text, shares[rows], strict=True))
    ax.set_yticks(range(len(rows)), list(ticks), **_style.literal(9))
    ax.tick_params(axis="y", length=0)
    ax.spines[:].set_visible(False)
    if groupby is None:
        ax.set_xlabel("Samples")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        _mark_groups(ax, groups)
    if not (codes == MISSING).any():
        del kinds["missing"]
    _style.key(ax, [Patch(color=colour, label=kind) for kind, colour in kinds.items()])
    feature, sample = ("gene", "tumour") if result.is_of_tumours else ("feature", "sample")
    what = f"{len(rows)} {feature}s" + ("" if module is None else f" of module {module}")
    _style.title(ax, f"{what} in {matrix.shape[0]:,} {sample}s", result.verdict(features))
    return _style.finish(ax, show, save)


def _by_state(matrix: BinaryMatrix, codes: Array) -> tuple[Array, dict[str, Any]]:
    """What to show in each cell, and the name and colour of each such number above 0."""
    shades = matplotlib.colormaps["Blues"](np.linspace(1, 0.45, matrix.n_states - 1)[::-1])
    names = ["present"] if len(shades) == 1 else [f"state {k + 1}" for k in range(len(shades))]
    return codes, dict(zip(names, shades, strict=True))


def _by_class(matrix: BinaryMatrix, codes: Array) -> tuple[Array, dict[str, Any]] | None:
    """As ``_by_state``, with the class of each mutation, if those of all mutated cells are known."""
    mutations = mutations_of(matrix)
    if mutations is None:
        return None
    mutations = mutations[mutations["gene"].isin(matrix.var.index)].astype(str)
    cells = mutations.groupby(["gene", "tumour"])["kind"]
    kinds = cells.first().replace("", "mutated").where(cells.size() == 1, _SEVERAL)
    genes, tumours = np.nonzero(codes > 0)
    kinds = kinds.reindex(pd.MultiIndex.from_arrays([matrix.var.index[genes], matrix.obs.index[tumours]]))
    if kinds.isna().any():  # they were renamed since
        return None
    commonest = kinds[kinds != _SEVERAL].value_counts().index
    colours = dict(zip(commonest, _CLASS_COLOURS, strict=False)) | {"other": "#999999", _SEVERAL: "#222222"}
    kinds = kinds.where(kinds.isin(list(colours)), "other")
    colours = {kind: colour for kind, colour in colours.items() if (kinds == kind).any()}
    shown = codes.copy()
    shown[genes, tumours] = 1 + pd.Index(list(colours)).get_indexer(kinds)
    return shown, colours


def _groups(obs: pd.DataFrame, groupby: str | None) -> pd.Categorical:
    if groupby is None:
        return pd.Categorical(np.zeros(len(obs)))
    if groupby not in obs.columns:
        raise KeyError(f"`groupby` names the column {groupby!r}, but there are {listing(obs.columns, 20)}.")
    groups = pd.Categorical(obs[groupby]).remove_unused_categories()
    if len(groups.categories) > _MOST_GROUPS:
        raise ValueError(f"{groupby!r} has {len(groups.categories):,} values, too many to draw. Bin or merge them.")
    return groups


def _mark_groups(ax: Axes, groups: pd.Categorical) -> None:
    sizes: Array = np.bincount(groups.codes + 1)
    names, sizes = np.array(["no value", *map(str, groups.categories)])[sizes > 0], sizes[sizes > 0]
    ends = np.cumsum(sizes)
    for end in ends[:-1]:
        ax.axvline(end, color="#888888", linewidth=0.8)
    ax.set_xticks(ends - sizes / 2, shortened(names.tolist()), rotation=90, **_style.literal(8))
