"""Preprocessing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._adapters.expression.presence import Presence, from_anndata
from ._matrix.matrix import sparse_values
from ._options import gathered
from ._results.slots import writable
from ._utils.docstrings import documented

if TYPE_CHECKING:
    from anndata import AnnData

    from ._utils.types import Threshold

__all__ = ["binarize"]


@documented
def binarize(
    adata: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool | None = None,
    threshold: Threshold | None = None,
    normalize: bool = False,
    key_added: str = "binary",
    copy: bool = False,
) -> AnnData | None:
    """Store which genes are present in which cells. The tools do this themselves, so it is optional.

    Parameters
    ----------
    adata
        Cells x genes.
    {presence}
    key_added
        The name of the new layer.
    copy
        Return a changed copy, and leave ``adata`` as it is.

    Returns
    -------
    ``None``, or the copy. Sets ``adata.layers[key_added]``, a float32 CSR matrix of 0, 1 and NaN (missing).

    Examples
    --------
    {example cells}
    >>> mio.pp.binarize(adata, threshold="mean")
    >>> sorted(set(adata.layers["binary"].toarray().ravel().tolist()))
    [0.0, 1.0]
    """
    present = sparse_values(from_anndata(adata, gathered(Presence, locals())))
    adata = writable(adata, copy)
    adata.layers[key_added] = present
    return adata if copy else None
