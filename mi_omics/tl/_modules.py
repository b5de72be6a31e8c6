"""Modules of co-occurring genes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._network.network import load_network
from .._results.slots import load_names, result_key, store_modules, writable
from .._utils.docstrings import documented

if TYPE_CHECKING:
    from anndata import AnnData

    from .._utils.types import Seed


@documented
def modules(
    adata: AnnData,
    *,
    resolution: float = 1.0,
    min_size: int = 3,
    rng: Seed = 0,
    fdr: float | None = 0.05,
    key: str | None = None,
    key_added: str = "mi_module",
    copy: bool = False,
) -> AnnData | None:
    """Cluster genes with the Leiden algorithm on the network's significant positive edges, weighted by MI.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.network` has run.
    resolution
        Higher values give more and smaller modules.
    min_size
        Genes in smaller groups get no module.
    rng
        A seed, or a NumPy generator.
    fdr
        Use the edges with a q-value of at most this. ``None`` uses all, significant or not.
    key
        Which network, if there are several.
    key_added
        The name of the slots that are written.
    copy
        Return a changed copy, and leave ``adata`` as it is.

    Returns
    -------
    ``None``, or the copy. Sets:

    ``adata.var[key_added]``
        Categorical: ``"0"`` for the largest module and so on, NaN for a gene in none.
        :func:`mi_omics.get.modules` sums them up, and :func:`mi_omics.tl.score_modules` scores the cells.
    ``adata.uns[key_added]``
        The parameters and versions.

    Examples
    --------
    {example network}
    >>> mio.tl.modules(adata)
    >>> module = adata.var["mi_module"]
    >>> module["CD79A"] == module["MS4A1"]
    True
    """
    from .._network.modules import leiden_modules

    key = result_key(adata, key, needs_edges=True)
    network = load_network(adata, key)
    found, parameters = leiden_modules(network, resolution, min_size, rng, fdr)
    found = found[network.nodes.index.get_indexer(load_names(adata, key)["node"])]
    adata = writable(adata, copy)
    store_modules(adata, key, key_added, found, parameters)
    return adata if copy else None
