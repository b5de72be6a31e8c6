"""Tables of presence or counts: CSV, TSV and Parquet, and the pangenome tables of Roary and Panaroo."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from ..._io.delimited import Sheet, fold
from ..._io.outputs import PathLike
from ..._io.sources import Source, opened
from ..._matrix.bits import MISSING, Bits, require_room
from ..._matrix.matrix import BinaryMatrix, from_bits
from ..._utils.arrays import Array
from ..._utils.checks import check_choice
from ..._utils.docstrings import documented
from ..._utils.messages import warn
from ..._utils.names import make_unique
from ..._utils.types import Unknown
from ..sheets import NOT_AVAILABLE, heads_names, typed_columns

PARQUET_MAGIC = b"PAR1"
_PRESENT = {"true", "t", "yes", "y", "present", "+", "x", "wahr", "vrai", "verdadero"}
_ABSENT = {"false", "f", "no", "n", "absent", "-", "falsch", "faux", "falso"}
_COUNT = re.compile(r"\+?(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|-0+([.,]0*)?", re.ASCII)
_PANGENOME_COLUMNS = {
    fold(name)
    for name in (
        *("Non-unique Gene name", "Annotation", "No. isolates", "No. sequences", "Avg sequences per isolate"),
        *("Genome Fragment", "Order within Fragment", "Accessory Fragment", "Accessory Order with Fragment"),
        *("QC", "Min group size nuc", "Max group size nuc", "Avg group size nuc", "Inference"),
    )
}


class _Grid(NamedTuple):
    """A table's values and labels, as they lie in the file."""

    codes: Array
    rows: pd.DataFrame
    columns: list[str]
    corner: str


