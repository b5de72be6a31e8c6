"""The values behind a stored result, read again from the AnnData."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._adapters.expression.modalities import Modalities, from_container
from .._adapters.expression.presence import PER_GENE, in_memory
from .._matrix.matrix import BinaryMatrix, feature_table
from .._results.slots import load_names, load_parameters
from .._utils.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

    from .._network.network import Network


def read_again(adata: AnnData, key: str, cells: Array | None = None) -> tuple[BinaryMatrix, Array | None]:
    """All features, read as they were for the result and under its names, and a mask of the cells if not all."""
    parameters = load_parameters(adata, key)
    if ("use_raw" in parameters or hasattr(adata, "mod")) and not adata.uns[key].get("X_holds_states"):
        per_gene = parameters["threshold"] == PER_GENE
        presence = Modalities(
            modality=parameters.get("modality") if hasattr(adata, "mod") else None,
            layer=parameters.get("layer"),
            use_raw=parameters.get("use_raw") or None,  # .X may have been scaled since
            threshold=np.asarray(adata.var[f"{key}_threshold"]) if per_gene else parameters["threshold"],
            n_bins=parameters.get("n_bins"),
            normalize=bool(parameters.get("normalize")),
        )
        matrix, cells, _ = from_container(adata, presence, cells)
    else:
        obs, var = in_memory(adata.obs), in_memory(adata.var)
        matrix, cells = BinaryMatrix(adata.X, obs=obs, var=var, categorical=parameters["n_states"] > 2), None
    matrix.var = matrix.var.set_axis(pd.Index(load_names(adata, key)["name"].tolist()))
    return matrix, cells


def has_other_values(adata: AnnData, key: str, matrix: BinaryMatrix) -> bool:
    """Whether a feature's count has moved by more than the cells that came or went can explain."""
    moved = feature_table(matrix)["count"].to_numpy() - np.asarray(adata.var[f"{key}_count"])
    added = matrix.shape[0] - adata.uns[key]["params"]["n_samples"]
    return bool(((moved < min(added, 0)) | (moved > max(added, 0))).any())


def with_data(network: Network, adata: AnnData, key: str) -> Network:
    """A stored result with the data behind it, if that is still as it was."""
    strata = np.asarray(adata.obs[f"{key}_stratum"]) if f"{key}_stratum" in adata.obs else None
    try:
        matrix = read_again(adata, key, None if strata is None else strata >= 0)[0]
    except (ValueError, KeyError):
        return network
    if matrix.shape[0] != adata.uns[key]["params"]["n_samples"] or has_other_values(adata, key, matrix):
        return network
    replicates = pd.Categorical(adata.obs[f"{key}_replicate"]).dropna() if f"{key}_replicate" in adata.obs else None
    strata = None if strata is None else strata[strata >= 0]
    return replace(network, _matrix=matrix, _strata=strata, _replicates=replicates)
