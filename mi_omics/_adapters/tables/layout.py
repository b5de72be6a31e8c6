"""A table's layout: which way it lies, and which columns are names, annotations and data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..._io.delimited import column_named, fold
from ..._utils.messages import listing, note, warn
from ..sheets import heads_names
from .batches import Table
from .spelling import ABSENT, PRESENT, TEXT, code_of
from .tools import FEATURE, HIT_LISTS, NO_TOOL, TOOLS, Tool

_DESCRIPTIONS = (
    "entrez(gene)?id|taxonomy|consensuslineage|kingdom|domain|phylum|class|order|family|genus|species"
    "|sequence|description|product|chr(om(osome)?)?|start|end|strand|(gene)?length"
)
_TOTAL = "(grand|row)?(total|sum)s?"
_COUNTS = "counts?|abundance|value|n|reads|freq(uency)?|presen(t|ce)|copies"
_BARCODE = re.compile(r"(?<![A-Z])[ACGT]{12,24}(?![A-Z])")
_NUMBERED_ID = re.compile(r"ENS[A-Z]*[GT]\d{11}|(z?otu|asv|group)_?\d+$|^[0-9a-f]{32}$", re.IGNORECASE)
_SURELY_A_FEATURE = re.compile(
    r"^([dkpcofgst]|sk|D_\d)__|^[ACGTN]{28,}$|PWY|^UniRef\d|^(K\d{5}|COG\d{4}|PF\d{5}|GO:\d{7}|rs\d+)\b"
    r"|^ENS[A-Z]*[GT]\d{11}|^(chr)?\w{1,5}[:_-]\d+[_-]\d+$(?<=\d{4})"
)
"""Lineages, DNA, and the ids of pathways, gene families, variants, genes and peaks."""
_SAMPLE_NAME = re.compile(
    r"^(s|p|c|id|sample|cell|patient|subject|isolate|strain|genome|doc|ind)[\W_]?\d|^\d+$|^([SED]RR|SAM[NED]|GSM|GC[AF]_|TCGA|HG0|NA\d)",
    re.IGNORECASE,
)
_NEGATIVE = re.compile(r"-(?=[\d.,]*[1-9])[\d.,]+(e[+-]?\d+)?", re.IGNORECASE)
_BY_NAME = "Give columns as the header spells them."


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user said of the layout. The rest is found."""

    transpose: bool | None = None
    row_names: bool | None = None
    name_column: str | None = None
    annotations: str | Iterable[str] | None = None
    skip: str | Iterable[str] | None = None
    long: bool | None = None


@dataclass
class Layout:
    """The role of each column, by position. A column that has none is skipped."""

    tool: Tool
    features_in_rows: bool
    names: int | None
    data: list[int]
    """In a long list, the counts if there are any."""
    annotations: list[int] = field(default_factory=list)
    partners: int | None = None
    """In a long list, the names of the other side."""
    labels: int | None = None
    is_guess: bool = False
    """Nothing showed which way the table lies."""


def find_layout(table: Table, choices: Choices, *, usual: bool = False) -> Layout:
    """``usual`` is whether the rows are features where nothing tells."""
    header, source = table.header, table.source
    annotations, skipped = (
        [column_named(name, header, source, _BY_NAME) for name in ([names] if isinstance(names, str) else names or ())]
        for names in (choices.annotations, choices.skip)
    )
    folded = [fold(name) for name in header]
    columns = list(zip(*table.first_rows, strict=True)) or [()] * len(header)
    if not (free := [k for k in range(len(header)) if k not in {*annotations, *skipped}]):
        raise ValueError(f"No column of {source} is left for data. Name fewer in `skip` and `annotations`.")
    if len(free) > 2 and not header[free[0]] and _numbers_rows(columns[free[0]]) and _is_text(columns[free[1]]):
        del free[0]  # R and pandas number the rows of a table that has its names in a column
    if choices == Choices(transpose=choices.transpose, long=choices.long or None) and (
        hits := _hit_list(table, folded)
    ):
        return hits
    if choices.long is not False and (layout := _long_list(folded, columns, free, choices)):
        layout.annotations += annotations
        return layout
    if choices.long:
        raise ValueError(f"A long list needs a column of features and one of samples, but {source} has one column.")
    named = None if choices.name_column is None else column_named(choices.name_column, header, source, _BY_NAME)
    first = _likely_names(folded, columns, free) if named is None else named
    tool, first = _tool(folded, columns, free if named is None else [named], first)
    is_found = choices.row_names is None and named is None and not tool.name
    has_names = not _holds_values(header[first], columns[first]) if is_found else choices.row_names is not False
    names = first if has_names else None
    in_rows = choices.transpose
    if in_rows is None:
        in_rows = names is not None and _has_features_in_rows(table, names, tool, usual)
    rest = [k for k in free if k != names and not (tool.skipped and re.fullmatch(tool.skipped, folded[k]))]
    known = re.compile(f"{tool.annotations}|{FEATURE}|{_DESCRIPTIONS}" if in_rows else tool.annotations)
    notes = {k for k in rest if folded[k] and known.fullmatch(folded[k])}
    data = [k for k in rest if k not in notes]
    notes |= {k for k in data[:1] + data[-1:] if re.fullmatch(_TOTAL, folded[k])}
    data = [k for k in data if k not in notes]
    guessed = _descriptions(tool, columns, data)
    if guessed and len(data) - len(guessed) >= 2:  # otherwise this is no such table, as reading it will say
        warn(
            f"{source} has text under {listing(header[k] for k in guessed)}, which is read as annotation and not as "
            "data. Name such columns in `annotations` or `skip` to say so yourself."
        )
        notes |= set(guessed)
    labels = next((k for k in rest if tool.labels and folded[k] == tool.labels), None)
    data = [k for k in data if k not in notes]
    is_guess = choices.transpose is None and names is not None and not (tool.names or in_rows)
    is_guess = is_guess and not _shows_samples_in_rows(table, first)
    return Layout(tool, in_rows, names, data, sorted({*annotations, *notes}), labels=labels, is_guess=is_guess)


