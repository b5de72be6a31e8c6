"""The cells of Excel and OpenDocument workbooks, as text."""

from collections.abc import Iterator

from .._utils.messages import listing, warn
from .sources import Source

FIRST_SHEET = ""
"""Asks for the first sheet that holds anything, where the user has no option to choose."""


def is_workbook(source: Source) -> bool:
    return source.head(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def workbook_rows(source: Source, sheet: str | None) -> Iterator[list[str]]:
    """Every row of one sheet, from its first. Without ``sheet``, there must be just one that holds anything."""
    from python_calamine import CalamineError, CalamineWorkbook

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
