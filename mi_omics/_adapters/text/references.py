"""Bibliographic records: RIS, and PubMed's own format (.nbib), which share their form of tagged lines."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..._io.decoding import marked_charset
from ..._io.sources import Source

TEXT_TAGS = ("TI", "T1", "AB", "N2")
"""The title and the abstract."""
TERM_TAGS = ("KW", "OT", "MH", "AU", "FAU", "A1")
"""Tags that have a line for each keyword, subject heading or author."""
_FIELDS = {"id": ("PMID",), "year": ("PY", "Y1", "DP", "DA"), "journal": ("TA", "JO", "JF", "T2"), "type": ("TY", "PT")}
_TAGGED = re.compile(r"([A-Z][A-Z0-9]{1,3})\s{0,3}[-\u2013\u2014](?:\s|$)(.*)")
_FIRST = re.compile(r'(?:^|[\r\n])[ "]*(TY\s{1,2}|PMID)[-\u2013\u2014]\s')

Record = dict[str, list[str]]


def holds_references(source: Source) -> bool:
    start = source.head(1024)
    return bool(_FIRST.search(start.decode(marked_charset(start) or "utf-8", errors="ignore").lstrip("\ufeff")))


def records(text: Iterable[str], source: Source) -> Iterator[Record]:
    """Each record's values by tag. A line without a tag goes on with the value above it."""
    record: Record | None = None
    tag, line_number = "", 0
    for line_number, line in enumerate(text, 1):
        match = _TAGGED.match(line.rstrip() if line.startswith("    ") else line.strip())
        if match and match[1] in ("TY", "PMID", "ER") and not (match[1] == "PMID" and record and "TY" in record):
            if record:
                yield record
            record = None if match[1] == "ER" else defaultdict(list)
        if record is None:
            if match and match[1] != "ER" and tag:
                raise ValueError(f"{source}, line {line_number:,}: this record does not start with TY. Add that line.")
        elif match:
            record[tag := match[1]].append(match[2].strip())
        elif line.strip() and tag == "KW" and not line[0].isspace():  # EndNote tags only the first keyword
            record[tag].append(line.strip())
        elif line.strip():
            record[tag][-1] += f" {line.strip()}"
    if record and "TY" in record:
        raise source.truncated(f"its last record has no ER by line {line_number:,}")
    if record:
        yield record


def terms_of(record: Record, tag: str) -> list[str]:
    """A subject heading of MeSH loses its qualifiers, and the star of a major topic."""
    return [value.partition("/")[0].lstrip("*") if tag == "MH" else value for value in record.get(tag, ())]


def fields_of(record: Record) -> dict[str, str]:
    found = {name: next((record[tag][0] for tag in tags if tag in record), "") for name, tags in _FIELDS.items()}
    found["year"] = found["year"][:4]
    return {name: value for name, value in found.items() if value}
