"""How much of each module a cell has."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from .._matrix.bits import MISSING
from .._matrix.matrix import bits_of
from .._network.network import load_network
from .._network.summary import module_strengths
from .._results.slots import load_names, record, result_key, writable
from .._utils.checks import check_whole
from .._utils.docstrings import documented
from ._stored import has_other_values, read_again

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData


@documented
def score_modules(
    adata: AnnData,
    *,
    n_modules: int | None = 20,
    n_genes: int | None = 25,
    key: str | None = None,
    key_added: str = "mi_score",
    copy: bool = False,
) -> AnnData | None:
    """Score each cell for each module: the share of the module's best connected genes that are present in it.

    Presence is read as it was for the network. A deep cell has more of any module, so check a score against the depth.

    Parameters
    ----------
    adata
        An AnnData on which :func:`mi_omics.tl.modules` has run.
    n_modules
        Score this many of the largest modules, or all.
    n_genes
        Use this many genes of each, those with the most MI within it, or all.
    key
        Which network, if there are several.
    key_added
        The start of the names of the columns that are written.
    copy
        Return a changed copy, and leave ``adata`` as it is.

    Returns
    -------
    ``None``, or the copy. Sets:

    ``adata.obs[key_added + "_0"]`` and so on
        From 0 to 1, for ``sc.pl.umap(adata, color="mi_score_0")``. Missing values count neither way.
    ``adata.uns[key_added]``
        The parameters, and under ``"genes"`` those behind each column.

    Examples
    --------
    {example network}
    >>> mio.tl.modules(adata)
    >>> mio.tl.score_modules(adata, n_modules=2)
    >>> adata.obs.filter(like="mi_score").columns.tolist()
    ['mi_score_0', 'mi_score_1']
    """
    check_whole("n_modules", n_modules, least=1)
    check_whole("n_genes", n_genes, least=1)
    key = result_key(adata, key, needs_edges=True)
    hubs = module_strengths(load_network(adata, key))
    matrix, cells = read_again(adata, key)
    if has_other_values(adata, key, matrix):
        raise ValueError(
            f"The values have changed since {key!r} was computed. Score the modules before you scale them."
        )
    nodes = load_names(adata, key)["node"].drop_duplicates()
    scores, genes = {}, {}
    for module, own in list(hubs.groupby("module", observed=True))[:n_modules]:
        column = f"{key_added}_{module}"
        genes[column] = own.index[:n_genes].tolist()
        bits = bits_of(matrix).take_features(nodes.index[nodes.isin(genes[column])].to_numpy())
        present, observed = np.zeros((2, matrix.shape[0]))
        for gene in range(bits.n_features):
            codes = bits.to_codes(slice(gene, gene + 1))[0]
            present, observed = present + (codes > 0), observed + (codes != MISSING)
        scores[column] = np.full(adata.shape[0], np.nan)
        scores[column][slice(None) if cells is None else cells] = present / np.where(observed, observed, np.nan)
    adata = writable(adata, copy)
    for stale in set(adata.uns.get(key_added, {}).get("genes", ())).intersection(adata.obs.columns) - set(scores):
        del cast("pd.DataFrame", adata.obs)[stale]
    for column, values in scores.items():
        adata.obs[column] = values
    adata.uns[key_added] = {**record({"key": key}), "genes": genes}
    return adata if copy else None
