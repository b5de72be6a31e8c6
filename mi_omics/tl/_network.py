"""A tested co-occurrence network of genes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import _pipeline
from .._adapters.expression.modalities import Modalities
from .._options import DEFAULT_TOP_K, Engine, Options, gathered
from .._presets import takes_preset
from .._results.slots import network_slots
from .._utils import resources
from .._utils.docstrings import documented
from ._request import Destination, Masked

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from anndata import AnnData
    from distributed import Client

    from .._io.outputs import PathLike
    from .._utils.types import BackendName, Features, Labels, Mask, Preset, Pruning, RankBy, Sign, Threshold


@takes_preset
@documented
def network(
    adata: AnnData,
    *,
    preset: Preset | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    layer: str | Mapping[str, str] | None = None,
    use_raw: bool | None = None,
    threshold: Threshold | Mapping[str, Threshold] | None = None,
    normalize: bool = False,
    n_bins: int | None = None,
    modality: str | Sequence[str] | None = None,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    gene_symbols: str | None = None,
    key_added: str = "mi_network",
    copy: bool = False,
    top_k: int | None = DEFAULT_TOP_K,
    min_mi: float | None = None,
    query: Features | None = None,
    sign: Sign | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    tree: PathLike | None = None,
    collapse: bool = False,
    min_overlap: int | None = None,
    fdr: float | None = None,
    prune: Pruning | None = None,
    prune_tolerance: float = 0.0,
    clr: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> AnnData | None:
    """Link each gene to its best partners, and test every link exactly.

    For single cells, set ``preset="cells"``. With no options, any two genes are linked by the deep cells.

    Parameters
    ----------
    adata
        Cells x genes: in memory, backed or lazy. Or a MuData.
    {presence}
    {bins}
    {anndata}
    {lookup}
    {preset}
    {selection}
    {refinement}
    {engine}

    Returns
    -------
    ``None``, or the copy. Sets:

    ``adata.varp[key_added]``
        The edges' MI, as a symmetric CSR matrix.
    ``adata.uns[key_added]``
        The edge table, which :func:`mi_omics.get.edges` reads, and the parameters and versions.
    ``adata.var[key_added + "_count"]``, ``adata.var[key_added + "_entropy"]``
        The cells in which each gene is present, and its entropy.
    ``adata.var[key_added + "_node"]``
        With ``collapse``, each gene's node.

    Examples
    --------
    Raw counts need only ``preset="cells"``. These values are normalised already:

    {example network}
    >>> mio.get.partners(adata, "CD3D", 2).index.tolist()
    ['IL32', 'CD3E']
    """
    presence = gathered(Modalities, locals())
    destination = Destination(adata, key_added, copy)
    options = gathered(Options, locals())
    engine = gathered(Engine, locals())
    with resources.limited(n_jobs, max_memory, client):
        masked = Masked(adata, presence, mask_obs=mask_obs, mask_var=mask_var, gene_symbols=gene_symbols)
        network = _pipeline.network(masked.matrix, masked.options(options), engine, masked.genes)
        return destination.store(masked.noted_in(network_slots(network, masked.matrix, masked.cells)))