@documented
def read_table(
    path: PathLike,
    *,
    transpose: bool | None = None,
    row_names: bool | None = None,
    missing: Unknown = "missing",
    delimiter: str | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read a table of 0/1, true/false, yes/no or counts. A count above 0 is present.

    Parameters
    ----------
    path
        A CSV, TSV or Parquet file with a header, or a ``.Rtab`` or ``gene_presence_absence.csv`` file.
    transpose
        Whether the rows are features and the columns samples. By default they are only if the first
        header is ``Gene``, as Roary and Panaroo write it.
    row_names
        Whether the first column holds names. By default that follows from its header and its values.
    missing
        Empty cells and ``NA`` are ``"missing"``, or count as ``"absent"``.
    delimiter
        Found by default.
    {charset}
    """
    check_choice("missing", missing, get_args(Unknown))
    with opened(path) as source:
        if source.head(4) == PARQUET_MAGIC:
            grid = _parquet_grid(source, row_names)
        else:
            grid = _text_grid(Sheet(source, delimiter=delimiter, charset=charset), row_names)
    if not grid.codes.size:
        raise ValueError(f"{path} has no values: it needs a header, and rows of 0/1, true/false or counts below it.")
    if missing == "absent":
        grid.codes[grid.codes == MISSING] = 0
    rows, columns = (grid.rows.set_axis(make_unique(grid.rows.index)), pd.DataFrame(index=make_unique(grid.columns)))
    transpose = fold(grid.corner) == "gene" if transpose is None else transpose
    codes, obs, var = (grid.codes, columns, rows) if transpose else (grid.codes.T, rows, columns)
    require_room(len(obs), len(var), 2)
    return from_bits(Bits.from_codes(codes), obs=obs, var=var, reader={"transpose": transpose, "missing": missing})


class _Codes(dict[str, int]):
    """The state of each spelling, parsed once. One that is no value raises KeyError."""

    def __missing__(self, cell: str) -> int:
        word = unicodedata.normalize("NFKC", cell).lower()
        if word in NOT_AVAILABLE:
            code = MISSING
        elif word in _PRESENT or word in _ABSENT:
            code = word in _PRESENT
        elif _COUNT.fullmatch(word):  # whether a number is zero does not depend on what its commas mean
            code = bool(re.search("[1-9]", word.partition("e")[0]))
        else:
            raise KeyError(cell)
        if len(self) < 100_000:
            self[cell] = code
        return code

    def accepts(self, cells: Iterable[str]) -> bool:
        try:
            return all(self[cell] is not None for cell in cells)
        except KeyError:
            return False


def _text_grid(sheet: Sheet, row_names: bool | None) -> _Grid:
    header, codes = sheet.header, _Codes()
    notes = 0
    while fold(header[0]) == "gene" and notes + 1 < len(header) and fold(header[notes + 1]) in _PANGENOME_COLUMNS:
        notes += 1
    lists_loci = notes >= 2  # gene_presence_absence.csv has the locus tags of a gene, or nothing
    spellings = [cell.lower() for cell in header[1:]]
    if len(set(spellings)) < len(spellings) and set(spellings) <= {"0", "1", "true", "false", ""}:
        raise ValueError(f"{sheet.source} has no header: line {sheet.header_line} holds values. Add a line of names.")
    if "" in header[1:]:
        raise ValueError(
            f"{sheet.source}: column {header.index('', 1) + 1} has no name in the header. Name it or remove it."
        )
    labels, values, unnamed = [], [], []
    for line, cells in sheet:
        unnamed += [line] * (not cells[0])
        labels.append(cells[: notes + 1])
        data = cells[notes + 1 :]
        try:
            values.append(np.fromiter(map(bool if lists_loci else codes.__getitem__, data), np.int8, len(data)))
        except KeyError as error:
            column = header[notes + 1 + data.index(error.args[0])]
            raise _not_a_value(f"{sheet.source}, line {line:,}", column, error.args[0]) from None
    grid = np.array(values, np.int8).reshape(len(values), len(header) - notes - 1)
    first = [row[0] for row in labels]
    if _holds_names(sheet.source, header[0], first) if row_names is None else row_names:
        if unnamed:
            raise ValueError(f"{sheet.source}, line {unnamed[0]:,}: this row has no name. Name it or remove it.")
        if first and fold(first[-1]) in ("total", "totals", "grandtotal", "sum"):
            warn(f"The last row of {sheet.source}, {first[-1]!r}, is read as data. Remove it if it adds up the others.")
        rows = typed_columns(header[1 : notes + 1], [row[1:] for row in labels]).set_axis(first)
        return _Grid(grid, rows, header[notes + 1 :], header[0])
    if strays := [cell for cell in first if not codes.accepts([cell])]:
        raise _not_a_value(sheet.source, header[0], strays[0])
    return _Grid(
        np.column_stack([np.array([codes[cell] for cell in first], np.int8), grid]), _numbered(len(grid)), header, ""
    )


def _holds_names(source: Source, header: str, cells: list[str]) -> bool:
    if heads_names(header) or not _Codes().accepts(cells) or any(re.match(r"0\d", cell) for cell in cells):
        return True
    if len(set(cells)) < len(cells) or set(cells) <= {"0", "1"}:
        return False
    raise ValueError(
        f"The first column of {source}, {header!r}, could hold names or counts: all are different numbers. "
        "Say which with `row_names=True` or `row_names=False`."
    )


def _parquet_grid(source: Source, row_names: bool | None) -> _Grid:
    try:
        frame = pd.read_parquet(source.path)
    except (OSError, ValueError) as error:
        raise source.truncated("its Parquet footer cannot be read") from error
    if isinstance(frame.index, pd.RangeIndex) and frame.shape[1]:
        first = frame.iloc[:, 0].astype(str).where(frame.iloc[:, 0].notna(), "").tolist()
        if _holds_names(source, str(frame.columns[0]), first) if row_names is None else row_names:
            frame = frame.set_index(frame.columns[0])
    grid, codes = np.empty(frame.shape, np.int8, order="F"), _Codes()
    for k, (name, column) in enumerate(frame.items()):
        numbers, distinct = pd.factorize(column)
        spelled = [str(value) for value in distinct]
        if strays := [cell for cell in spelled if not codes.accepts([cell])]:
            raise _not_a_value(source, str(name), strays[0])
        grid[:, k] = np.array([*(codes[cell] for cell in spelled), MISSING])[numbers]
    rows = pd.DataFrame(index=frame.index.to_flat_index().astype(str))
    return _Grid(grid, rows, list(map(str, frame.columns)), str(frame.index.name or ""))


def _numbered(length: int) -> pd.DataFrame:
    return pd.DataFrame(index=[str(k) for k in range(length)])


def _not_a_value(place: object, column: str, cell: str) -> ValueError:
    return ValueError(
        f"{place}: column {column!r} holds {cell[:40]!r}, which is not 0/1, true/false or a count. "
        "Correct it. Names belong in the first column, and descriptions of the samples in a sample sheet."
    )
