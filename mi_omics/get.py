"""Read results out of an AnnData. Nothing here changes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._matrix.blocks import is_sparse
from ._network.network import Network, load_network
from ._results.slots import load_nodes, result_key
from ._utils.checks import check_whole
from ._utils.names import positions_of

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from ._utils.types import Sparse

__all__ = ["edges", "graph", "partners"]


def edges(adata: AnnData | Network, *, key: str | None = None) -> pd.DataFrame:
    """The network's edge table, strongest first, between the genes that ``adata`` still has.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    key
        Which network, if there are several.
    """
    return load_network(adata, key).edges.copy()


def graph(adata: AnnData | Network, *, key: str | None = None) -> nx.Graph:
    """The network as a networkx graph, with ``var`` and the edge table as attributes.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    key
        Which network, if there are several.
    """
    return load_network(adata, key).to_networkx()


def partners(adata: AnnData | Network, name: str, n: int | None = 10, *, key: str | None = None) -> pd.DataFrame:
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

    Returns
    -------
    One row per partner, indexed by its name, with ``mi``. A network adds its other columns,
    with ``name`` as the source.
    """
    check_whole("n", n, least=1)
    if not isinstance(adata, Network):
        key = result_key(adata, key, needs_edges=False)
        if "edges" not in adata.uns[key]:
            return _from_matrix(adata, key, name).iloc[:n]
    network = load_network(adata, key)
    name = network.nodes.index[positions_of(name, network.nodes, "name")[0]]
    found = network.edges[(network.edges["source"] == name) | (network.edges["target"] == name)].iloc[:n].copy()
    swapped = (found["target"] == name).to_numpy()
    if "n10" in found:
        found.loc[swapped, ["n10", "n01"]] = found.loc[swapped, ["n01", "n10"]].to_numpy()
    names = pd.Index(np.where(swapped, found["source"], found["target"]), name="partner")
    return found.drop(columns=["source", "target"]).set_axis(names)


def _from_matrix(adata: AnnData, key: str, name: str) -> pd.DataFrame:
    nodes = load_nodes(adata, key)
    position = positions_of(name, nodes, "name")[0]
    row: Sparse = adata.varp[key][[position]]
    scores = np.array(row.toarray() if is_sparse(row) else row).ravel()
    scores[position] = 0
    best = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
    return pd.DataFrame({"mi": scores[best]}, index=nodes.index[best].rename("partner"))
