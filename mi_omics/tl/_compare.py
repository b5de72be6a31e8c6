"""The pairs of genes whose link differs between two groups of cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _pipeline
from .._adapters.expression.modalities import Modalities
from .._matrix.matrix import take
from .._options import DEFAULT_FDR, DEFAULT_TOP_K, Engine, Options, gathered
from .._presets import takes_preset
from .._results.slots import network_slots
from .._stats.traits import read_groups
from .._utils import resources
from .._utils.docstrings import documented
from ._request import Destination, Masked

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from anndata import AnnData
    from distributed import Client

    from .._utils.types import BackendName, Features, Labels, Mask, Preset, RankBy, Threshold


@takes_preset
@documented
def compare(
    adata: AnnData,
    groupby: str,
    *,
    preset: Preset | None = None,
    min_count: int | None = None,
    min_freq: float | None = None,
    groups: str | Sequence[str] | None = None,
    reference: str | None = None,
    layer: str | Mapping[str, str] | None = None,
    use_raw: bool | None = None,
    threshold: Threshold | Mapping[str, Threshold] | None = None,
    normalize: bool = False,
    modality: str | Sequence[str] | None = None,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    gene_symbols: str | None = None,
    key_added: str = "mi_compare",
    copy: bool = False,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    fdr: float = DEFAULT_FDR,
    top_k: int | None = DEFAULT_TOP_K,
    min_mi: float | None = None,
    query: Features | None = None,
    min_distance: int | None = None,
    max_distance: int | None = None,
    collapse: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    backend: BackendName = "auto",
    device: str | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
    client: Client | None = None,
) -> AnnData | None:
    """Find the pairs of genes whose association differs between two groups of cells.

    Set ``condition_on=["depth", cell type, donor]``, or groups of the same biology will differ. With several
    donors in each group, set ``replicates=donor`` too, or a link that one donor alone has can be significant.

    Parameters
    ----------
    adata
        Cells x genes: in memory, backed or lazy. Or a MuData.
    groupby
        The column of ``obs`` that holds the groups. Cells without one are left out.
    groups
        The group of interest, or that and the reference. Of two, by default the later category.
    {preset}
    {comparison}
    {presence}
    {anndata}
    {lookup}
    {engine}

    Returns
    -------
    ``None``, or the copy. Sets the slots of :func:`mi_omics.tl.network`, under ``key_added``.

    Examples
    --------
    {example cells}
    >>> mio.tl.compare(adata, "bulk_labels", groups="Dendritic", reference="CD14+ Monocyte", condition_on="depth")
    >>> mio.get.edges(adata)[["source", "target", "change"]].head(1).values.tolist()
    [['TXN', 'CD79B', 'reversed']]
    """
    presence = gathered(Modalities, locals())
    destination = Destination(adata, key_added, copy)
    options = gathered(Options, locals(), fdr=1.0 if fdr is None else fdr)
    engine = gathered(Engine, locals())
    with resources.limited(n_jobs, max_memory, client):
        masked = Masked(adata, presence, mask_obs=mask_obs, mask_var=mask_var, gene_symbols=gene_symbols)
        classes = read_groups(masked.labels(groupby), masked.matrix.obs, *_two_names(groups, reference))
        network = _pipeline.network(masked.matrix, masked.options(options), engine, masked.genes, classes)
        compared = classes.codes >= 0
        cells = np.ones(adata.shape[0], bool) if masked.cells is None else masked.cells.copy()
        cells[np.flatnonzero(cells)] = compared
        matrix = masked.matrix if compared.all() else take(masked.matrix, samples=np.flatnonzero(compared))
        return destination.store(masked.noted_in(network_slots(network, matrix, cells)))


def _two_names(groups: str | Sequence[str] | None, reference: str | None) -> tuple[str | None, str | None]:
    named = [] if groups is None else np.atleast_1d(np.asarray(groups, object)).tolist()
    if reference is None and len(named) == 2:
        return named[0], named[1]
    if len(others := [name for name in named if name != reference or len(named) == 1]) > 1:
        raise ValueError(
            "A comparison is of two groups. Name one in `groups` and one as `reference`, and run it for each."
        )
    return others[0] if others else None, reference
