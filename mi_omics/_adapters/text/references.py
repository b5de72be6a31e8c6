"""Bibliographic records, as RIS, PubMed and Web of Science export them. All end as values by tag."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple
from xml.etree import ElementTree

from ..._io.decoding import head_text, lines, settle_charset
from ..._io.delimited import Sheet
from ..._io.limits import longest_record, too_long
from ..._io.sources import Source

Record = dict[str, list[str]]


class Tags(NamedTuple):
    """A format's tags. Of several for one thing, the first that a record has is used."""

    start: str
    """A pattern for the start of a file."""
    title: str
    abstract: str
    fields: dict[str, str]
    terms: str
    """Those whose values are keywords, subject headings or authors."""


RIS = Tags(
    r'(?s)(.{0,1000}\n)?[ "]*TY\s{1,2}[-\u2013\u2014]\s',
    "TI T1 BT CT",
    "AB N2",
    {"id": "PMID", "year": "PY Y1 DA", "journal": "JO JF JA T2 J2", "type": "TY"},
    "KW AU A1 A2",
)
PUBMED = Tags(
    r'(?s)(.{0,1000}\n)?[ "]*PMID[-\u2013\u2014]\s',
    "TI BTI",
    "AB OAB",
    {"id": "PMID", "year": "DP", "journal": "TA JT", "type": "PT"},
    "OT MH AU FAU",
)
WEB_OF_SCIENCE = Tags(
    r"FN .*\nVR |PT [A-Z]\n[A-Z][A-Z0-9] |PT\t.*\bTI\t",
    "TI",
    "AB",
    {"id": "UT", "year": "PY", "journal": "SO", "type": "DT"},
    "DE ID WC SC AU AF CR",
)
_PUBMED_XML = PUBMED._replace(start=r"(?s)<.*<Pubmed(Book)?Article")
_XML_PATHS = {
    "PMID": "*/PMID",
    "TI": "*//ArticleTitle",
    "BTI": "BookDocument/Book/BookTitle",
    "AB": "*//Abstract/AbstractText",
    "OAB": "*/OtherAbstract/AbstractText",
    "DP": "*//PubDate/*",
    "TA": "*/MedlineJournalInfo/MedlineTA",
    "JT": "*//Journal/Title",
    "PT": "*//PublicationType",
    "OT": "*/KeywordList/Keyword",
    "MH": "*//MeshHeading/DescriptorName",
}
_TAGGED = re.compile(r"([A-Z][A-Z0-9]{1,3})\s{0,3}[-\u2013\u2014](?:\s|$)(.*)")


def tags_of(source: Source) -> Tags | None:
    """The format of a file, if it holds records."""
    start = head_text(source)
    return next((tags for tags in (RIS, PUBMED, WEB_OF_SCIENCE, _PUBMED_XML) if re.match(tags.start, start)), None)


def records(source: Source, tags: Tags, charset: str | None) -> Iterator[Record]:
    if tags is _PUBMED_XML:
        return _from_xml(source)
    if tags is WEB_OF_SCIENCE and head_text(source).startswith("PT\t"):
        sheet = Sheet(source, delimiter="\t", charset=charset)
        return ({tag: [cell] for tag, cell in zip(sheet.header, row.cells, strict=True) if cell} for row in sheet)
    return (_web_of_science if tags is WEB_OF_SCIENCE else _dashed)(
        lines(source, settle_charset(source, charset)), source
    )


def _dashed(text: Iterable[str], source: Source) -> Iterator[Record]:
    """RIS and PubMed's own format. A line without a tag goes on with the value above it."""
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


def _web_of_science(text: Iterable[str], source: Source) -> Iterator[Record]:
    """An indented line goes on with the value above it, or under authors and references is the next one."""
    record: Record = defaultdict(list)
    tag = ""
    for line in filter(str.strip, text):
        if line[0].isspace() and tag in record and tag not in ("AU", "AF", "CR"):
            record[tag][-1] += f" {line.strip()}"
            continue
        tag = line[:2].strip() or tag
        if tag == "ER":
            yield record
            record = defaultdict(list)
        elif tag not in ("FN", "VR", "EF"):
            record[tag].append(line[2:].strip())
    if record:
        raise source.truncated("its last record has no ER")


def _from_xml(source: Source) -> Iterator[Record]:
    """Under the tags of PubMed's own format. No DTD is fetched, and expat limits what entities may expand to."""
    try:
        with source.open() as stream:
            for article in _articles(stream, source):
                record = {
                    tag: ["".join(part.itertext()) for part in article.iterfind(path)]
                    for tag, path in _XML_PATHS.items()
                }
                record["FAU"] = [
                    f"{author.findtext('LastName', '')}, {author.findtext('ForeName', '')}".strip(", ")
                    for author in article.iterfind("*//Author")
                ]
                yield {tag: values for tag, values in record.items() if values}
    except ElementTree.ParseError as error:
        raise source.truncated(f"its XML is malformed ({error})") from None


def _articles(stream: IO[bytes], source: Source) -> Iterator[ElementTree.Element]:
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser()
    room = longest = longest_record()
    while chunk := stream.read(1 << 16):
        parser.feed(chunk)
        if (room := room - len(chunk)) < 0:
            raise too_long(source, "a record")
        for *_, element in parser.read_events():
            if isinstance(element, ElementTree.Element) and element.tag in ("PubmedArticle", "PubmedBookArticle"):
                yield element
                element.clear()
                room = longest
    parser.close()


def text_of(record: Record, tags: Tags, tag: str) -> str | list[str]:
    """The title and the abstract, or else what a tag holds."""
    if tag not in tags.terms.split():
        return "\n".join(record.get(tag, ()) if tag else _first(record, tags.title) + _first(record, tags.abstract))
    terms = record.get(tag, [])
    if tags is WEB_OF_SCIENCE:
        terms = [term.strip() for value in terms for term in value.split(";")]
    if tag == "MH":  # a subject heading loses its qualifiers
        terms = [term.partition("/")[0] for term in terms]
    return [term.lstrip("*") for term in terms if term]  # PubMed stars the major topics


def fields_of(record: Record, tags: Tags) -> dict[str, str]:
    found = {name: values[0] for name, listed in tags.fields.items() if (values := _first(record, listed))}
    return {name: value[:4] if name == "year" else value for name, value in found.items() if value}


def _first(record: Record, tags: str) -> list[str]:
    return next((record[tag] for tag in tags.split() if tag in record), [])
