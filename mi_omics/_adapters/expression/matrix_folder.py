"""A Matrix Market file with two lists of names that fit its sides, as Cell Ranger, Parse, kallisto and alevin write."""

import os
import re
from pathlib import Path

import anndata
import pandas as pd

from ..._io.delimited import Cells, fold
from ..._io.sources import extension, opened
from ..._utils.messages import listing, note
from ..detection import matrix_files, ten_x_files
from ..matrix_market import read_matrix_market
from ..sheets import heads_names, typed_columns

_TEN_X_NAMES = {"cells": ("barcodes.tsv",), "features": ("features.tsv", "genes.tsv")}
_WORDS = {"cells": "barcode|cell|obs|spot", "features": "gene|feature|peak|region|transcript|var"}
_BARCODE = re.compile(r"[ACGT]{12}")
_LIST_ENDINGS = (".tsv", ".txt", ".csv", ".bed", "")

_Rows = list[list[str]]


def read_matrix_folder(path: Path, charset: str | None) -> anndata.AnnData:
    """The matrix that is named, or the one in a folder."""
    if path.is_dir():
        matrices = list(ten_x_files(path, "matrix.mtx").values()) or matrix_files(path)
        if len(matrices) > 1:
            raise ValueError(f"{path} holds several samples. Give one of {listing(matrices)}.")
        if not matrices:
            raise ValueError(f"{path} is neither a Zarr store nor a 10x folder: it has no matrix.mtx or other .mtx.")
        path = matrices[0]
    X = read_matrix_market(path, charset)
    found = [_ten_x_companion(path, *names) for names in _TEN_X_NAMES.values()]
    is_ten_x = all(found)
    if is_ten_x:
        lists = {file: _rows(file, charset) for file in found if file}
    else:
        lists = _lists_that_fit(path, X.shape, charset)
    files, (cells, features) = list(lists), lists.values()
    lies_as_ten_x = _fits(features, X.shape[0]) and _fits(cells, X.shape[1])
    lies_by_cell = _fits(cells, X.shape[0]) and _fits(features, X.shape[1])
    if lies_as_ten_x and lies_by_cell:
        lies_as_ten_x = len(features) == X.shape[0] if X.shape[0] != X.shape[1] else is_ten_x
    elif not (lies_as_ten_x or lies_by_cell):
        sides = X.shape[::-1] if len(cells) != X.shape[0] and len(features) != X.shape[1] else X.shape
        file, rows, size = next(
            one for one in zip(files, (cells, features), sides, strict=True) if len(one[1]) != one[2]
        )
        raise ValueError(f"{file} has {len(rows):,} rows, but the matrix needs {size:,}. One of them is truncated.")
    if not (is_ten_x and lies_as_ten_x):
        side = "columns" if lies_as_ten_x else "rows"
        note(
            "The %s of %s are the cells of %s, and the others the features of %s.", side, path, *(f.name for f in files)
        )
    X = X.T.tocsr() if lies_as_ten_x else X
    return anndata.AnnData(X, obs=_cell_table(cells, X.shape[0]), var=_feature_table(features, X.shape[1]))


def _ten_x_companion(matrix: Path, *names: str) -> Path | None:
    """The file with the matrix's own prefix, or else with the longest part of it, or else the only one."""
    found = ten_x_files(matrix.parent, *names)
    if prefixes := [prefix for prefix in found if matrix.name.startswith(prefix)]:
        return found[max(prefixes, key=len)]
    if len(found) > 1:
        raise ValueError(
            f"{matrix} needs its {names[0]} beside it, with the same prefix. There are {listing(found.values())}."
        )
    for only in found.values():
        note("%s is read with %s.", matrix, only.name)
        return only
    return None


