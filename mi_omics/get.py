"""Read results out of an AnnData. Nothing here changes it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._adapters.expression.presence import in_memory
from ._matrix.blocks import is_sparse
from ._network import summary as summaries
from ._network.network import Network, load_network
from ._results.slots import (
    load_names,
    load_nodes,
    load_parameters,
    result_key,
    standing_for_nodes,
    warn_if_cells_changed,
)
from ._utils.checks import check_whole
from ._utils.docstrings import documented
from ._utils.names import edge_ends, labels_of, make_unique, position_of

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from ._utils.types import Parameters, Sparse

__all__ = ["edges", "graph", "modules", "network", "partners", "ranking", "summary"]


@documented
def edges(adata: AnnData | Network, *, key: str | None = None, gene_symbols: str | None = None) -> pd.DataFrame:
    """The network's edge table, strongest first, between the genes that ``adata`` still has.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    key
        Which network, if there are several.
    {symbols}

    Examples
    --------
    {example network}
    >>> exclusive = mio.get.edges(adata).query("phi < 0")
    >>> exclusive[["source", "target"]].head(1).values.tolist()
    [['PTPRCAP', 'LYZ']]
    """
    return _labelled(_network(adata, key), gene_symbols).edges.copy()


@documented
def graph(adata: AnnData | Network, *, key: str | None = None, gene_symbols: str | None = None) -> nx.Graph:
    """The network as a networkx graph, with ``var`` and the edge table as attributes.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    key
        Which network, if there are several.
    {symbols}

    Examples
    --------
    {example network}
    >>> mio.get.graph(adata).has_edge("CD3D", "CD3E")
    True
    """
    return _labelled(_network(adata, key), gene_symbols).to_networkx()


@documented
def modules(adata: AnnData | Network, *, key: str | None = None, gene_symbols: str | None = None) -> pd.DataFrame:
    """A row for each module: the largest first, and the loose ones last.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.modules` has run, or a Network with modules.
    key
        Which network, if there are several.
    {symbols}

    Returns
    -------
    Its ``size`` in features, the ``n_edges`` within it and their ``mean_mi``, and its ``hubs``: the eight
    features with the most MI in those edges, which are the positive ones that the modules were found from.
    ``cohesion`` is the share of those edges beyond the fewest that would connect the module. Below 0.1 it
    ``is_loose``: little more than a chain of single edges, which chance can give too.

    Examples
    --------
    {example network}
    >>> mio.tl.modules(adata)
    >>> cohesive = mio.get.modules(adata).query("not is_loose")
    >>> cohesive.columns.tolist()
    ['size', 'n_edges', 'mean_mi', 'hubs', 'cohesion', 'is_loose']
    """
    return summaries.module_table(_labelled(_network(adata, key), gene_symbols))


@documented
def network(adata: AnnData, *, key: str | None = None, gene_symbols: str | None = None) -> Network:
    """The stored network as a :class:`~mi_omics.Network`, which can be written, for example as a report.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    key
        Which network, if there are several.
    {symbols}

    Examples
    --------
    {example network}
    >>> mio.get.network(adata).write("edges.graphml")
    """
    from .tl._stored import with_data

    key = result_key(adata, key, needs_edges=True)
    stored = with_data(_network(adata, key), adata, key)
    labelled = _labelled(stored, gene_symbols)
    if gene_symbols is not None:
        _label_members(labelled, adata, key, gene_symbols)
    return labelled


@documented
def summary(adata: AnnData | Network | pd.DataFrame, *, key: str | None = None, gene_symbols: str | None = None) -> str:
    """How many pairs or ranked features are significant, the strongest of them, and perhaps a next step.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run, a Network, or the table of a ranking.
    key
        Which result, if there are several. ``"mi_ranking"`` is that of :func:`mi_omics.tl.rank_features`.
    {symbols}

    Examples
    --------
    {example network}
    >>> print(mio.get.summary(adata))  # doctest: +ELLIPSIS
    For such data, ...
    Significant at a false discovery rate of 5%: ...
    """
    if isinstance(adata, pd.DataFrame):
        return "\n".join(summaries.ranking_summary(adata))
    if not isinstance(adata, Network) and "ranking" in getattr(adata, "uns", {}).get(key, {}):
        return summary(ranking(adata, key=str(key), gene_symbols=gene_symbols))
    return "\n".join(summaries.summary(_labelled(_network(adata, key), gene_symbols)))


@documented
def partners(
    adata: AnnData | Network, name: str, n: int | None = 10, *, key: str | None = None, gene_symbols: str | None = None
) -> pd.DataFrame:
    """One gene's strongest partners.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` or :func:`mi_omics.tl.mutual_info` has run.
    name
        The gene.
    n
        The most partners to give, or ``None`` for all that were kept.
    key
        Which result. By default the network, or else the MI matrix.
    {symbols}

    Returns
    -------
    One row per partner, indexed by its name, with ``mi``. A network adds its other columns,
    with ``name`` as the source, and the partner's ``rsid`` and ``gene`` if it has them.

    Examples
    --------
    {example network}
    >>> mio.get.partners(adata, "MS4A1", 2).index.tolist()
    ['CD79A', 'BLK']
    """
    check_whole("n", n, least=1)
    if not isinstance(adata, Network):
        key = result_key(adata, key, needs_edges=False)
        if "edges" not in adata.uns[key]:
            warn_if_cells_changed(adata, key)
            return _from_matrix(adata, key, name, gene_symbols).iloc[:n]
    network = _network(adata, key)
    position = position_of(name, network.nodes, gene_symbols)
    network = _labelled(network, gene_symbols)
    name = network.nodes.index[position]
    found = network.edges[(network.edges["source"] == name) | (network.edges["target"] == name)].iloc[:n].copy()
    swapped = (found["target"] == name).to_numpy()
    for column in filter(re.compile(r"(samples_)?n10(_.*)?").fullmatch, found.columns):
        other = column.replace("n10", "n01", 1)
        own, theirs = found[column], found[other]
        found[column], found[other] = np.where(swapped, theirs, own), np.where(swapped, own, theirs)
    of_partner = {f"target_{label}": label for label in ("rsid", "gene") if f"target_{label}" in found}
    for column, label in of_partner.items():
        found[column] = np.where(swapped, found.pop(f"source_{label}"), found[column])
    names = pd.Index(np.where(swapped, found["source"], found["target"]), name="partner")
    return found.drop(columns=["source", "target"]).rename(columns=of_partner).set_axis(names)


@documented
def ranking(adata: AnnData, *, key: str = "mi_ranking", gene_symbols: str | None = None) -> pd.DataFrame:
    """The genes by their MI with a trait, for those that ``adata`` still has.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.rank_features` has run.
    key
        Which ranking, if there are several.
    {symbols}

    Examples
    --------
    {example cells}
    >>> mio.tl.rank_features(adata, "bulk_labels", each_class=True, condition_on="depth")
    >>> markers = mio.get.ranking(adata).query("direction == 'positive' and qvalue <= 0.05")
    >>> markers.groupby("class")["feature"].first()["CD56+ NK"]
    'GZMB'
    """
    if "ranking" not in adata.uns.get(key, {}):
        raise KeyError(f"This AnnData has no ranking under {key!r}. Run mi_omics.tl.rank_features(adata, trait) first.")
    table, var = (in_memory(frame) for frame in (adata.uns[key]["ranking"], adata.var))
    names, parameters = load_names(adata, key), load_parameters(adata, key)
    if f"{key}_name" not in var and _may_be_renamed(table, names["name"], parameters):
        raise ValueError(f"The features were renamed after {key!r} was computed. Run mi_omics.tl.rank_features again.")
    names["label"] = make_unique(labels_of(var, gene_symbols))
    labels = names.iloc[standing_for_nodes(names)].set_index("node")["label"]
    table = table[table["feature"].isin(labels.index)].reset_index(drop=True)
    nodes = table["feature"].astype(str)
    table["feature"] = labels[nodes].array
    if f"{key}_node" in var:
        members = names.groupby("node")["label"]
        table["members"], table["n_members"] = members.agg(";".join)[nodes].array, members.size()[nodes].array
    table.attrs["params"] = parameters
    return table


def _may_be_renamed(ranking: pd.DataFrame, names: pd.Series, parameters: Parameters) -> bool:
    """Up to 0.2, only the table had the names. Where one repeats, a subset does not tell which gene is left."""
    ranked = pd.Series(ranking["feature"].unique()).astype(str)
    is_known = ranked.isin(names)
    if ranked[~is_known].str.extract(r"(.*)-\d+$")[0].isin(ranked[is_known]).any():
        return True
    has_all = not {"mask_var", "collapse", "modality"} & parameters.keys()
    return is_known.sum() < (min(len(names), len(ranked)) if has_all else 1)


def _network(adata: AnnData | Network, key: str | None) -> Network:
    if not isinstance(adata, Network):
        warn_if_cells_changed(adata, result_key(adata, key, needs_edges=True))
    return load_network(adata, key)


def _labelled(network: Network, gene_symbols: str | None) -> Network:
    if gene_symbols is None:
        return network
    names = pd.Index(make_unique(labels_of(network.nodes, gene_symbols)), name="name")
    source, target = (names[end] for end in edge_ends(network))
    return replace(
        network, edges=network.edges.assign(source=source, target=target), nodes=network.nodes.set_axis(names)
    )


def _label_members(network: Network, adata: AnnData, key: str, gene_symbols: str) -> None:
    """Give symbols to the genes behind labelled nodes: in the data, and as the members of collapsed nodes."""
    names = load_names(adata, key)
    standing = standing_for_nodes(names)
    order = np.r_[standing, np.setdiff1d(names.index, standing)]
    others = labels_of(in_memory(adata.var).set_axis(names["name"]), gene_symbols)[order[len(standing) :]]
    names.loc[order, "label"] = make_unique([*network.nodes.index, *others])
    if network._matrix is not None:
        network._matrix.var = network._matrix.var.set_axis(names["label"].tolist())
    if network.parameters.get("collapse"):
        network.nodes["members"] = names.groupby("node")["label"].agg(";".join)[names["node"][standing]].array


def _from_matrix(adata: AnnData, key: str, name: str, gene_symbols: str | None) -> pd.DataFrame:
    nodes = load_nodes(adata, key)
    position = position_of(name, nodes, gene_symbols)
    row: Sparse = adata.varp[key][[position]]
    scores = np.array(row.toarray() if is_sparse(row) else row).ravel()
    scores[position] = 0
    best = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
    names = pd.Index(make_unique(labels_of(nodes, gene_symbols)), name="partner")
    return pd.DataFrame({"mi": scores[best]}, index=names[best])
