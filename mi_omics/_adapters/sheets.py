"""Sample sheets and lists of names."""

import os
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from .._io.decoding import lines, settle_charset
from .._io.delimited import Cells, Row, Sheet, fold
from .._io.outputs import PathLike
from .._io.sources import Source, opened
from .._io.workbooks import is_workbook
from .._utils.messages import listing, note, warn
from .._utils.names import composed, make_unique, warn_of_twins, without_file_parts

NOT_AVAILABLE = {"", "na", "n/a", "nan", "null", "none", ".", "?", "#n/a", "<na>"}
_NAME_HEADER = re.compile(
    r"(tumou?r)?(sample|individual|subject|patient|case|cell|isolate|strain|genome|doc(ument)?|tumou?r|gene|term|word|feature)?s?"
    r"(id|name|barcode|index)?s?|[if]id"
)
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_TCGA_SAMPLE = re.compile(r"TCGA[-._]\w\w[-._]\w{4}[-._]\d\d")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")

Names = PathLike | Iterable[str]
"""A file with one name a line, or the names themselves."""


def heads_names(cell: str) -> bool:
    """Whether a column with this header holds names."""
    return bool(_NAME_HEADER.fullmatch(fold(cell)))


def with_patients(obs: pd.DataFrame) -> pd.DataFrame:
    """TCGA's barcodes start with the patient, which is added as a column for ``replicates``."""
    if "patient" in obs or not len(obs) or not all(_TCGA_SAMPLE.match(name) for name in obs.index):
        return obs
    patients = pd.Categorical([name[:12] for name in obs.index])
    if len(patients.categories) < len(obs):
        warn(
            f"The {len(obs):,} samples are from {len(patients.categories):,} patients. A patient's aliquots share "
            'mutations, which makes false edges. Set `replicates="patient"`, or keep one sample of each.'
        )
    return obs.assign(patient=patients)


def name_list(names: Names, known: Collection[str], charset: str | None = None) -> list[str]:
    """From a table, the column with the most ``known`` names, without any header or title. Or a case list's names."""
    if not isinstance(names, str | os.PathLike):
        return _as_known(map(str, names), known)
    with opened(names) as source:
        if (cases := portal_fields(source, charset).get("case_list_ids")) is not None:
            return _as_known(cases, known)
        rows = [row.cells[: row.filled] for row in Cells(source, delimiter="\t", charset=charset)]
        if not any(cell in known for row in rows for cell in row):
            rows = [row.cells[: row.filled] for row in Cells(source, charset=charset)]
    rows = [row for row in rows if not row[0].startswith("#") or row[0] in known]
    if not rows:
        raise ValueError(f"{names} is empty. It should hold one name a line.")
    if len(rows) == 1:
        return _as_known(filter(None, rows[0]), known)
    columns = [[row[k] if k < len(row) else "" for row in rows] for k in range(max(map(len, rows)))]
    column = max(columns, key=lambda cells: len({cell for cell in cells if cell in known}))
    first_known = next((k for k, cell in enumerate(column) if cell in known), len(column))
    headers = [k for k in range(min(first_known, 5)) if column[k] and heads_names(column[k])]
    return _as_known(filter(None, column[headers[-1] + 1 if headers else 0 :]), known)


def _as_known(names: Iterable[str], known: Collection[str]) -> list[str]:
    """Each name once, in the Unicode form in which it is known."""
    spellings = {composed(name): name for name in known}
    return list(
        dict.fromkeys(name if name in known else spellings.get(composed(name), composed(name)) for name in names)
    )


def portal_fields(source: Source, charset: str | None) -> dict[str, list[str]]:
    """The words of each ``key: value`` line, as in cBioPortal's case lists and gene panels."""
    text = () if is_workbook(source) else lines(source, settle_charset(source, charset))
    found = (re.match(r'[\s"]*(\w+)\s*:(.*)', line) for line in text)
    return {match[1].lower(): re.findall(r'[^\s,;"]+', match[2]) for match in found if match}


def typed_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> pd.DataFrame:
    names = make_unique([name or "unnamed" for name in header])
    return pd.DataFrame({name: typed([row[k] for row in rows]) for k, name in enumerate(names)}, index=range(len(rows)))


