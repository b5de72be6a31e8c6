"""MI between all pairs of genes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import _pipeline
from .._adapters.expression.modalities import Modalities
from .._options import Engine, Options, gathered
from .._results.slots import slots_for
from .._utils import resources
from .._utils.docstrings import documented
from ._request import Destination, Masked

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from anndata import AnnData
    from distributed import Client

    from .._utils.types import BackendName, Features, Labels, Mask, Sign, Threshold


@documented
def mutual_info(
    adata: AnnData,
    *,
    layer: str | Mapping[str, str] | None = None,
    use_raw: bool | None = None,
    threshold: Threshold | Mapping[str, Threshold] | None = None,
    normalize: bool = False,
    n_bins: int | None = None,
    modality: str | Sequence[str] | None = None,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    gene_symbols: str | None = None,
    key_added: str = "mutual_info",
    copy: bool = False,
    top_k: int | None = None,
    min_mi: float | None = None,
    query: Features | None = None,
    sign: Sign | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> AnnData | None:
    """Compute the exact mutual information, in bits, between the presence of all pairs of genes.

    Parameters
    ----------
    adata
        Cells x genes: in memory, backed or lazy. Or a MuData.
    {presence}
    {bins}
    {anndata}
    {lookup}
    {selection}
    {engine}

    Returns
    -------
    ``None``, or the copy. Sets:

    ``adata.varp[key_added]``
        The symmetric float32 matrix. With ``mask_var`` or any option that selects pairs, a CSR matrix
        without a diagonal.
    ``adata.uns[key_added]``
        The parameters and versions.
    ``adata.var[key_added + "_count"]``, ``adata.var[key_added + "_entropy"]``
        The cells in which each gene is present, and its entropy.

    Examples
    --------
    >>> import anndata, numpy as np
    >>> adata = anndata.AnnData(np.array([[3.0, 1], [5, 2], [0, 0], [0, 0]]))
    >>> mutual_info(adata)
    >>> float(adata.varp["mutual_info"][0, 1])
    1.0
    """
    presence = gathered(Modalities, locals())
    destination = Destination(adata, key_added, copy)
    options = gathered(Options, locals())
    engine = gathered(Engine, locals())
    with resources.limited(n_jobs, max_memory, client):
        masked = Masked(adata, presence, mask_obs=mask_obs, mask_var=mask_var, gene_symbols=gene_symbols)
        values, job = _pipeline.mutual_info(masked.matrix, masked.options(options), engine, masked.genes)
        strata = None if job.strata is None else job.strata.numbers
        return destination.store(
            masked.noted_in(slots_for(values, job.parameters(), masked.matrix, masked.cells, strata))
        )
