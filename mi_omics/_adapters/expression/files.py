"""Expression files: AnnData and MuData in HDF5 or Zarr, whose matrices stay on disk, and the files that are loaded."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import anndata
import h5py
import numpy as np
import pandas as pd

from ..._io.delimited import matching
from ..._io.outputs import PathLike
from ..._io.sources import existing, extension
from ..._matrix.blocks import Sliceable
from ..._matrix.matrix import BinaryMatrix, bits_of, changed, take
from ..._utils.messages import listing, warn
from ..._utils.names import labels_of, make_unique
from ..detection import is_zarr
from ..foreign import refuse_foreign
from .count_table import read_count_table
from .matrix_folder import read_matrix_folder
from .modalities import Modalities, from_modalities
from .presence import feature_types, from_anndata
from .ten_x import read_ten_x_hdf5

if TYPE_CHECKING:
    import zarr

_HDF5_EXTENSIONS = (".h5ad", ".h5", ".h5mu")


@dataclass(frozen=True, kw_only=True)
class ExpressionFile:
    """A path, and the options that say how to open it and which features to take."""

    path: PathLike
    genome: str | None = None
    transpose: bool | None = None
    feature_type: Sequence[str] | None = None
    gene_symbols: str | None = None
    min_genes: int | None = None
    charset: str | None = None

    def read(self, modalities: Modalities, limits: Mapping[str, Any]) -> BinaryMatrix:
        """``limits`` are the arguments of ``BinaryMatrix.filter``."""
        with _store(path := self._located()) as root, _quiet():
            if root is not None and "mod" in root:
                groups = cast(h5py.Group, root["mod"])
                parts = {name: cast(anndata.AnnData, _on_disk(groups[name], path)) for name in groups}
                matrix, _ = from_modalities(
                    parts, anndata.io.read_elem(root["obs"]), modalities, None, self.gene_symbols
                )
            else:
                presence = modalities.only_presence()
                adata = self._load(path) if root is None else cast(anndata.AnnData, _on_disk(root, path))
                matrix = from_anndata(adata, presence)
                if self.gene_symbols is not None and "gene_ids" not in matrix.var:
                    matrix.var["gene_ids"] = matrix.var.index
                if limits or self.feature_type or self.gene_symbols:  # by these names they are found again in the file
                    matrix.var = matrix.var.set_axis(self._names(matrix.var))
        matrix = self._of_type(matrix)
        if self.min_genes:
            cells = np.flatnonzero(bits_of(matrix).depth() >= self.min_genes)
            left_out = {"cells with too few genes": matrix.shape[0] - len(cells)}
            matrix = changed(take(matrix, samples=cells), left_out=left_out, reader={"min_genes": self.min_genes})
        return matrix.filter(**limits) if limits else matrix

    def copy_as_h5ad(self, matrix: BinaryMatrix) -> anndata.AnnData | Path | None:
        """All that the input holds of the matrix's features, or a file to copy. Of a MuData, nothing."""
        with _store(path := self._located()) as root, _quiet():
            if root is not None and "mod" in root:
                return None
            genes = anndata.io.read_elem(root["var"]) if isinstance(root, h5py.File) else None
            if isinstance(genes, pd.DataFrame) and len(genes) == matrix.shape[1]:
                return path
            adata = self._load(path)
            if adata.n_vars == matrix.shape[1]:
                return adata
            return adata[:, self._names(adata.var).get_indexer(matrix.var.index)].copy()

    def _located(self) -> Path:
        """Of a SpatialData store, its one table."""
        refuse_foreign(self.path)
        path = existing(self.path)
        if not is_zarr(path) or (path / "obs").exists():
            return path
        tables = [table for table in sorted(path.glob("table*/*")) if is_zarr(table)]
        if len(tables) > 1:
            raise ValueError(f"{path} holds several tables. Give one of {listing(tables)}.")
        return tables[0] if tables else path

    def _names(self, var: pd.DataFrame) -> pd.Index:
        return pd.Index(make_unique(labels_of(var, self.gene_symbols).astype(str)))

    def _of_type(self, matrix: BinaryMatrix) -> BinaryMatrix:
        bits, var, types = bits_of(matrix), matrix.var, feature_types(matrix.var)
        if self.feature_type:
            if unknown := [name for name in self.feature_type if not matching(name, types)]:
                fix = f"Choose `feature_type` from {listing(types)}." if types else "Leave out `feature_type`."
                raise ValueError(f"{self.path} has no features of the type {listing(unknown)}. {fix}")
            keep = var["feature_types"].isin([types[matching(name, types)[0]] for name in self.feature_type])
            bits, var = bits.take_features(np.flatnonzero(keep)), var[keep]
        elif len(types) > 1 and "modality" not in var:
            warn(
                f"The features are of several types, which are all read: {listing(types)}. Choose with `feature_type`."
            )
        left_out = {"features of other types": matrix.shape[1] - len(var)}
        reader = {"feature_type": self.feature_type, "gene_symbols": self.gene_symbols}
        return changed(matrix, bits=bits, var=var, left_out=left_out, reader=reader)

    def _load(self, path: Path) -> anndata.AnnData:
        if is_zarr(path):
            return anndata.read_zarr(path)
        if path.is_dir() or extension(path) == ".mtx":
            return read_matrix_folder(path, self.charset)
        return _load_hdf5(path, self.genome) if _is_hdf5(path) else read_count_table(path, self.transpose, self.charset)


def _is_hdf5(path: Path) -> bool:
    return path.is_file() and (extension(path) in _HDF5_EXTENSIONS or h5py.is_hdf5(path))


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
    """The root group of an AnnData or MuData store whose elements can be read one by one, or else None."""
    if is_zarr(path):
        import zarr

        yield zarr.open_group(str(path.resolve()), mode="r")
    elif not _is_hdf5(path):
        yield None
    else:
        with _hdf5(path) as file:
            yield file if file.attrs.get("encoding-type") in ("anndata", "MuData") else None


def _hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not h5py.is_hdf5(path):
            raise ValueError(f"{path} is not an .h5ad or 10x .h5 file. If it is a compressed one, unpack it.") from None
        raise ValueError(f"{path} is truncated, damaged or open for writing. HDF5 says: {error}") from None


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


def _load_hdf5(path: Path, genome: str | None) -> anndata.AnnData:
    with _hdf5(path) as file:
        if "obs" not in file:
            return read_ten_x_hdf5(file, genome)
    return anndata.read_h5ad(path)
