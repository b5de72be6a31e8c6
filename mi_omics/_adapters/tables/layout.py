"""A table's layout: which way it lies, and which columns are names, annotations and data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..._io.delimited import column_named, fold
from ..._utils.messages import listing, warn
from ..sheets import heads_names
from .batches import Table
from .spelling import ABSENT, PRESENT, TEXT, code_of


class Tool(NamedTuple):
    """How a program lays out its table. The patterns match headers as ``fold`` spells them."""

    name: str
    names: str
    annotations: str = ""
    least: int = 0
    """How many of the annotations a table of this tool has at least."""
    features_in_rows: bool = True
    lists_genes: bool = False
    """A cell holds the names of the genes that are present, and nothing where there is none."""
    labels: str = ""
    """The annotation that tells several tables in one file apart."""
    kind: str | None = None
    """What the features are, as in ``Meaning``."""


_FEATURE = (
    "(ensembl|hgnc|hugo)?(gene(family|cluster)?|symbol|z?otu|asv|feature|taxon|taxa|peak|transcript|protein|orthogroup"
    "|variant|snp|kmer|unitig|term|word|ko|cog|pfam)s?(id|name|symbol|shortname)?s?|ensemblid|idref"
)
_ROARY = (
    "nonuniquegenename|annotation|noisolates|nosequences|avgsequencesperisolate|(genome|accessory)fragment|qc"
    "|orderwithinfragment|accessoryorderwithfragment|(min|max|avg)groupsizenuc|inference"
)
_PIRATE = (
    r"allelename|consensus(genename|product)|threshold|allelesatmaximumthreshold|number(genomes|\w+loci)|noloci|products"
    r"|(average|min|max)(dose|length\(bp\))|genomescontaining\w+|genenames|cluster(order)?"
)
TOOLS = (
    Tool("Roary, Panaroo, Scoary or PPanGGOLiN", "gene", _ROARY, least=2, lists_genes=True, kind="pangenome"),
    Tool("PIRATE", "(gene|cluster)family", _PIRATE, least=2, lists_genes=True, kind="pangenome"),
    Tool("OrthoFinder", "orthogroup|hog", "og|genetreeparentclade", lists_genes=True, kind="pangenome"),
    Tool("QIIME or BIOM", "otuid|featureid", "confidence", kind="microbiome"),
    Tool(
        "mothur",
        "group",
        "label|num(otus|asvs|phylos?)",
        least=2,
        features_in_rows=False,
        labels="label",
        kind="microbiome",
    ),
    Tool("mothur", "representativesequence", "total", least=1, kind="microbiome"),
    Tool("", _FEATURE, _ROARY),
)
_NO_TOOL = Tool("", "")
_DESCRIPTIONS = (
    "entrez(gene)?id|taxonomy|consensuslineage|kingdom|domain|phylum|class|order|family|genus|species"
    "|sequence|description|product|chr(om(osome)?)?|start|end|strand|(gene)?length"
)
_TOTAL = "(grand|row)?(total|sum)s?"
_COUNTS = "counts?|abundance|value|n|reads|freq(uency)?|presen(t|ce)|copies"
_BARCODE = re.compile(r"(?<![A-Z])[ACGT]{12,24}(?![A-Z])")
_FEATURE_ID = re.compile(r"ENS[A-Z]*[GT]\d{11}|(z?otu|asv|group)_?\d+$", re.IGNORECASE)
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
        in_rows = names is not None and (tool.features_in_rows if tool.names else _genes_by_cells(table, names, usual))
    rest = [k for k in free if k != names]
    known = re.compile(f"{tool.annotations}|{_FEATURE}|{_DESCRIPTIONS}" if in_rows else tool.annotations)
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
    return Layout(tool, in_rows, names, data, sorted({*annotations, *notes}), labels=labels)


def _likely_names(folded: list[str], columns: list[tuple[str, ...]], free: list[int]) -> int:
    """The first column, unless it holds values or descriptions and another is headed as names."""
    first = free[0]
    if re.fullmatch(_DESCRIPTIONS, folded[first]) or _holds_values(folded[first], columns[first]):
        headed = (k for k in free if heads_names(folded[k]) or re.fullmatch(_FEATURE, folded[k]))
        return next((k for k in headed if _is_text(columns[k])), first)
    return first


def _tool(folded: list[str], columns: list[tuple[str, ...]], candidates: list[int], first: int) -> tuple[Tool, int]:
    """The tool and its column of names. Only one that its annotations give away may have them elsewhere than first."""
    for tool in TOOLS:
        names = [k for k in (candidates if tool.least else [first]) if re.fullmatch(tool.names, folded[k])]
        names = [k for k in names if k == first or tool.labels or _is_text(columns[k])]
        if names and sum(bool(re.fullmatch(tool.annotations, name)) for name in folded) >= tool.least:
            return tool, names[0]
    return _NO_TOOL, first


def _numbers_rows(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_text(cells: Sequence[str]) -> bool:
    codes = [code_of(cell) for cell in cells]
    return codes.count(TEXT) > codes.count(PRESENT) + codes.count(ABSENT)


def _holds_values(header: str, cells: Sequence[str]) -> bool:
    """Whether a first column is data. Different numbers could be names too, which is decided on the whole column."""
    if heads_names(header) or any(code_of(cell) == TEXT or re.match(r"0\d", cell) for cell in cells):
        return False
    return len(set(cells)) < len(cells) or set(cells) <= {"0", "1"}


def _genes_by_cells(table: Table, names: int, usual: bool) -> bool:
    """Without a telling header: by the look of the names, or by GEO's accession in the file's name."""
    corner, first = fold(table.header[names]), [row[names] for row in table.first_rows]

    def mostly(pattern: re.Pattern[str], cells: list[str]) -> bool:
        return 2 * sum(bool(pattern.search(cell)) for cell in cells) > len(cells)

    if (heads_names(corner) and corner not in ("", "id", "name", "index")) or mostly(_BARCODE, first):
        return False
    if mostly(_FEATURE_ID, table.header):
        return False
    from_geo = re.match(r"GS[EM]\d", Path(table.source.name).name)
    return usual or bool(from_geo) or mostly(_BARCODE, table.header) or mostly(_FEATURE_ID, first)


def _descriptions(tool: Tool, columns: list[tuple[str, ...]], data: list[int]) -> list[int]:
    """The columns of text. Where cells list genes, those that repeat themselves, as no genome's locus tags do."""
    text = [k for k in data if _is_text(columns[k])]
    if not tool.lists_genes:
        return text
    loci = {k: words for k in data if (words := [cell for cell in columns[k] if code_of(cell) == TEXT])}
    if 2 * len(loci) < sum(any(code_of(cell) in (PRESENT, TEXT) for cell in columns[k]) for k in data):
        return text
    repeating = [k for k, words in loci.items() if len(set(words)) < 0.8 * len(words)]
    return repeating if 2 * len(repeating) < len(loci) else []


def _long_list(folded: list[str], columns: list[tuple[str, ...]], free: list[int], choices: Choices) -> Layout | None:
    """Two columns of names, known by their headers or, in a narrow table, by what they hold."""
    features = [k for k in free[:3] if re.fullmatch(_FEATURE, folded[k])]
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
    return Layout(_NO_TOOL, in_rows, first, counts, [k for k in rest if k not in counts and folded[k]], second)