def refuse_negative(table: Table, layout: Layout) -> None:
    """Judged by the first rows. A lone negative number further down is refused as a bad cell."""
    values = [row[k] for row in table.first_rows for k in layout.data]
    negative = list(filter(_NEGATIVE.fullmatch, values))
    if len(negative) <= max(len(values) // 50, 1):
        return
    if set(negative) <= {"-1", "-2", "-1.5"} and "2" in values:
        raise ValueError(
            f"{table.source} seems to hold copy numbers, from -2 to 2, which are neither present nor absent. Make a "
            "table of 0 and 1, with one feature for a gene's amplification (2) and one for its deep deletion (-2). "
            "For amplifications alone, use 'mi-omics expression' with --threshold 1."
        )
    raise ValueError(
        f"{table.source} has negative values, such as {negative[0]}. Transformed values, such as CLR or z-scores, have "
        "lost their zeros: give the counts or abundances. If it is a code for no data, write NA."
    )


def _hit_list(table: Table, folded: list[str]) -> Layout | None:
    def first(pattern: str) -> int | None:
        return next((k for k, name in enumerate(folded) if re.fullmatch(pattern, name)), None)

    for tool in HIT_LISTS:
        if first(tool.telltale) is not None and (genes := first(tool.genes)) is not None:
            if (samples := first(tool.samples)) is None:
                raise ValueError(f"{table.source} lists hits of {tool.name}, but names no samples. {tool.unnamed}")
            note("%s lists hits of %s. A genome without any has no row, and is not counted.", table.source, tool.name)
            return Layout(Tool(tool.name, "", kind="pangenome"), False, samples, [], partners=genes)
    return None


def _likely_names(folded: list[str], columns: list[tuple[str, ...]], free: list[int]) -> int:
    """The first column, unless it holds values or descriptions and another is headed as names."""
    first = free[0]
    if re.fullmatch(_DESCRIPTIONS, folded[first]) or _holds_values(folded[first], columns[first]):
        of_tools = "|".join(tool.names for tool in TOOLS if not tool.least)
        headed = (k for k in free if heads_names(folded[k]) or re.fullmatch(of_tools, folded[k]))
        return next((k for k in headed if _is_text(columns[k])), first)
    return first


def _tool(folded: list[str], columns: list[tuple[str, ...]], candidates: list[int], first: int) -> tuple[Tool, int]:
    """The tool and its column of names. Only one that its annotations give away may have them elsewhere than first."""
    for tool in TOOLS:
        names = [k for k in (candidates if tool.least else [first]) if re.fullmatch(tool.names, folded[k])]
        names = [k for k in names if k == first or tool.labels or _is_text(columns[k])]
        if names and sum(bool(re.fullmatch(tool.annotations, name)) for name in folded) >= tool.least:
            return tool, names[0]
    return NO_TOOL, first


def _numbers_rows(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_text(cells: Sequence[str]) -> bool:
    codes = [PRESENT if _NEGATIVE.fullmatch(cell) else code_of(cell) for cell in cells]
    return codes.count(TEXT) > codes.count(PRESENT) + codes.count(ABSENT)


def _holds_values(header: str, cells: Sequence[str]) -> bool:
    """Whether a first column is data. Different numbers could be names too, which is decided on the whole column."""
    if heads_names(header) or any(code_of(cell) == TEXT or re.match(r"0\d", cell) for cell in cells):
        return False
    return len(set(cells)) < len(cells) or set(cells) <= {"0", "1"}


def _mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    return 2 * sum(bool(pattern.search(cell)) for cell in cells) > len(cells)


def _is_headed_as_samples(table: Table, names: int) -> bool:
    corner = fold(table.header[names])
    return heads_names(corner) and corner not in ("", "id", "name", "index")


def _shows_samples_in_rows(table: Table, names: int) -> bool:
    first = [row[names] for row in table.first_rows]
    return (
        _is_headed_as_samples(table, names)
        or any(_mostly(pattern, first) for pattern in (_BARCODE, _SAMPLE_NAME))
        or any(_mostly(pattern, table.header) for pattern in (_NUMBERED_ID, _SURELY_A_FEATURE))
    )


def _has_features_in_rows(table: Table, names: int, tool: Tool, usual: bool) -> bool:
    """By the look of the names, by the header, or by GEO's accession in the file's name."""
    first = [row[names] for row in table.first_rows]
    in_rows, in_header = (_mostly(_SURELY_A_FEATURE, side) for side in (first, table.header))
    if tool.name or (tool.names and in_rows == in_header):
        return tool.features_in_rows
    if in_rows != in_header:
        return in_rows
    if _is_headed_as_samples(table, names):
        return False
    if _mostly(_BARCODE, first) or _mostly(_NUMBERED_ID, table.header):
        return False
    from_geo = re.match(r"GS[EM]\d", Path(table.source.name).name)
    return usual or bool(from_geo) or _mostly(_BARCODE, table.header) or _mostly(_NUMBERED_ID, first)


def _descriptions(tool: Tool, columns: list[tuple[str, ...]], data: list[int]) -> list[int]:
    """The columns of text. Where cells list genes, those that repeat themselves, as no genome's locus tags do."""
    text = [k for k in data if _is_text(columns[k])]
    if not tool.has_missing:
        return []
    if not tool.lists_genes:
        return text
    loci = {k: words for k in data if (words := [cell for cell in columns[k] if code_of(cell) == TEXT])}
    if 2 * len(loci) < sum(any(code_of(cell) in (PRESENT, TEXT) for cell in columns[k]) for k in data):
        return text
    repeating = [k for k, words in loci.items() if len(set(words)) < 0.8 * len(words)]
    return repeating if 2 * len(repeating) < len(loci) else []


def _long_list(folded: list[str], columns: list[tuple[str, ...]], free: list[int], choices: Choices) -> Layout | None:
    """Two columns of names, known by their headers or, in a narrow table, by what they hold."""
    features = [k for k in free[:3] if re.fullmatch(FEATURE, folded[k])]
    samples = [
        k for k in free[:3] if k not in features and folded[k] not in ("", "id", "name") and heads_names(folded[k])
    ]
    if len(free) < 2:
        return None
    is_headed = bool(features and samples)
    first, second = sorted((features[0], samples[0])) if is_headed else free[:2]
    rest = [k for k in free if k not in (first, second)]
    repeats = [len({folded[k], *map(fold, columns[k])}) <= len(columns[k]) for k in (first, second)]
    is_narrow = len(rest) <= 1 and not any(_is_text(columns[k]) for k in rest)
    if _is_text(columns[second]):
        is_long = is_headed or (is_narrow and any(repeats) and _is_text(columns[first]))
    elif is_narrow and not set(columns[second]) <= {"0", "1", ""}:  # numbers, which may be names
        has_counts = all(re.fullmatch(_COUNTS, folded[k]) for k in rest)
        is_long = (
            (repeats[0] or has_counts)
            if is_headed
            else repeats[0] and folded[second].isdecimal() and _is_text(columns[first])
        )
    else:
        is_long = False
    if not (is_long or choices.long):
        return None
    counts = [k for k in rest if re.fullmatch(_COUNTS, folded[k]) or (len(rest) == 1 and not _is_text(columns[k]))][:1]
    in_rows = (
        (first in features or (first not in samples and second not in features))
        if choices.transpose is None
        else choices.transpose
    )
    return Layout(NO_TOOL, in_rows, first, counts, [k for k in rest if k not in counts and folded[k]], second)
