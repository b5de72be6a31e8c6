"""An AnnData's expression as states."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._distributed.workers import pack_where_it_lies
from ..._matrix.bits import MAX_STATES, Bits
from ..._matrix.blocks import Sliceable
from ..._matrix.encoders import Features, Thresholds
from ..._matrix.matrix import BinaryMatrix, Meaning, from_bits, require_data, take
from ..._matrix.packing import pack
from ..._utils.arrays import Array
from ..._utils.checks import check_choice, check_whole
from ..._utils.messages import listing, note, warn
from .thresholds import ScaledDataError, normalized, state_thresholds

if TYPE_CHECKING:
    from anndata import AnnData
    from anndata.experimental.backed import Dataset2D

    from ..._utils.types import Threshold

PER_GENE = "per gene"
_TRACE, _LARGEST_Z_SCORE = 0.05, 100
_CHOOSE_A_THRESHOLD = (
    'Choose a `layer` of counts, or say what counts as present, as in `threshold=0` or `threshold="median"`.'
)


@dataclass(frozen=True, kw_only=True)
class Presence:
    """The options that say which values to read, and what counts as present."""

    layer: str | None = None
    use_raw: bool | None = None
    threshold: Threshold | None = None
    n_bins: int | None = None
    normalize: bool = False

    def __post_init__(self) -> None:
        check_whole("n_bins", self.n_bins, least=2, most=MAX_STATES)
        if self.layer is not None and self.use_raw:
            raise ValueError("`layer` and `use_raw` choose different data. Give one of them.")
        if isinstance(self.threshold, str):
            check_choice("threshold", self.threshold, ("mean", "median"))


class _Unscaled(Thresholds):
    """An encoder that looks for negative values while it packs, which spares data on disk a pass."""

    has_traces: bool | None = None
    """Judged by the first values that it sees."""

    def __call__(self, values: Array, features: Features) -> list[Array]:
        if values.dtype.kind in "if" and (least := np.fmin.reduce(values, axis=None, initial=0)) < 0:
            if least < -_LARGEST_Z_SCORE and not np.nan_to_num(values % 1).any():
                raise ValueError(
                    f"The counts include {least:.0f}, which is what a large count becomes in too small a type of "
                    "integer. Export them again as int32 or float32."
                )
            raise ScaledDataError
        if self.has_traces is None:
            some = values.flat[:100_000]
            if len(some := some[some > 0]) >= 100:
                self.has_traces = bool(np.mean(some < _TRACE) > 0.2 and np.mean(some > 0.5) > 0.05)
        return super().__call__(values, features)


def from_anndata(adata: AnnData, presence: Presence, cells: Array | None = None) -> BinaryMatrix:
    """All genes, in the ``cells`` of a boolean mask."""
    obs, var = in_memory(adata.obs), in_memory(adata.var)
    require_data(len(obs) if cells is None else int(cells.sum()), len(var))
    per_gene = per_gene_threshold(presence.threshold, var)
    threshold = presence.threshold if per_gene is None else per_gene
    use_raw = bool(presence.use_raw)
    try:
        bits = _pack(adata, presence, use_raw, threshold, cells)
    except ScaledDataError:
        name = ".raw" if use_raw else ".X" if presence.layer is None else f"Layer {presence.layer!r}"
        scaled = f"{name} has negative values: it is scaled, so 0 no longer means 'not detected'."
        fix = "Choose a `layer` of counts, which `normalize` needs." if presence.normalize else _CHOOSE_A_THRESHOLD
        if presence.layer is not None or presence.use_raw is not None or _raw_genes(adata) is None:
            raise ValueError(f"{scaled} {fix}") from None
        try:
            bits, use_raw = _pack(adata, presence, True, threshold, cells), True
        except ScaledDataError:
            raise ValueError(f"{scaled} So has .raw. {fix}") from None
        warn(f"{scaled} Using .raw instead; set `use_raw=True` to say so yourself.")
    recorded = PER_GENE if isinstance(threshold, np.ndarray) else 0 if threshold is None else threshold
    reader = {"layer": presence.layer, "use_raw": use_raw, "threshold": recorded, "n_bins": presence.n_bins}
    reader["normalize"] = presence.normalize or None
    matrix = from_bits(bits, obs=obs, var=var, reader=reader, meaning=Meaning(are_amounts=True, kind="cells"))
    return matrix if cells is None else take(matrix, samples=np.flatnonzero(cells))


def feature_types(var: pd.DataFrame) -> list[str]:
    """Those of Cell Ranger, such as 'Gene Expression' and 'Antibody Capture'."""
    return list(map(str, var["feature_types"].dropna().unique())) if "feature_types" in var else []


def in_memory(table: pd.DataFrame | Dataset2D) -> pd.DataFrame:
    """A lazy AnnData's obs and var are not DataFrames."""
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def per_gene_threshold(threshold: Threshold | None, var: pd.DataFrame) -> Array | None:
    """None if the threshold is the same for all genes, or a rule. A Series is matched by gene name."""
    if threshold is None or isinstance(threshold, str) or (isinstance(threshold, Real) and threshold == threshold):
        return None
    if isinstance(threshold, pd.Series) and threshold.index.is_unique and threshold.index.isin(var.index).any():
        threshold = threshold.reindex(var.index)
    values = np.asarray(threshold).ravel()
    if values.dtype.kind not in "iuf" or len(values) != len(var) or np.isnan(values).any():
        raise ValueError(
            f"`threshold` must be a number, one for each of the {len(var):,} genes, 'mean' or 'median', without NaN."
        )
    return values


