"""A table's cells as text, many rows at a time. pyarrow parses whatever needs no tidying."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._io.decoding import lines
from ..._io.delimited import Row, Sheet, fold
from ..._io.limits import longest_record, next_lines, require_for_parsing
from ..._io.sources import Source
from ..._utils import resources
from ..._utils.threads import T, for_each

PARQUET_MAGIC = b"PAR1"
_CELLS_AT_ONCE = 2_000_000
_FIRST_ROWS = 200
_BYTES_PER_COLUMN = 1000


class Batch(NamedTuple):
    """Some rows: their numbers in the file, and their cells by column, which may have spaces around them."""

    lines: Sequence[int]
    columns: list[pa.Array]

    def texts(self, column: int) -> list[str]:
        return pc.utf8_trim_whitespace(self.columns[column]).to_pylist()


class Table(NamedTuple):
    """A header, the first rows from which a layout is guessed, and a function to parse each batch."""

    source: Source
    header: list[str]
    first_rows: list[list[str]]
    batches: Iterator[Callable[[], Batch]]

    def map(self, work: Callable[[Batch], T]) -> list[T]:
        """What ``work`` makes of each batch, in order. The batches can be walked once."""
        done: dict[int, T] = {}
        for_each(
            lambda task: done.update({task[0]: work(task[1]())}), enumerate(self.batches), resources.current().threads
        )
        return [done[k] for k in range(len(done))]


def open_table(source: Source, *, delimiter: str | None, charset: str | None, sheet: str | None) -> Table:
    if source.head(4) == PARQUET_MAGIC:
        return _parquet(source)
    text = Sheet(source, delimiter=delimiter, charset=charset, sheet=sheet)
    require_for_parsing(f"the {len(text.header):,} columns of {source}", _BYTES_PER_COLUMN * len(text.header))
    if list(map(fold, text.header[:2])) == ["label", "group"]:
        return _mothur(text)
    return Table(source, text.header, [row.cells for row in text.checked(text.first_rows)], _batches(text))


def _mothur(sheet: Sheet) -> Table:
    """Each label's rows are as wide as their third cell says, and may have a header of their own."""
    width = len(sheet.header)

    def padded(row: Row) -> Row:
        return Row(row.line, row.cells + [""] * width) if row.cells[2:3] == [str(row.filled - 3)] else row

    below = (row for row in sheet.cells if row.line > sheet.header_line and row.cells[:2] != sheet.header[:2])
    rows = list(sheet.checked(map(padded, below)))
    first_rows = [row.cells for row in rows[:_FIRST_ROWS]]
    return Table(sheet.source, sheet.header, first_rows, iter([partial(_from_rows, rows, width)]))


def read_parquet(source: Source) -> pa.Table:
    """With the index of a pandas frame as its first column."""
    import pyarrow.parquet as pq

    try:
        with source.open() as stream:
            table = pq.read_table(stream)
    except (OSError, ValueError) as error:
        raise source.truncated("its Parquet footer cannot be read") from error
    index = [name for name in (table.schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(name, str)]
    table = table.select([*index, *(k for k in table.column_names if k not in index)]) if index else table
    return table.rename_columns(["" if name.startswith("__index_level_") else name for name in table.column_names])


def as_text(column: pa.ChunkedArray) -> pa.Array:
    try:
        return column.cast(pa.string()).fill_null("").combine_chunks()
    except pa.ArrowException:  # lists and records
        return pa.array(["" if value is None else str(value) for value in column.to_pylist()], pa.string())


def _parquet(source: Source) -> Table:
    table = read_parquet(source)

    def batch(start: int, length: int) -> Batch:
        rows = table.slice(start, length)
        return Batch(range(start + 1, start + 1 + len(rows)), [as_text(column) for column in rows.columns])

    step, head = _height(table.num_columns), batch(0, _FIRST_ROWS)
    first_rows = list(map(list, zip(*map(head.texts, range(table.num_columns)), strict=True)))
    return Table(source, table.column_names, first_rows, (partial(batch, k, step) for k in range(0, len(table), step)))


def _height(width: int) -> int:
    """Each column of a batch has a fixed cost, so a wide table needs more cells at once."""
    return min(max(_CELLS_AT_ONCE // max(width, 10), 300), 1 + 20 * _CELLS_AT_ONCE // max(width, 1))


def _batches(sheet: Sheet) -> Iterator[Callable[[], Batch]]:
    if sheet.cells.workbook is not None or not sheet.first_rows:
        yield partial(_from_rows, list(sheet), len(sheet.header))
        return
    first = sheet.first_rows[0].line
    text = islice(lines(sheet.source, sheet.cells.charset), first - 1, None)
    while piece := next_lines(text, _height(len(sheet.header))):
        quotes = "".join(piece).count('"') if sheet.cells.quoted else 0
        room = longest_record() + 2
        while quotes % 2 and room >= 0 and (line := next(text, None)):  # a quoted value goes on in the next line
            piece.append(line)
            quotes, room = quotes + line.count('"'), room - len(line)
        yield partial(_parse, sheet, piece, first, is_closed=quotes % 2 == 0)
        first += len(piece)


def _parse(sheet: Sheet, piece: list[str], first: int, *, is_closed: bool) -> Batch:
    """Our own parser takes over where pyarrow could differ from it, and says what is wrong with a bad row."""
    cells, width = sheet.cells, len(sheet.header)
    text = cells.tidied("".join(piece), cells.delimiter)
    if is_closed and not ('"' in text and (f'{cells.delimiter} "' in text or '\n "' in text or text[0] == " ")):
        names = [str(k) for k in range(len(sheet.first_rows[0].cells))]
        with suppress(pa.ArrowException, ValueError, IndexError):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(content := text.encode()),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=cells.delimiter, quote_char=cells.quoted and '"'),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
            numbers = [first + k for k, line in enumerate(piece) if line[:1] not in "\r\n"]
            batch = Batch(numbers, table.combine_chunks().to_batches()[0].columns)
            if (
                len(table) == len(numbers)
                and {"", sheet.header[0]}.isdisjoint(batch.texts(0))
                and not any(any(batch.texts(k)) for k in range(width, len(names)))
                and (cells.delimiter != " " or not ("  " in text or "\t" in text or " \n" in text))
            ):
                return Batch(numbers, batch.columns[:width])
    return _from_rows(list(sheet.checked(cells.parse(piece, cells.delimiter, first=first))), width)


def _from_rows(rows: list[Row], width: int) -> Batch:
    cells = pa.array([cell for row in rows for cell in row.cells], pa.string())
    by_column = cells.take(np.arange(len(cells)).reshape(len(rows), width).T.ravel())
    return Batch([row.line for row in rows], [by_column.slice(k * len(rows), len(rows)) for k in range(width)])
