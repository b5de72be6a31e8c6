"""Rows of cells from CSV, TSV, workbooks and their kin, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from typing import NamedTuple

from .._utils.messages import listing
from .decoding import lines, settle_charset
from .limits import longest_record, next_lines, require_for_parsing, too_long
from .sources import Source
from .workbooks import FIRST_SHEET, is_workbook, workbook_rows

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
_SPELLINGS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": _SPACES}
_HEAD_LINES, _HEAD_CHARACTERS = 200, 200_000
_DIRECTIVES = ("sampleid", "q2:types")  # comments that MetaPhlAn 2 and QIIME 2 put below the header
_LONGEST_CELL = 2**31 - 1
_BYTES_PER_CELL = 100


class Row(NamedTuple):
    """The cells of one row, and the line on which it starts."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The length without the empty cells at the end."""
        length = len(self.cells)
        while length and not self.cells[length - 1]:
            length -= 1
        return length


def fold(name: str) -> str:
    """Headers are the same whatever their case, spacing and punctuation."""
    return re.sub(r"[\s_.#-]+", "", unicodedata.normalize("NFC", name)).casefold() or name


class Cells:
    """A file's trimmed rows that are not blank. A header that has ``landmark`` guides the guessing."""

    def __init__(
        self,
        source: Source,
        *,
        delimiter: str | None = None,
        charset: str | None = None,
        landmark: str | None = None,
        sheet: str | None = FIRST_SHEET,
    ) -> None:
        self.source, self.head_length = source, _HEAD_LINES
        self.workbook = list(workbook_rows(source, sheet)) if is_workbook(source) else None
        if self.workbook is not None:
            return
        if sheet:
            raise ValueError(f"{source} is not a workbook, so leave out `sheet`.")
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        self.charset = settle_charset(source, charset)
        self._head = next_lines(lines(source, self.charset), _HEAD_LINES)
        ends = list(accumulate(map(len, self._head)))
        fewest = 30 if sum(ends[-1:]) <= longest_record() else min(len(ends) + 1, 30)
        self.head_length = max(sum(end < _HEAD_CHARACTERS for end in ends), fewest)
        del self._head[self.head_length :]
        n_cells = max(sum(line.count(mark) for line in self._head) for mark in _DELIMITERS)
        require_for_parsing(f"the first {n_cells:,} cells of {source}", _BYTES_PER_CELL * n_cells)
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\r?\n?', self._head[0]) if self._head else None
        self._skipped = bool(declared)
        self.quoted = True
        delimiter = _SPELLINGS.get(delimiter or "", delimiter) or (declared[1] if declared else None)
        if delimiter is not None and len(delimiter) != 1:
            raise ValueError(f"`delimiter` must be one character, or 'tab', not {delimiter!r}.")
        self.delimiter = delimiter or self._guess_delimiter(landmark)
        self.quoted = self.delimiter != "\t" or self._tabs_are_quoted()

    def __iter__(self) -> Iterator[Row]:
        if self.workbook is not None:
            return (Row(line, list(cells)) for line, cells in enumerate(self.workbook, 1) if any(cells))
        return self.parse(lines(self.source, self.charset), self.delimiter)

    def tidied(self, text: str, delimiter: str) -> str:
        """Without spaces after a closing quote. PPanGGOLiN's ``"a" "b"`` becomes one cell."""
        if not self.quoted or '" ' not in text:
            return text
        end = re.escape(delimiter)
        text = re.sub(f'" "(?<=[^"{end}]" ")(?=[^"{end}\r\n])', " ", text)
        return re.sub(f'" +(?=[{end}\r\n]|$)', '"', text)

    def parse(self, text: Iterable[str], delimiter: str, *, strict: bool = True, first: int = 1) -> Iterator[Row]:
        """The rows of some lines, of which the first has this number."""
        line, length, longest = first, 0, longest_record()

        def tidy_lines() -> Iterator[str]:
            nonlocal length
            for one in text:
                if (length := length + len(one)) > longest + 2:
                    raise too_long(f"{self.source}, line {line:,}", "this row, in which a quote may be left open,")
                yield one.strip().replace("\t", " ") if delimiter == _SPACES else self.tidied(one, delimiter)

        quoting = csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE
        reader = csv.reader(tidy_lines(), delimiter=delimiter, skipinitialspace=True, strict=strict, quoting=quoting)  # type: ignore[arg-type]
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                if any(cells) and not (line == 1 and self._skipped):
                    yield Row(line, cells)
                line, length = reader.line_num + first, 0
        except csv.Error:
            raise ValueError(
                f"{self.source}, line {line:,}: a quoted value does not close where its cell ends. "
                "The file is truncated, or a quote inside a value must be doubled."
            ) from None

    def _guess_delimiter(self, landmark: str | None) -> str:
        """The one under which the most rows are equally wide."""
        fits = {}
        for delimiter in _DELIMITERS:
            rows = list(self.parse(self._head, delimiter, strict=False))
            found = [row for row in rows if landmark and fold(landmark) in map(fold, row.cells)]
            if found and delimiter != _SPACES and len(found[0].cells) > 1:
                return delimiter
            rows = [row for row in rows if not row.cells[0].startswith("#")] or rows
            widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
            if 2 * widths.total() > len(rows) or (widths and delimiter == "\t"):
                fits[delimiter] = max(widths.values())
        if len(fits) > 1:
            fits.pop(_SPACES, None)
        if not fits or (landmark and fold(landmark) in [fold(line.strip('"\r\n ')) for line in self._head[:5]]):
            return "\t"  # a single column
        best = [delimiter for delimiter, rows in fits.items() if rows >= max(fits.values()) - (delimiter == "\t")]
        if len(best) > 1 and best[0] != "\t":
            raise ValueError(
                f"The columns of {self.source} could be split at {listing(best)}. Say which with `delimiter`."
            )
        return best[0]

    def _tabs_are_quoted(self) -> bool:
        """Spreadsheets quote cells in TSV. Most programs do not, and then a quote is part of the text."""
        with self.source.open() as stream:
            if not any(b'"' in chunk for chunk in iter(lambda: stream.read(1 << 20), b"")):
                return False
        try:
            for _ in self.parse(lines(self.source, self.charset), "\t"):
                pass
        except ValueError:
            return self._head[self._skipped].startswith('"')
        return True


