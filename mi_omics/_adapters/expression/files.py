"""Expression files: AnnData in HDF5 or Zarr, whose matrices stay on disk, and the output of 10x Cell Ranger."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, cast

import anndata
import h5py
import pandas as pd

from ..._io.delimited import Cells
from ..._io.outputs import PathLike
from ..._io.sources import existing, extension, opened
from ..._matrix.blocks import Sliceable
from ..._matrix.matrix import BinaryMatrix
from ..._utils.messages import listing
from ..detection import is_zarr, ten_x_file
from ..matrix_market import read_matrix_market
from .presence import Presence, from_anndata

if TYPE_CHECKING:
    import zarr


def read_expression(path: PathLike, presence: Presence, genome: str | None = None) -> BinaryMatrix:
    with _open(_located(path), genome) as adata:
        return from_anndata(adata, presence)


def _located(path: PathLike) -> Path:
    file = existing(path)
    return file.parent if extension(file) == ".mtx" else file


@contextmanager
def _quiet() -> Iterator[None]:
    """Old formats and repeated names are fine here, and nothing that the user could act on."""
    with warnings.catch_warnings():
        for category in (FutureWarning, DeprecationWarning, PendingDeprecationWarning):
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", ".*names are not unique")
        yield


@contextmanager
def _store(path: Path) -> Iterator[h5py.Group | zarr.Group | None]:
    """The root group of an AnnData store whose elements can be read one by one, or else None."""
    if is_zarr(path):
        import zarr

        yield zarr.open_group(str(path), mode="r")
    elif path.is_dir():
        yield None
    else:
        with _hdf5(path) as file:
            yield file if file.attrs.get("encoding-type") == "anndata" else None


def _hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not h5py.is_hdf5(path):
            raise ValueError(f"{path} is not an .h5ad or 10x .h5 file. If it is a compressed one, unpack it.") from None
        raise ValueError(f"{path} is truncated, damaged or open for writing. HDF5 says: {error}") from None


@contextmanager
def _open(path: Path, genome: str | None) -> Iterator[anndata.AnnData]:
    with _store(path) as root:
        with _quiet():
            adata = _load(path, genome) if root is None else cast(anndata.AnnData, _on_disk(root, path))
        yield adata


def _on_disk(root: h5py.Group, path: Path) -> SimpleNamespace:
    """The parts of an AnnData that we read. anndata's backed mode would load the layers."""

    def matrix(element: h5py.Group | h5py.Dataset | None) -> Sliceable:
        if element is None or element.attrs.get("encoding-type") == "null":
            return None
        return element if hasattr(element, "shape") else anndata.io.sparse_dataset(element)

    if "obs" not in root or "var" not in root:
        raise ValueError(f"{path} is not an AnnData store: it has no obs and var.")
    raw = None
    if "raw" in root and not hasattr(root["raw"], "shape") and "X" in root["raw"]:
        raw = SimpleNamespace(X=matrix(root["raw/X"]), var=anndata.io.read_elem(root["raw/var"]))
    return SimpleNamespace(
        X=matrix(root.get("X")),
        layers={name: matrix(root["layers"][name]) for name in root.get("layers", ())},
        obs=anndata.io.read_elem(root["obs"]),
        var=anndata.io.read_elem(root["var"]),
        raw=raw,
    )


def _load(path: Path, genome: str | None) -> anndata.AnnData:
    if is_zarr(path):
        return anndata.read_zarr(path)
    if path.is_dir():
        return _ten_x_folder(path)
    with _hdf5(path) as file:
        groups = [name for name in file if isinstance(file[name], h5py.Group) and "barcodes" in file[name]]
        is_anndata = "obs" in file
    if is_anndata:
        return anndata.read_h5ad(path)
    if not groups:
        raise ValueError(f"{path} is an HDF5 file, but neither an .h5ad nor a 10x feature-barcode matrix.")
    if groups != ["matrix"] and genome not in groups and (genome or len(groups) > 1):
        raise ValueError(f"{path} holds the genomes {listing(groups)}. Choose one with `genome`.")
    import scanpy

    readers = getattr(scanpy, "io", scanpy)  # where newer releases keep them
    return readers.read_10x_h5(path, genome=genome, gex_only=False)


def _ten_x_folder(folder: Path) -> anndata.AnnData:
    files = [ten_x_file(folder, *names) for names in (["matrix.mtx"], ["barcodes.tsv"], ["features.tsv", "genes.tsv"])]
    matrix, barcodes, features = files
    if matrix is None or barcodes is None or features is None:
        raise ValueError(
            f"{folder} is neither a Zarr store nor a 10x folder, "
            "which has one matrix.mtx, barcodes.tsv and features.tsv."
        )
    X = read_matrix_market(matrix).T.tocsr()
    cells, genes = _rows(barcodes, X.shape[0]), _rows(features, X.shape[1])
    var = pd.DataFrame(
        {"gene_ids": [row[0] for row in genes]}, index=[row[1] if len(row) > 1 else row[0] for row in genes]
    )
    if all(len(row) > 2 for row in genes):
        var["feature_types"] = [row[2] for row in genes]
    return anndata.AnnData(X, obs=pd.DataFrame(index=[row[0] for row in cells]), var=var)


def _rows(path: Path, expected: int) -> list[list[str]]:
    with opened(path) as source:
        rows = [row.cells[: row.filled] for row in Cells(source)]
    if len(rows) != expected:
        raise ValueError(f"{path} has {len(rows):,} rows, but the matrix needs {expected:,}. One of them is truncated.")
    return rows


def copy_as_h5ad(given: PathLike, genome: str | None, destination: Path) -> None:
    """Write all that an input holds."""
    path = _located(given)
    with _store(path) as root:
        is_current = isinstance(root, h5py.File)
    if is_current:
        shutil.copyfile(path, destination)
    else:
        with _quiet():
            _load(path, genome).write_h5ad(destination)