def typed(cells: Sequence[str]) -> pd.Series:
    """Numbers if all are, and otherwise labels as typed: ``001`` and ``NA`` stay. An empty cell has no value."""
    spelled = {cell: cell for cell in set(cells) if cell.lower() not in NOT_AVAILABLE}
    commas = [cell for cell in spelled if _DECIMAL_COMMA.fullmatch(cell)]
    if any(len(cell.partition(",")[2]) != 3 for cell in commas):  # otherwise they may separate thousands
        spelled |= {cell: cell.replace(",", ".") for cell in commas}
    if spelled and all(_NUMBER.fullmatch(cell) for cell in spelled.values()):
        values = np.array([float(spelled.get(cell, "nan")) for cell in cells])
        if (np.abs(np.nan_to_num(values)) < 2**53).all():  # longer digits are a name
            return pd.Series(values.astype(np.int64) if (values == np.rint(values)).all() else values)
    return pd.Series(pd.Categorical([composed(cell) or None for cell in cells]))


def read_metadata(path: PathLike, samples: Sequence[str], charset: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """The sheet's row for each sample, and the samples that have none. Its other rows are ignored."""
    samples = [composed(name) for name in samples]
    with opened(path) as source:
        sheet = Sheet(source, charset=charset)
        header, *rows = [
            Row(line, list(map(composed, cells))) for line, cells in [(sheet.header_line, sheet.header), *sheet]
        ]
    names, given = header.cells, samples
    samples = _as_in_sheet(given, {cell for row in [header, *rows] for cell in row.cells}, path)
    wanted = set(samples)
    matches = [len(wanted.intersection(row.cells[k] for row in [header, *rows])) for k in range(len(names))]
    key = int(np.argmax(matches))
    if not matches[key]:
        raise ValueError(
            f"No column of {path} names the samples: they are {listing(samples, 3)}, but its first column has "
            f"{listing([row.cells[0] for row in rows], 3)}. Make the names agree."
        )
    if rows and not all(names[1:]) and heads_names(label := rows[0].cells[key]) and label and label not in wanted:
        raise ValueError(
            f"The header of {path} has two rows, lines {header.line} and {rows[0].line}. Keep one row of column names."
        )
    recur = [any(row.cells[k] == name for row in rows) for k, name in enumerate(names) if k != key]
    if names[key] in wanted or (recur and all(recur) and not heads_names(names[key])):
        rows, names = [header, *rows], [f"column{k + 1}" for k in range(len(names))]
        others = [f"{name} (such as {header.cells[k]!r})" for k, name in enumerate(names) if k != key]
        note("%s has no header. Beside the names, its columns are called %s.", path, ", ".join(others) or "nothing")
    warn_of_twins({**dict.fromkeys(samples), **dict.fromkeys(row.cells[key] for row in rows)}, "samples")
    by_name: dict[str, list[str]] = {}
    for line, cells in rows:
        if cells[key] in wanted and by_name.setdefault(cells[key], cells) != cells:
            raise ValueError(
                f"{path}, line {line:,}: sample {cells[key]!r} appears again, with other values. Keep one row."
            )
    blank = [""] * len(names)
    frame = typed_columns(names, [by_name.get(name, blank) for name in samples])
    unmatched = [name for name, known in dict(zip(given, samples, strict=True)).items() if known not in by_name]
    return frame.drop(columns=frame.columns[key]), unmatched


def _as_in_sheet(samples: list[str], cells: set[str], path: PathLike) -> list[str]:
    """A sheet may lack the ending of a file's name, or have only the sample or the patient of TCGA's barcodes."""
    forms = [samples, list(map(without_file_parts, samples))]
    if all(map(_TCGA_SAMPLE.match, samples)):
        forms += [[name[:length] for name in samples] for length in (16, 15, 12)]
    best = max(forms, key=lambda names: sum(name in cells for name in names))
    if best is not samples:
        note("The samples match %s by a part of their names, as %r does %r.", path, samples[0], best[0])
    return best
