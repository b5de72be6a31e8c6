"""The cells of Excel and OpenDocument workbooks, as text."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress

from .._utils.messages import listing, warn
from .limits import read_whole, require_for_parsing
from .sources import Source

FIRST_SHEET = ""
"""Asks for the first sheet that holds anything, where the user has no option to choose."""
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_BYTES_PER_CELL = 48


def is_workbook(source: Source) -> bool:
    return source.head(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def workbook_rows(source: Source, sheet: str | None) -> Iterator[list[str]]:
    """Every row of one sheet, from its first. Without ``sheet``, there must be just one that holds anything."""
    from python_calamine import CalamineError, CalamineWorkbook

    _require_room(source)
    try:
        with source.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if not sheet:
            names = [name for name in names if book.get_sheet_by_name(name).height] or names
        if (sheet is None and len(names) > 1) or (sheet and sheet not in names):
            raise ValueError(f"{source} has the sheets {listing(names, 30)}. Choose one with `sheet`.")
        if not sheet and len(names) > 1:
            warn(f"Only the sheet {names[0]!r} of {source} is read, not {listing(names[1:])}.")
        chosen = book.get_sheet_by_name(sheet or names[0])
        rows = chosen.to_python()
    except CalamineError as error:
        raise ValueError(
            f"{source} is an archive, or a damaged or protected workbook ({error}). Save it as CSV, or unpack it first."
        ) from None
    yield from [[]] * (chosen.start or (0, 0))[0]
    for row in rows:
        yield [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip() for cell in row]


def _require_room(source: Source) -> None:
    """The parser holds every cell up to the farthest that is filled, and ends the process if those do not fit."""
    with (
        suppress(zipfile.BadZipFile, zlib.error, RuntimeError),
        source.open() as stream,
        zipfile.ZipFile(stream) as book,
    ):
        require_for_parsing(f"{source}, once unpacked", sum(entry.file_size for entry in book.infolist()))
        for name in book.namelist():
            if name.startswith("xl/worksheets/"):
                columns, n_rows = set(), 0
                for cell in _FILLED_CELL.finditer(read_whole(book.open(name), source)):
                    columns.add(cell[1])
                    n_rows = max(n_rows, int(cell[2]))
                last = max(columns, key=lambda letters: (len(letters), letters), default=b"")
                n_cells = n_rows * sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
                what = f"the cells of {source} up to {last.decode()}{n_rows}"
                require_for_parsing(what, _BYTES_PER_CELL * n_cells, "Delete stray cells, save it as CSV")