def _raw_genes(adata: AnnData) -> Array | None:
    """Where each gene is in .raw, or None if some are not there."""
    if adata.raw is None:
        return None
    ours, var = in_memory(adata.var).index, in_memory(adata.raw.var)
    if ours.equals(var.index):
        return np.arange(len(ours))
    for theirs in (var.index, *(pd.Index(var[name].astype(str)) for name in ("features", "_index") if name in var)):
        unambiguous = np.flatnonzero(~theirs.duplicated(keep=False))  # Seurat's exports have the names in a column
        if ((found := theirs[unambiguous].get_indexer(ours)) >= 0).all():
            return unambiguous[found]
    return None


def _values(adata: AnnData, layer: str | None, use_raw: bool) -> Sliceable:
    layers = [name for name in adata.layers if name is not None]
    if use_raw:
        if adata.raw is None or _raw_genes(adata) is None:
            problem = (
                "there is no .raw" if adata.raw is None else ".raw lacks some of the genes, or repeats their names"
            )
            raise ValueError(
                f"`use_raw` is set, but {problem}. Leave it out, or choose a `layer`: there are {listing(layers)}."
            )
        return adata.raw.X
    if layer is None:
        if adata.X is None:
            fix = f"Choose a `layer` from {listing(layers)}." if layers else "It has no layers either."
            raise ValueError(f"The data has no .X. {fix}")
        return adata.X
    if layer not in layers:
        raise KeyError(f"There is no layer {layer!r}; the layers are {listing(layers)}. Leave out `layer` to use .X.")
    return adata.layers[layer]


def _pack(adata: AnnData, presence: Presence, use_raw: bool, threshold: Threshold | None, cells: Array | None) -> Bits:
    X = _values(adata, presence.layer, use_raw)
    genes = _raw_genes(adata) if use_raw else None
    if genes is not None and not isinstance(threshold, Real | str | None):
        spread = np.zeros(X.shape[1])
        spread[genes] = threshold
        threshold = spread
    pack_values = pack_where_it_lies
    if presence.normalize:
        X, pack_values = normalized(X), pack  # workers would read the counts themselves
    cuts = state_thresholds(X, cells, 0 if threshold is None else threshold, presence.n_bins or 2)
    encoder = _Unscaled(cuts) if threshold is None else Thresholds(cuts)
    bits = pack_values(X, encoder)
    if isinstance(encoder, _Unscaled) and encoder.has_traces:
        warn(
            f"Many values are traces below {_TRACE}, as in expected or denoised counts, and all count as present. "
            "Set `threshold=0.5` to ask for about one count."
        )
    if genes is not None and len(genes) < X.shape[1]:
        note("Of the %s genes of .raw, only the %s that .X has are read.", f"{X.shape[1]:,}", f"{len(genes):,}")
    return bits if genes is None else bits.take_features(genes)
