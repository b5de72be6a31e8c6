"""The genes that go with a trait of the cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._adapters.expression.modalities import Modalities
from .._options import Options, gathered
from .._pipeline import ranking
from .._results.slots import ranking_slots
from .._stats.traits import read_trait
from .._utils import resources
from .._utils.docstrings import documented
from ._request import Destination, Masked

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

    from .._io.outputs import PathLike
    from .._utils.types import Labels, Mask, RankBy, Threshold


@documented
def rank_features(
    adata: AnnData,
    trait: Labels,
    *,
    layer: str | Mapping[str, str] | None = None,
    use_raw: bool | None = None,
    threshold: Threshold | Mapping[str, Threshold] | None = None,
    normalize: bool = False,
    n_bins: int | None = None,
    modality: str | None = None,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    key_added: str = "mi_ranking",
    copy: bool = False,
    each_class: bool = False,
    trait_bins: int | None = None,
    condition_on: Labels | None = None,
    condition_bins: int | None = None,
    tree: PathLike | None = None,
    collapse: bool = False,
    rank_by: RankBy = "mi",
    replicates: Labels | None = None,
    n_jobs: int | None = None,
    max_memory: int | str | None = None,
) -> AnnData | None:
    """Rank every gene by the mutual information of its presence with a trait of the cells, and test it exactly.

    Parameters
    ----------
    adata
        Cells x genes: in memory, backed or lazy. Or a MuData.
    {ranking}
    {presence}
    {bins}
    {anndata}

    Returns
    -------
    ``None``, or the copy. Sets:

    ``adata.uns[key_added]``
        The table, which :func:`mi_omics.get.ranking` reads, and the parameters and versions.
    ``adata.var[key_added + "_name"]``
        Each gene's name in that table, so that it can be subset or renamed later.

    Examples
    --------
    {example cells}
    >>> mio.tl.rank_features(adata, "bulk_labels", each_class=True, condition_on="depth")
    >>> mio.get.ranking(adata).groupby("class")["feature"].first()["CD19+ B"]
    'CD79A'
    """
    presence = gathered(Modalities, locals())
    destination = Destination(adata, key_added, copy)
    options = gathered(Options, locals())
    with resources.limited(n_jobs, max_memory):
        masked = Masked(adata, presence, mask_obs=mask_obs, mask_var=mask_var)
        classes = read_trait(masked.labels(trait), masked.matrix.obs, trait_bins)
        table = ranking.rank_features(masked.matrix, masked.options(options), classes, each_class, masked.genes)
    return destination.store(ranking_slots(table, table.attrs.pop("params") | masked.masks, masked.matrix))