class Sheet:
    """Rows under a header, all as wide as it."""

    def __init__(
        self,
        source: Source,
        *,
        delimiter: str | None = None,
        charset: str | None = None,
        landmark: str | None = None,
        sheet: str | None = FIRST_SHEET,
    ) -> None:
        self.source = source
        self.cells = Cells(source, delimiter=delimiter, charset=charset, landmark=landmark, sheet=sheet)
        self._rows = iter(self.cells)
        head = list(islice(self._rows, self.cells.head_length))
        if not head:
            raise ValueError(f"{source} is empty.")
        at = _header_position(head, landmark)
        self.above, self.header_line, self.first_rows = head[:at], head[at].line, head[at + 1 :]
        while (
            self.first_rows
            and fold(self.first_rows[0].cells[0]) in _DIRECTIVES
            and self.first_rows[0].cells[0][0] == "#"
        ):
            del self.first_rows[0]
        self.header = head[at].cells[: head[at].filled]
        width, most = len(self.header), len(self.first_rows) // 2 + 1
        longer = [row for row in self.first_rows if len(row.cells) > width]
        filled = sum(row.filled == width + 1 for row in longer)
        if self.header[0] and len(longer) >= most and filled >= (1 if len(head[at].cells) == width else most):
            self.header.insert(0, "")  # R gives the column of row names no header

    def __iter__(self) -> Iterator[Row]:
        return self.checked(chain(self.first_rows, self._rows))

    def checked(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self.header)
        for row in rows:
            if len(row.cells) < width or row.filled > width:
                raise ValueError(
                    f"{self.source}, line {row.line:,}: this row has {len(row.cells):,} cells, but the header on "
                    f"line {self.header_line:,} has {width:,}. "
                    "The file is truncated or ragged, or needs another `delimiter`."
                )
            if width == 1 or row.cells[:width] != self.header:  # joined files repeat their header
                yield Row(row.line, row.cells[:width])

    def column(self, name: str, fix: str) -> int:
        return column_named(name, self.header, self.source, fix)


def column_named(name: str, header: Sequence[str], source: Source, fix: str) -> int:
    found = matching(name, header)
    if len(found) != 1:
        problem = "several columns" if found else "no column"
        raise ValueError(f"{source} has {problem} named {name!r}; its header is {listing(header, 12)}. {fix}")
    return found[0]


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The positions of this name, or failing that of its other spellings."""
    exact = [k for k, cell in enumerate(header) if cell == name]
    return exact or [k for k, cell in enumerate(header) if fold(cell) == fold(name)]


def _header_position(head: list[Row], landmark: str | None) -> int:
    """Titles and comments above the header start in the first column, and are narrower than the table."""
    if landmark:
        for position, row in enumerate(head):
            if matching(landmark, row.cells):
                return position
    body = [row for row in head if not row.cells[0].startswith("#")] or head
    if (comments := head.index(body[0])) >= 3 and head[comments - 3].filled == body[0].filled:
        return comments  # cBioPortal describes each column in several lines
    widths = Counter(row.filled for row in body)
    width = max(widths, key=lambda filled: (widths[filled], filled))
    for position, (row, below) in enumerate(zip(head, head[1:], strict=False)):  # noqa: RUF007
        set_apart = below.line > row.line + 1 or row.cells[0].startswith("#")
        narrow = row.filled == 1 < below.filled or row.filled < width - (0 if set_apart or row.filled == 1 else 1)
        if not (row.cells[0] and narrow and (row.filled <= 3 or set_apart)):
            return position
    return len(head) - 1
