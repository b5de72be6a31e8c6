"""What the tools share: from an AnnData and masks to the engine's input, and from its result back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._adapters.expression.modalities import Modalities, from_container
from .._adapters.expression.presence import feature_types, in_memory, per_gene_threshold
from .._matrix.matrix import require_data, take
from .._network.options import Preparation
from .._results.slots import Slots, writable
from .._scan.options import Selection
from .._stats import strata
from .._utils.arrays import Array
from .._utils.messages import listing, warn
from .._utils.names import make_unique, positions_of

if TYPE_CHECKING:
    from anndata import AnnData

    from .._utils.types import Labels, Mask


@dataclass(frozen=True)
class Destination:
    """The AnnData and the key under which a tool stores its result, checked before any work."""

    adata: AnnData
    key: str
    copy: bool

    def __post_init__(self) -> None:
        if not hasattr(self.adata, "varp"):
            raise TypeError(f"This takes an AnnData, not {type(self.adata).__name__}. For a matrix, leave out 'tl.'.")
        if not isinstance(self.key, str) or not self.key or "/" in self.key:
            raise ValueError(f"`key_added` must be a name without '/', which files could not store, not {self.key!r}.")

    def store(self, slots: Slots) -> AnnData | None:
        adata = writable(self.adata, self.copy)
        slots.store(adata, self.key)
        return adata if self.copy else None


class Masked:
    """An AnnData's packed values under its masks.

    ``whole`` has all genes and ``matrix`` those of ``mask_var``. Both have the cells of ``mask_obs``.
    """

    def __init__(
        self,
        adata: AnnData,
        presence: Modalities,
        *,
        mask_obs: Mask | None,
        mask_var: Mask | None,
        gene_symbols: str | None = None,
    ) -> None:
        self._gene_symbols = gene_symbols
        self._obs, var = in_memory(adata.obs), in_memory(adata.var)
        self._threshold = None if hasattr(adata, "mod") else presence.only_presence().threshold
        cells, genes = _mask(mask_obs, self._obs, "mask_obs"), _mask(mask_var, var, "mask_var")
        if genes is None and not hasattr(adata, "mod") and len(types := feature_types(var)) > 1:
            warn(
                f"The features are of several types, which are all used: {listing(types)}. "
                f'Choose as in mask_var=adata.var["feature_types"] == "{types[0]}".'
            )
        masks = {name: mask for name, mask in (("mask_obs", mask_obs), ("mask_var", mask_var)) if mask is not None}
        self.masks = {name: mask if isinstance(mask, str) else "(array)" for name, mask in masks.items()}
        self.whole, self.cells, offered = from_container(adata, presence, cells)
        if offered is not None:
            genes = offered if genes is None else genes & offered
        self.matrix, self.genes = self.whole, None if genes is None else np.flatnonzero(genes)
        if self.genes is not None:
            require_data(self.whole.shape[0], len(self.genes))
            self.matrix = take(self.whole, features=self.genes)
            self.matrix.var = self.matrix.var.set_axis(
                np.array(make_unique(self.whole.var.index.tolist()), object)[self.genes]
            )

    def labels(self, given: Labels) -> Labels:
        """The names of columns as they are, or else the labels of the cells of the mask."""
        if self.cells is None or strata.column_names(given, self.whole.obs) is not None:
            return given
        return strata.aligned_labels(given, self._obs)[self.cells].array

    def preparation(self, given: Preparation) -> Preparation:
        return given if given.condition_on is None else replace(given, condition_on=self.labels(given.condition_on))

    def selection(self, given: Selection) -> Selection:
        """With any query as positions among the genes of the mask."""
        if given.query is None or (self.genes is None and self._gene_symbols is None):
            return given
        names = self.whole.var.index
        query = positions_of(given.query, self.whole.var, "query", self._gene_symbols)
        if self.genes is None:
            return replace(given, query=query)
        if len(outside := np.setdiff1d(query, self.genes)):
            raise ValueError(f"`query` has genes outside `mask_var`: {listing(names[outside])}. Add them to the mask.")
        return replace(given, query=np.searchsorted(self.genes, query))

    def noted_in(self, slots: Slots) -> Slots:
        """The slots, with the masks and any thresholds per gene added."""
        slots.uns["params"].update(self.masks)
        if (thresholds := per_gene_threshold(self._threshold, self.whole.var)) is not None:
            slots.var["threshold"] = thresholds
        return slots


def _mask(mask: Mask | None, table: pd.DataFrame, name: str) -> Array | None:
    if mask is None:
        return None
    if isinstance(mask, str):
        if mask not in table.columns:
            flags = [column for column in table.columns if table[column].dtype.kind == "b"]
            raise KeyError(
                f"`{name}` names the column {mask!r}, but the boolean columns of {name[-3:]} are {listing(flags)}."
            )
        mask = table[mask]
    elif isinstance(mask, pd.Series) and mask.index.is_unique and table.index.isin(mask.index).all():
        mask = mask.reindex(table.index)
    values = np.asarray(mask)
    values = np.array(values.tolist()) if values.dtype == object else values
    if values.dtype != bool or values.shape != (len(table),):
        raise ValueError(
            f"`{name}` must hold {len(table):,} booleans, but has the shape {values.shape} and type {values.dtype}."
        )
    return values
