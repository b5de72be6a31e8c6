"""Expression in text files: the Matrix Market triple of 10x Genomics, and tables of counts as GEO has them."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..._io.delimited import Cells
from ..._io.sources import opened
from ..._utils.messages import listing, note
from ..detection import ten_x_files
from ..matrix_market import read_matrix_market


def read_ten_x(path: Path, charset: str | None) -> anndata.AnnData:
    """The matrix that is named, or the one in a folder."""
    if path.is_dir():
        matrices = list(ten_x_files(path, "matrix.mtx").values())
        if len(matrices) > 1:
            raise ValueError(f"{path} holds several samples. Give one of {listing(matrices)}.")
        if not matrices:
            raise ValueError(f"{path} is neither a Zarr store nor a 10x folder: it has no matrix.mtx.")
        path = matrices[0]
    barcodes, features = _companion(path, "barcodes.tsv"), _companion(path, "features.tsv", "genes.tsv")
    X = read_matrix_market(path, charset).T.tocsr()
    cells, genes = _rows(barcodes, X.shape[0], charset), _rows(features, X.shape[1], charset)
    var = pd.DataFrame(
        {"gene_ids": [row[0] for row in genes]}, index=[row[1] if len(row) > 1 else row[0] for row in genes]
    )
    if all(len(row) > 2 for row in genes):
        var["feature_types"] = [row[2] for row in genes]
    return anndata.AnnData(X, obs=pd.DataFrame(index=[row[0] for row in cells]), var=var)


def _companion(matrix: Path, *names: str) -> Path:
    """The file with the matrix's own prefix, or else with the longest part of it, or else the only one."""
    found = ten_x_files(matrix.parent, *names)
    if prefixes := [prefix for prefix in found if matrix.name.startswith(prefix)]:
        return found[max(prefixes, key=len)]
    if len(found) != 1:
        raise ValueError(
            f"{matrix} needs its {names[0]} beside it, with the same prefix. There are {listing(found.values())}."
        )
    (only,) = found.values()
    note("%s is read with %s.", matrix, only.name)
    return only


def _rows(path: Path, expected: int, charset: str | None) -> list[list[str]]:
    with opened(path) as source:
        rows = [row.cells[: row.filled] for row in Cells(source, charset=charset)]
    if len(rows) != expected:
        raise ValueError(f"{path} has {len(rows):,} rows, but the matrix needs {expected:,}. One of them is truncated.")
    return rows


def read_count_table(path: Path, transpose: bool | None, charset: str | None) -> anndata.AnnData:
    """Genes x cells, unless the header or the names say otherwise."""
    from ..._io.workbooks import FIRST_SHEET
    from ..tables.batches import open_table
    from ..tables.grids import number_grid
    from ..tables.layout import Choices, find_layout
    from ..tables.table import report_layout

    with opened(path) as source:
        table = open_table(source, delimiter=None, charset=charset, sheet=FIRST_SHEET)
        layout = find_layout(table, Choices(transpose=transpose, long=False), usual=True)
        grid = number_grid(table, layout)
    if layout.names is None:
        raise ValueError(f"{path} has no column of names. Put those of its genes or cells first.")
    report_layout(source, "a table", grid, layout.features_in_rows)
    adata = anndata.AnnData(sp.csr_matrix(grid.values, dtype=np.float32), obs=grid.rows, var=grid.columns)
    return adata.T if layout.features_in_rows else adata
