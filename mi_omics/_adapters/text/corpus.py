"""Stream the documents of text files, folders, tables and JSON Lines."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from ..._io.decoding import lines, settle_charset
from ..._io.delimited import Sheet, fold, matching
from ..._io.outputs import PathLike
from ..._io.sources import Source, extension, opened
from ..._utils.messages import listing
from ..._utils.names import make_unique
from ..sheets import heads_names, typed_columns

_TABLES, _JSON_LINES = (".csv", ".tsv"), (".jsonl", ".ndjson", ".json")
_Document = tuple[str, str, dict[str, str]]
"""Its name, its text and its other fields."""


class Corpus:
    """The documents of some files. Iterate once over their texts; ``obs`` then describes them."""

    def __init__(
        self, paths: Sequence[PathLike], text_column: str | None, delimiter: str | None, charset: str | None
    ) -> None:
        self.paths, self.text_column, self.delimiter, self.charset = paths, text_column, delimiter, charset
        self.left_out: Counter[str] = Counter()
        self._names: list[str] = []
        self._fields: list[dict[str, str]] = []

    def __iter__(self) -> Iterator[str]:
        for path in self.paths:
            for name, text, fields in self._documents(path):
                self._names.append(name or str(len(self._names)))
                self._fields.append({"file": Path(path).name, **fields} if len(self.paths) > 1 else fields)
                yield text

    def obs(self) -> pd.DataFrame:
        """The first field names the documents, if its header says so and no value repeats."""
        header = list(dict.fromkeys(key for fields in self._fields for key in fields))
        names = self._names
        if header and heads_names(header[0]):
            values = [fields.get(header[0], "") for fields in self._fields]
            if len(set(values) - {""}) == len(values):
                names, header = values, header[1:]
        rows = [[fields.get(key, "") for key in header] for fields in self._fields]
        return typed_columns(header, rows).set_axis(make_unique(names))

    def _documents(self, path: PathLike) -> Iterator[_Document]:
        if Path(path).is_dir():
            yield from self._folder(Path(path))
            return
        with opened(path) as source:
            kind = extension(path)
            if kind not in _TABLES + _JSON_LINES and self.text_column is None:
                yield from (("", line, {}) for _, line in self._lines(source))
            elif kind in _JSON_LINES or source.head().lstrip(b"\xef\xbb\xbf\xff\xfe\0 \r\n").startswith(b"{"):
                yield from self._json_lines(source)
            else:
                yield from self._table(source)

    def _lines(self, source: Source) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines(source, settle_charset(source, self.charset)), 1):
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
                text = "".join(lines(source, settle_charset(source, self.charset)))
            yield relative.as_posix(), text, {"folder": relative.parent.as_posix()}

    def _table(self, source: Source) -> Iterator[_Document]:
        wanted = self.text_column or "text"
        sheet = Sheet(source, delimiter=self.delimiter, charset=self.charset, landmark=wanted)
        at = sheet.column(wanted, "Name the column of documents with `text_column`.")
        header = make_unique(sheet.header)
        for _, cells in sheet:
            yield (
                "",
                cells[at],
                {key: cell for k, (key, cell) in enumerate(zip(header, cells, strict=True)) if k != at},
            )

    def _json_lines(self, source: Source) -> Iterator[_Document]:
        wanted = self.text_column or "text"
        spellings: dict[str, str] = {}
        for number, line in self._lines(source):
            try:
                record = json.loads(line, parse_int=str, parse_float=str)
            except ValueError:
                record = None
            if not isinstance(record, dict):
                raise ValueError(
                    f"{source}, line {number:,}: this is not a whole JSON object. "
                    "The file is truncated, or not JSON Lines."
                )
            found = matching(wanted, keys := list(record))
            if not found or not isinstance(text := record.pop(keys[found[0]]), str | None):
                raise ValueError(
                    f"{source}, line {number:,}: there is no text under {wanted!r}; the keys are {listing(keys)}. "
                    "Name the key of the documents with `text_column`."
                )
            fields: dict[str, str] = {}
            for key, value in record.items():
                name = (
                    key
                    if sum(fold(other) == fold(key) for other in record) > 1
                    else spellings.setdefault(fold(key), key)
                )
                fields[name] = value if isinstance(value, str) else "" if value is None else json.dumps(value)
            yield "", text or "", fields
