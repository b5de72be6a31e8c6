"""What the tools share: from an AnnData and masks to the engine's input, and from its result back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._adapters.expression.modalities import Modalities, from_container
from .._adapters.expression.presence import feature_types, in_memory, per_gene_threshold
from .._matrix.matrix import with_remarks
from .._options import Options
from .._results.slots import Slots, writable
from .._stats import strata
from .._utils.arrays import Array
from .._utils.messages import listing, remarks, warn
from .._utils.names import positions_of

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

    ``matrix`` has all genes, in the ``cells`` of ``mask_obs``. ``genes`` has the positions of those to analyse.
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
        masks = {name: mask for name, mask in (("mask_obs", mask_obs), ("mask_var", mask_var)) if mask is not None}
        self.masks = {name: mask if isinstance(mask, str) else "(array)" for name, mask in masks.items()}
        with remarks() as said:
            if genes is None and not hasattr(adata, "mod") and len(types := feature_types(var)) > 1:
                warn(
                    f"The features are of several types, which are all used: {listing(types)}. "
                    f'Choose as in mask_var=adata.var["feature_types"] == "{types[0]}".'
                )
            matrix, self.cells, offered = from_container(adata, presence, cells)
        self.matrix = with_remarks(matrix, said)
        if offered is not None:
            genes = offered if genes is None else genes & offered
        self.genes = None if genes is None else np.flatnonzero(genes)

    def labels(self, given: Labels) -> Labels:
        """The names of columns as they are, or else the labels of the cells of the mask."""
        if self.cells is None or strata.column_names(given, self.matrix.obs) is not None:
            return given
        return strata.aligned_labels(given, self._obs)[self.cells].array

    def options(self, given: Options) -> Options:
        """With labels for the cells of the mask, and any query as positions."""
        if given.condition_on is not None:
            given = replace(given, condition_on=self.labels(given.condition_on))
        if given.replicates is not None:
            given = replace(given, replicates=self.labels(given.replicates))
        if given.query is not None:
            given = replace(given, query=positions_of(given.query, self.matrix.var, "query", self._gene_symbols))
        return given

    def noted_in(self, slots: Slots) -> Slots:
        """The slots, with the masks and any thresholds per gene added."""
        slots.uns["params"].update(self.masks)
        if (thresholds := per_gene_threshold(self._threshold, self.matrix.var)) is not None:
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