def _lists_that_fit(matrix: Path, shape: tuple[int, int], charset: str | None) -> dict[Path, _Rows]:
    """The cells' list and the features', by their lengths. Their names and contents tell which is which."""
    stem = matrix.name.partition(".mtx")[0]
    beside = [
        file for file in sorted(matrix.parent.glob("[!.]*")) if file.is_file() and extension(file) in _LIST_ENDINGS
    ]
    shared = {file: os.path.commonprefix([stem, file.name]) for file in beside}  # noqa: RUF071
    lists = {file: rows for file in beside if any(map(_fits, [rows := _rows_if_text(file, charset)] * 2, shape))}

    def evidence(file: Path, role: str) -> int:
        is_named = bool(re.search(_WORDS[role], file.name.removeprefix(stem), re.IGNORECASE))
        has_barcodes = bool(_BARCODE.search(lists[file][-1][0]))
        return 2 * is_named + (3 * has_barcodes if role == "cells" else "name" in file.name.removeprefix(stem))

    has_several = len(matrix_files(matrix.parent)) > 1
    pairs = {
        (cells, features): (
            min(len(shared[cells]), len(shared[features])) * has_several,
            evidence(cells, "cells") + evidence(features, "features"),
            _fits(lists[cells], shape[1]),  # where nothing tells, as in 10x's files
        )
        for cells in lists
        for features in lists
        for a, b in (shape, shape[::-1])
        if cells != features and _fits(lists[cells], a) and _fits(lists[features], b)
    }
    if not pairs:
        raise ValueError(
            f"{matrix} is {shape[0]:,} x {shape[1]:,}, so it needs two lists of names of those lengths beside it, such "
            f"as barcodes.tsv and features.tsv. Those that fit are {listing(file.name for file in lists)}."
        )
    return {file: lists[file] for file in max(pairs, key=pairs.__getitem__)}


def _rows(path: Path, charset: str | None) -> _Rows:
    with opened(path) as source:
        return [row.cells[: row.filled] for row in Cells(source, charset=charset) if not row.cells[0].startswith("# ")]


def _rows_if_text(path: Path, charset: str | None) -> _Rows:
    try:
        return _rows(path, charset)
    except ValueError:  # a log, or a binary file
        return []


def _fits(rows: _Rows, length: int) -> bool:
    """One more row is a header, if it looks like one."""
    if len(rows) != length + 1:
        return len(rows) == length > 0
    return any(heads_names(cell) or fold(cell) in ("x", "0", "bcwells", "chr", "chrom") for cell in rows[0])


def _cell_table(rows: _Rows, length: int) -> pd.DataFrame:
    if len(rows) == length:
        return pd.DataFrame(index=[row[0] for row in rows])
    header, *rows = _even(rows)
    key = int(len(header) > 1 and all(row[0].isdecimal() for row in rows) and not header[0])  # past row numbers
    return typed_columns(header[key + 1 :], [row[key + 1 :] for row in rows]).set_axis([row[key] for row in rows])


def _feature_table(rows: _Rows, length: int) -> pd.DataFrame:
    """Without a header, 10x's columns: id, symbol and type. Peaks are named by their place."""
    header, *rows = _even(rows) if len(rows) > length else [[], *rows]
    if all(len(row) > 2 and row[1].isdecimal() and row[2].isdecimal() for row in rows):
        return pd.DataFrame(index=[f"{row[0]}:{row[1]}-{row[2]}" for row in rows])
    if header:
        named = [k for k, name in enumerate(header) if re.fullmatch("(gene|feature)?(name|symbol)s?", fold(name))]
        key = named[0] if named else int(not header[0] and len(header) > 1 and rows[0][0].isdecimal())
        return typed_columns(header, rows).set_axis([row[key] or row[0] for row in rows]).rename_axis(None)
    var = pd.DataFrame({"gene_ids": [row[0] for row in rows]}, index=[row[min(len(row) - 1, 1)] for row in rows])
    return var.assign(feature_types=[row[2] for row in rows]) if all(len(row) > 2 for row in rows) else var


def _even(rows: _Rows) -> _Rows:
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]
