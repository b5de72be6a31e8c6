"""From bytes to lines of text. Every reader of text comes through here."""

import codecs
import io
import re
from collections.abc import Iterator

from .._utils.messages import warn
from .limits import longest_record, too_long
from .sources import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file. Save it as CSV or as text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"%PDF": "a PDF file. Extract its text",
}
# Western text has its accented letters a few at a time, no byte that cp1252 lacks or all but never uses, and no UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{4}|[\x81\x83\x88\x8d\x8f\x90\x98\x9d]|[\xc2-\xde][\x80-\xbf]|[\xe2-\xe8\xea-\xef][\x80-\xbf]{2}"
)
_LINE_END = re.compile("[\r\n]")
_CHUNK = 1 << 22


def lines(source: Source, charset: str | None = None) -> Iterator[str]:
    """With their line ends, which are LF, CRLF or CR. ``charset`` comes from ``settle_charset``, if known."""
    with source.open() as stream:
        text = io.TextIOWrapper(stream, encoding=charset or settle_charset(source, None), newline="")  # type: ignore[type-var]
        try:
            for line in text:
                yield line.lstrip("\ufeff")  # joined files have a byte-order mark each
        finally:
            text.detach()


def marked_charset(start: bytes) -> str | None:
    """What a byte-order mark, or the zero bytes of UTF-16, say."""
    for mark, charset in _MARKS.items():
        if start.startswith(mark):
            return charset
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def head_text(source: Source, size: int = 1 << 14) -> str:
    """The start of a file, for telling its format: with line feeds alone, and without leading space or quotes."""
    start = source.head(size)
    text = start.decode(marked_charset(start) or "utf-8", errors="ignore")
    return re.sub(r"\r\n?", "\n", text).lstrip('\ufeff \t\n"')


def settle_charset(source: Source, asked: str | None) -> str:
    """A character set in which the whole file decodes. ``asked`` applies unless the file is Unicode."""
    try:
        codecs.lookup(asked or "utf-8")
    except LookupError:
        raise ValueError(f"`charset` must be a name such as utf-8, cp1252 or gbk, not {asked!r}.") from None
    start = source.head()
    for magic, advice in _NOT_TEXT.items():
        if start.startswith(magic):
            raise ValueError(f"{source} is {advice} first.")
    marked = marked_charset(start)
    if marked is None and b"\0" in start and not (asked or "").lower().startswith("utf"):
        raise ValueError(f"{source} is a binary file, but text is needed here.")
    unicode = marked or (asked if asked and asked.lower().startswith("utf") else "utf-8")
    line, multibyte = _first_bad_line(source, unicode)
    if line is None:
        return unicode
    if marked is None and asked:
        line, _ = _first_bad_line(source, asked)
        if line is None:
            return asked
    if marked or asked or multibyte:
        raise ValueError(
            f"{source}, line {line:,}: this is not valid {marked or asked or 'UTF-8'}. The file is truncated, mixes "
            "character sets, or is in another one. Save it as UTF-8, or name its character set with `charset`."
        )
    with source.open() as stream:
        western = not any(_NOT_WESTERN.search(chunk) for chunk in iter(lambda: stream.read(_CHUNK), b""))
    if not western:
        raise ValueError(
            f"{source}, line {line:,}: this is not UTF-8, and the file does not say what it is. Name its "
            'character set, as in `charset="cp1251"` or `charset="gbk"`, or save it as UTF-8.'
        )
    warn(f"{source} is not UTF-8 (line {line:,}), so it was read as Windows-1252. If that is wrong, set `charset`.")
    return "cp1252"


def _first_bad_line(source: Source, charset: str) -> tuple[int | None, bool]:
    """The first line that does not decode, and whether characters beyond ASCII did before it.

    As this looks at the whole file before any line is held, it also refuses one that is too long.
    """
    decoder = codecs.getincrementaldecoder(charset)()
    line, multibyte, length, longest = 1, False, 0, longest_record()
    with source.open() as stream:
        while True:
            chunk = stream.read(_CHUNK)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                before = error.object[: error.start]
                return line + before.count(b"\n"), multibyte or not before.isascii()
            if not chunk:
                return None, multibyte
            last_end = max(text.rfind("\n"), text.rfind("\r"))
            if length + (len(text) if last_end < 0 else _LINE_END.search(text).start()) > longest:  # type: ignore[union-attr]
                raise too_long(f"{source}, line {line:,}", "this line")
            length = len(text) - last_end - 1 + length * (last_end < 0)
            line, multibyte = line + text.count("\n"), multibyte or not text.isascii()
