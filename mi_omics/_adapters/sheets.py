"""Sample sheets and lists of names."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from .._io.delimited import Cells, Row, Sheet, fold
from .._io.outputs import PathLike
from .._io.sources import opened
from .._utils.messages import listing
from .._utils.names import make_unique

NOT_AVAILABLE = {"", "na", "n/a", "nan", "null", "none", ".", "?", "#n/a", "<na>"}
_NAME_HEADER = re.compile(
    r"(tumou?r)?(sample|individual|subject|patient|case|cell|isolate|strain|genome|doc(ument)?|tumou?r|gene|term|word|feature)?s?"
    r"(id|name|barcode|index)?s?|[if]id"
)
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")

Names = PathLike | Iterable[str]
"""A file with one name a line, or the names themselves."""


def heads_names(cell: str) -> bool:
    """Whether a column with this header holds names."""
    return bool(_NAME_HEADER.fullmatch(fold(cell)))


def name_list(names: Names, known: Collection[str], charset: str | None = None) -> list[str]:
    """From a table, the column with the most ``known`` names. A header, and any title above it, is skipped."""
    if not isinstance(names, str | os.PathLike):
        return list(dict.fromkeys(map(str, names)))
    with opened(names) as source:
        rows = [row.cells[: row.filled] for row in Cells(source, delimiter="\t", charset=charset)]
        if not any(cell in known for row in rows for cell in row):
            rows = [row.cells[: row.filled] for row in Cells(source, charset=charset)]
    rows = [row for row in rows if not row[0].startswith("#") or row[0] in known]
    if not rows:
        raise ValueError(f"{names} is empty. It should hold one name a line.")
    if len(rows) == 1:
        return list(dict.fromkeys(filter(None, rows[0])))
    columns = [[row[k] if k < len(row) else "" for row in rows] for k in range(max(map(len, rows)))]
    column = max(columns, key=lambda cells: len({cell for cell in cells if cell in known}))
    first_known = next((k for k, cell in enumerate(column) if cell in known), len(column))
    headers = [k for k in range(min(first_known, 5)) if column[k] and heads_names(column[k])]
    return list(dict.fromkeys(filter(None, column[headers[-1] + 1 if headers else 0 :])))


def typed_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> pd.DataFrame:
    names = make_unique([name or "unnamed" for name in header])
    return pd.DataFrame({name: typed([row[k] for row in rows]) for k, name in enumerate(names)}, index=range(len(rows)))


def typed(cells: Sequence[str]) -> pd.Series:
    """Numbers if all are, and otherwise labels as typed: ``001`` and ``NA`` stay. An empty cell has no value."""
    spelled = {cell: cell for cell in set(cells) if cell.lower() not in NOT_AVAILABLE}
    commas = [cell for cell in spelled if _DECIMAL_COMMA.fullmatch(cell)]
    if any(len(cell.partition(",")[2]) != 3 for cell in commas):  # otherwise they may separate thousands
        spelled |= {cell: cell.replace(",", ".") for cell in commas}
    if spelled and all(_NUMBER.fullmatch(cell) for cell in spelled.values()):
        values = np.array([float(spelled.get(cell, "nan")) for cell in cells])
        if (np.abs(np.nan_to_num(values)) < 2**53).all():  # longer digits are a name
            return pd.Series(values.astype(np.int64) if (values == np.rint(values)).all() else values)
    return pd.Series(pd.Categorical([cell or None for cell in cells]))


def read_metadata(path: PathLike, samples: Sequence[str], charset: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """The sheet's row for each sample, and the samples that have none. Its other rows are ignored."""
    samples = [unicodedata.normalize("NFC", name) for name in samples]
    wanted = set(samples)
    with opened(path) as source:
        sheet = Sheet(source, charset=charset)
        rows = [Row(line, [unicodedata.normalize("NFC", cell) for cell in cells]) for line, cells in sheet]
    matches = [len(wanted.intersection(row.cells[k] for row in rows)) for k in range(len(sheet.header))]
    key = int(np.argmax(matches))
    if not matches[key]:
        raise ValueError(
            f"No column of {path} names the samples: they are {listing(samples, 3)}, but its first column has "
            f"{listing([row.cells[0] for row in rows], 3)}. Make the names agree."
        )
    if sheet.header[key] in wanted:
        raise ValueError(
            f"{path} has no header: line {sheet.header_line} is a sample. Add a line that names the columns."
        )
    by_name: dict[str, list[str]] = {}
    for line, cells in rows:
        if cells[key] in wanted and by_name.setdefault(cells[key], cells) != cells:
            raise ValueError(
                f"{path}, line {line:,}: sample {cells[key]!r} appears again, with other values. Keep one row."
            )
    blank = [""] * len(sheet.header)
    frame = typed_columns(sheet.header, [by_name.get(name, blank) for name in samples])
    return frame.drop(columns=frame.columns[key]), [name for name in dict.fromkeys(samples) if name not in by_name]
