"""The HDF5 files of Cell Ranger: a group for each genome until version 2, and since then one group, ``matrix``."""

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..._utils.arrays import Array
from ..._utils.messages import listing


def read_ten_x_hdf5(file: h5py.File, genome: str | None) -> anndata.AnnData:
    """With the columns that Scanpy gives them."""
    groups = [name for name in file if isinstance(file[name], h5py.Group) and "barcodes" in file[name]]
    if not groups:
        raise ValueError(f"{file.filename} is an HDF5 file, but neither an .h5ad nor a 10x feature-barcode matrix.")
    if groups != ["matrix"]:
        _check_genome(file, genome, groups)
    group = file[genome if genome in groups else groups[0]]
    try:
        indices, starts, shape = (_whole(group[name]) for name in ("indices", "indptr", "shape"))
        X = sp.csr_matrix((group["data"][...].astype(np.float32), indices, starts), shape=tuple(shape[::-1]))
        X.check_format()
        obs, var = pd.DataFrame(index=_column(group["barcodes"])), _features(group)
    except KeyError as error:
        raise ValueError(f"{file.filename} is not a whole 10x matrix: {error.args[0]}. Copy it again.") from None
    if "filtered_barcodes" in group:
        obs["filtered_barcodes"] = group["filtered_barcodes"][...].astype(bool)
    adata = anndata.AnnData(X, obs=obs, var=var)
    if genome is None or genome in groups:
        return adata
    _check_genome(file, genome, var["genome"].unique().tolist() if "genome" in var else [])
    return adata[:, (var["genome"] == genome).to_numpy()].copy()


def _check_genome(file: h5py.File, genome: str | None, offered: list[str]) -> None:
    if genome not in offered and (genome or len(offered) > 1):
        raise ValueError(f"{file.filename} holds the genomes {listing(offered)}. Choose one with `genome`.")


def _features(group: h5py.Group) -> pd.DataFrame:
    if "features" not in group:
        return pd.DataFrame({"gene_ids": _column(group["genes"])}, index=_column(group["gene_names"]))
    features = group["features"]
    ids = {"gene_id": "gene_ids", "id": "probe_ids"} if "gene_id" in features else {"id": "gene_ids"}
    headings = ids | {"feature_type": "feature_types"}
    for name, member in features.items():
        if isinstance(member, h5py.Dataset) and name not in ("name", "_all_tag_keys"):
            headings.setdefault(name, name)
    columns = {heading: _column(features[name]) for name, heading in headings.items()}
    return pd.DataFrame(columns, index=_column(features["name"]))


def _whole(dataset: h5py.Dataset) -> Array:
    """R writes every number as a float."""
    return dataset[...] if dataset.dtype.kind in "iu" else dataset[...].astype(np.int64)


def _column(dataset: h5py.Dataset) -> Array:
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr("utf-8")[...]
    return dataset[...] if dataset.dtype == bool else dataset[...].astype(str)
