"""Tables of counts, as GEO and CosMx have them."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..._io.delimited import fold
from ..._io.sources import opened
from ..._utils.messages import note
from ..._utils.names import warn_of_dates
from ..detection import is_cosmx

_CONTROL_PROBES = r"(NegPrb|Negative|SystemControl|FalseCode)\d"


def read_count_table(path: Path, transpose: bool | None, charset: str | None) -> anndata.AnnData:
    """Genes x cells, unless the header or the names say otherwise."""
    from ..._io.workbooks import FIRST_SHEET
    from ..tables.batches import open_table
    from ..tables.grids import number_grid
    from ..tables.layout import Choices, find_layout
    from ..tables.table import report_layout

    with opened(path) as source:
        table = open_table(source, delimiter=None, charset=charset, sheet=FIRST_SHEET)
        choices = Choices(transpose=transpose, long=False)
        if is_cosmx(table.header):
            labels = [name for name in table.header[:3] if fold(name) in ("fov", "cellid", "cell")]
            choices = Choices(transpose=False, long=False, row_names=False, annotations=labels)
        layout = find_layout(table, choices, usual=True)
        grid = number_grid(table, layout)
    adata = anndata.AnnData(sp.csr_matrix(grid.values, dtype=np.float32), obs=grid.rows, var=grid.columns)
    if is_cosmx(table.header):
        return _cosmx_cells(adata)
    if layout.names is None:
        raise ValueError(f"{path} has no column of names. Put those of its genes or cells first.")
    report_layout(source, "a table", grid, layout.features_in_rows)
    adata = adata.T if layout.features_in_rows else adata
    warn_of_dates(adata.var_names)
    return adata


def _cosmx_cells(adata: anndata.AnnData) -> anndata.AnnData:
    """Cell 0 holds what lay outside the cells of a field of view."""
    obs, var = pd.DataFrame(adata.obs), pd.DataFrame(adata.var)
    field, cell = (obs[next(name for name in obs if fold(name) == wanted)].astype(str) for wanted in ("fov", "cellid"))
    adata.obs_names = (field + "_" + cell).tolist()
    are_cells, are_genes = (cell != "0").to_numpy(), ~var.index.str.match(_CONTROL_PROBES)
    counts = (f"{np.count_nonzero(~kept):,}" for kept in (are_cells, are_genes))
    note("Left out: rows of what lay outside any cell (%s); CosMx's control probes (%s).", *counts)
    return adata[are_cells, are_genes].copy()
