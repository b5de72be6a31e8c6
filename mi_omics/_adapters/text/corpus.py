"""Stream the documents of text files, folders, tables, JSON and bibliographic records."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import pandas as pd

from ..._io.decoding import head_text, lines, settle_charset
from ..._io.delimited import Sheet, column_named, fold, matching
from ..._io.limits import joined, next_lines
from ..._io.outputs import PathLike
from ..._io.sources import Source, extension, opened
from ..._io.workbooks import is_workbook
from ..._utils.messages import listing, note, warn
from ..._utils.names import composed, make_unique
from ..foreign import refuse_foreign
from ..sheets import heads_names, typed_columns
from ..tables.batches import PARQUET_MAGIC, as_text, read_parquet
from . import prose, references

_JSON_START = re.compile(r'(\[\s*)?\{\s*"[^"\n]*"\s*:')
_JSON = (".jsonl", ".ndjson", ".json")
_COLLECTIONS = (".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".xlsx")
_NAME_THE_COLUMN = "Name the column of documents with `text_column`."
_Document = tuple[str, str | list[str], dict[str, str]]
"""Its name, its text or tokens, and its other fields."""


def _is_delimited(start: str) -> bool:
    """Whether the first lines are rows of equal width, below a header of short names."""
    for delimiter in "\t,;":
        header, *rows = list(csv.reader(start.replace("\0", "").splitlines()[:50], delimiter=delimiter)) or [[]]
        rows = list(filter(None, rows[:-1] if len(rows) > 3 else rows))  # the last may be cut short
        is_header = len(header) > 1 and all(re.fullmatch(r"\S{0,30}( \S{1,20}){0,2}", name) for name in header)
        has_prose = any(cell.count(" ") > 3 for row in rows for cell in row)
        if is_header and len(rows) > 1 and has_prose and all(0 <= len(row) - len(header) <= 1 for row in rows):
            return True
    return False


class Corpus:
    """The documents of some files. Iterate once over their texts; ``obs`` then describes them."""

    def __init__(
        self,
        paths: Sequence[PathLike],
        *,
        text_column: str | None,
        sheet: str | None,
        delimiter: str | None,
        charset: str | None,
        unit: prose.Unit = None,
        drop_boilerplate: bool = False,
    ) -> None:
        self.unit, self.drop_boilerplate = unit, drop_boilerplate
        self.paths, self.text_column, self.sheet = paths, text_column, sheet
        self.delimiter, self.charset = delimiter, charset
        self.left_out: Counter[str] = Counter()
        self._n_cut = 0
        self._names: list[str] = []
        self._fields: list[dict[str, str]] = []

    def __iter__(self) -> Iterator[str | list[str]]:
        for path in self.paths:
            for name, text, fields in chain.from_iterable(map(self._units, self._documents(path))):
                if not (text.strip() if isinstance(text, str) else text):
                    self.left_out["empty documents"] += 1
                    continue
                self._names.append(composed(name) or str(len(self._names)))
                self._fields.append(
                    {**fields, "file": fields.get("file", Path(path).name)} if len(self.paths) > 1 else fields
                )
                yield text

    def obs(self) -> pd.DataFrame:
        """The first field names the documents, if its header says so and no value repeats."""
        header = list(dict.fromkeys(key for fields in self._fields for key in fields))
        names = self._names
        if header and heads_names(header[0]):
            values = [fields.get(header[0], "") for fields in self._fields]
            if len(set(values) - {""}) == len(values):
                names, header = list(map(composed, values)), header[1:]
        rows = [[fields.get(key, "") for key in header] for fields in self._fields]
        return typed_columns(header, rows).set_axis(make_unique(names))

    def _documents(self, path: PathLike) -> Iterator[_Document]:
        if Path(path).is_dir():
            yield from self._folder(Path(path))
            return
        with opened(path) as source:
            yield from self._collection(source) or self._plain(source)

    def _plain(self, source: Source) -> Iterator[_Document]:
        """A file of lines is streamed. One that is to be cut otherwise is held whole."""
        text = lines(source, settle_charset(source, self.charset))
        head = next_lines(text, 1000)
        is_book = self.drop_boilerplate and any("PROJECT GUTENBERG" in line.upper() for line in head[:100])
        by_line = self.unit in (None, "auto", "line")
        if self.unit is None and prose.is_wrapped(head):
            warn(f'{source} is hard-wrapped, so its lines are no documents. Set `unit="paragraph"`.')
        elif self.unit == "auto" and prose.is_wrapped(head):
            note("%s is hard-wrapped, so each paragraph is a document.", source)
            by_line = False
        if by_line and not is_book:
            yield from (("", line, {}) for _, line in self._numbered(chain(head, text)))
            return
        whole = joined(chain(head, text), source)
        whole = prose.without_gutenberg(whole, self.left_out) if self.drop_boilerplate else whole
        if self.unit in (None, "auto"):
            yield from (("", piece, {}) for piece in prose.pieces(whole, "line" if by_line else "paragraph"))
        else:
            yield "", whole, {}

    def _units(self, document: _Document) -> Iterator[_Document]:
        """A document without its boilerplate, and cut up. Each piece says which document it is from."""
        name, text, fields = document
        if isinstance(text, str) and self.drop_boilerplate:
            text = prose.without_gutenberg(text, self.left_out) if len(text) > 10_000 else text
            if (kept := prose.without_notices(text, self.left_out)) is None:
                return
            text = kept
        if self.unit in (None, "auto") or not isinstance(text, str):
            yield name, text, fields
            return
        self._n_cut += 1
        for piece in prose.pieces(text, self.unit):
            yield "", piece, {**fields, "source_document": name or str(self._n_cut)} if name or fields else {}

    def _collection(self, source: Source, *, in_folder: bool = False) -> Iterator[_Document] | None:
        """The documents of a file that has some structure."""
        kind = extension(source.name)
        if source.head().startswith(PARQUET_MAGIC):
            return self._parquet(source)
        if is_workbook(source):
            return None if in_folder and kind not in _COLLECTIONS and self.text_column is None else self._table(source)
        start, is_asked = head_text(source), self.text_column is not None
        if (tags := references.tags_of(source)) and (kind not in _COLLECTIONS or start.startswith("PT\t")):
            return self._references(source, tags)
        if self.unit == "line" and kind not in (*_COLLECTIONS, *_JSON) and not is_asked:
            return None
        if not is_asked:
            refuse_foreign(source.name)
        if kind in _JSON or _JSON_START.match(start) or (is_asked and start.startswith("{")):
            return self._json(source)
        return self._table(source) if is_asked or kind in _COLLECTIONS or _is_delimited(start) else None

    def _numbered(self, text: Iterable[str]) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(text, 1):
            if line.strip():
                yield number, line.rstrip("\r\n")
            else:
                self.left_out["blank lines"] += 1

    def _folder(self, folder: Path) -> Iterator[_Document]:
        for file in sorted(path for path in folder.rglob("*") if path.is_file()):
            relative = file.relative_to(folder)
            if any(part.startswith(".") for part in relative.parts) or file.name in ("Thumbs.db", "desktop.ini"):
                self.left_out["hidden files"] += 1
                continue
            with opened(file) as source:
                if (documents := self._collection(source, in_folder=True)) is None:
                    text = joined(lines(source, settle_charset(source, self.charset)), source)
                    yield relative.as_posix(), text, {"folder": relative.parent.as_posix()}
                else:
                    place = {"folder": relative.parent.as_posix(), "file": relative.as_posix()}
                    yield from ((name, text, fields | place | fields) for name, text, fields in documents)

    def _references(self, source: Source, tags: references.Tags) -> Iterator[_Document]:
        tag, found = (self.text_column or "").upper(), set[str]()
        for record in references.records(source, tags, self.charset):
            found.update(record)
            yield "", references.text_of(record, tags, tag), references.fields_of(record, tags)
        if tag and tag not in found:
            raise ValueError(
                f"No record of {source} has the tag {tag!r}. Choose `text_column` from {listing(sorted(found), 40)}."
            )

    def _parquet(self, source: Source) -> Iterator[_Document]:
        table = read_parquet(source)
        at = column_named(self.text_column or "text", table.column_names, source, _NAME_THE_COLUMN)
        header = make_unique(table.column_names)
        for start in range(0, len(table), 10_000):
            columns = table.slice(start, 10_000).columns
            others = {name: as_text(columns[k]).to_pylist() for k, name in enumerate(header) if k != at}
            for row, text in enumerate(columns[at].to_pylist()):
                yield "", text or "", {name: cells[row] for name, cells in others.items()}

    def _table(self, source: Source) -> Iterator[_Document]:
        wanted = self.text_column or "text"
        sheet = Sheet(source, delimiter=self.delimiter, charset=self.charset, landmark=wanted, sheet=self.sheet)
        at = sheet.column(wanted, _NAME_THE_COLUMN)
        header = make_unique(sheet.header)
        for _, cells in sheet:
            fields = dict(zip(header, cells, strict=True))
            yield "", fields.pop(header[at]), fields

    def _json_records(self, source: Source) -> Iterator[tuple[str, object]]:
        """Each with its place. JSON Lines stream; an array is held whole, as is an object with one array of records."""
        parse, start = partial(json.loads, parse_int=str, parse_float=str), head_text(source)
        text = lines(source, settle_charset(source, self.charset))
        if start.startswith("[") or re.match(r'\{ *\n|\{\s*"[^"]*"\s*:\s*\[\s*\{[^\n]*\s*\Z', start):
            try:
                whole = parse(joined(text, source))
            except (ValueError, RecursionError) as error:
                raise ValueError(f"{source} is truncated, or neither JSON nor JSON Lines: {error}.") from None
            if isinstance(whole, dict):
                arrays = [value for value in whole.values() if isinstance(value, list) and value]
                is_record = matching(self.text_column or "text", list(whole))
                whole = arrays[0] if len(arrays) == 1 and not is_record else [whole]
            yield from ((f"record {number:,}", record) for number, record in enumerate(whole, 1))
            return
        for number, line in self._numbered(text):
            try:
                yield f"line {number:,}", parse(line)
            except (ValueError, RecursionError):
                yield f"line {number:,}", None

    def _json(self, source: Source) -> Iterator[_Document]:
        wanted = self.text_column or "text"
        spellings: dict[str, str] = {}
        for place, record in self._json_records(source):
            if isinstance(record, str | list) and place.startswith("record"):
                record = {wanted: record}
            if not isinstance(record, dict):
                raise ValueError(
                    f"{source}, {place}: this is not a whole JSON object. The file is truncated, or not JSON Lines."
                )
            found = matching(wanted, keys := list(record))
            if not found:
                raise ValueError(
                    f"{source}, {place}: there is no text under {wanted!r}; the keys are {listing(keys)}. "
                    "Name the key of the documents with `text_column`."
                )
            text = record.pop(keys[found[0]])
            if not (isinstance(text, str | None) or (isinstance(text, list) and all(isinstance(t, str) for t in text))):
                raise ValueError(f"{source}, {place}: {wanted!r} is neither a text nor a list of tokens. Make it one.")
            fields: dict[str, str] = {}
            for key, value in record.items():
                name = (
                    key
                    if sum(fold(other) == fold(key) for other in record) > 1
                    else spellings.setdefault(fold(key), key)
                )
                fields[name] = value if isinstance(value, str) else "" if value is None else json.dumps(value)
            yield "", text or "", fields
