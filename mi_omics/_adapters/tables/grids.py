"""From a table and its layout to values with labels: wide tables, and long lists."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._io.decoding import head_text, lines, settle_charset
from ..._io.delimited import fold
from ..._io.sources import Source
from ..._matrix.bits import MISSING
from ..._utils.arrays import Array
from ..._utils.messages import listing, note, warn
from ..._utils.names import composed
from ..sheets import heads_names, typed_columns
from .batches import Batch, Table
from .layout import Layout
from .spelling import ABSENT, BLANK, PRESENT, TEXT, code_of, codes_of

if TYPE_CHECKING:
    from ..._utils.types import Sparse

_KMER_LINE = re.compile(r"[ACGTNacgtn]+\s*\|\s*\S+:\d+(\s|$)")
_Values = Callable[[Table, Layout, Batch], Array]


class Grid(NamedTuple):
    """Values as they lie in the file: dense codes, or a sparse matrix of counts with NaN for missing."""

    values: Array | Sparse
    rows: pd.DataFrame
    columns: pd.DataFrame
    left_out: dict[str, int]


def wide_grid(table: Table, layout: Layout, label: str | None, *, names_are_certain: bool) -> Grid:
    parts, rows, columns = _read_wide(table, layout, _codes)
    codes, header = np.concatenate(parts), table.header
    if not (names_are_certain or layout.names is None or layout.tool.names or heads_names(header[layout.names])):
        _refuse_counts_as_names(table, header[layout.names], rows.index)
    left_out = {"skipped columns": len(header) - len({layout.names, *layout.data, *layout.annotations} - {None})}
    if layout.labels is not None:
        labels = rows[header[layout.labels]]
        if label not in set(labels) and (label is not None or labels.nunique() > 1):
            raise ValueError(
                f"{table.source} has a table for each of the labels {listing(labels.unique(), 30)}. "
                "Choose one with `label`."
            )
        if label is not None:
            keep = (labels == label).to_numpy()
            codes, rows, left_out["rows of other labels"] = codes[keep], rows[keep], int((~keep).sum())
        width = np.flatnonzero((codes != BLANK).any(axis=0)).max(initial=0) + 1  # each label has its own
        codes, columns = codes[:, :width], columns[:width]
    codes = _with_absence(codes, table, layout)
    if _ends_in_totals(rows.index, codes == PRESENT, table):
        codes, rows, left_out["rows of totals"] = codes[:-1], rows[:-1], 1
    if layout.features_in_rows:
        _warn_of_false_samples(codes, columns.index, table)
    return Grid(codes, rows, columns, left_out)


def number_grid(table: Table, layout: Layout) -> Grid:
    """The numbers themselves, for a threshold other than 0."""
    import scipy.sparse as sp

    parts, rows, columns = _read_wide(table, layout, _numbers)
    values = sp.vstack(parts, "csr")
    if _ends_in_totals(rows.index, values > 0, table):
        note("The last row of %s adds up the others, and is left out.", table.source)
        values, rows = values[:-1], rows[:-1]
    return Grid(values, rows, columns, {})


def long_grid(table: Table, layout: Layout) -> Grid:
    import scipy.sparse as sp

    assert layout.names is not None
    assert layout.partners is not None
    header, ends = [composed(name) for name in table.header], [layout.names, layout.partners]
    parts, texts = _read(table, layout, ends, _codes)
    codes = np.concatenate(parts)
    if layout.data:
        is_data = code_of(header[layout.data[0]]) != TEXT and header[layout.data[0]].lower() != "n"
    else:
        is_data = any(header[k] in texts[k] for k in ends)
    if is_data:
        codes = np.vstack([np.array([[code_of(header[k]) for k in layout.data]], np.int8), codes])
        texts = {k: [header[k], *cells] for k, cells in texts.items()}
    note("The first line of %s, %s, is %s.", table.source, listing(header), "data" if is_data else "its header")
    (i, rows), (j, columns) = (pd.factorize(np.array(texts[k], object)) for k in ends)
    codes = codes[:, 0] if layout.data else np.full(len(i), PRESENT)
    present, unknown = (
        sp.csr_array((chosen[chosen], (i[chosen], j[chosen])), shape=(len(rows), len(columns)))
        for chosen in (codes == PRESENT, codes < ABSENT)
    )
    unknown = (unknown > present).astype(np.float32)
    unknown.data[:] = np.nan
    sides, left_out = [pd.DataFrame(index=rows), pd.DataFrame(index=columns)], Counter[str]()
    for k in layout.annotations:
        cells = np.array(texts[k], object)
        for side, at in zip(sides, (i, j), strict=True):
            if ((each := cells[np.unique(at, return_index=True)[1]])[at] == cells).all():
                side[header[k]] = typed_columns([""], each[:, None].tolist()).iloc[:, 0].array
                break
        else:
            left_out[f"values of {header[k]!r}, which describes neither features nor samples"] = len(cells)
    return Grid(present.astype(np.float32) + unknown, sides[0], sides[1], left_out)


def kmer_grid(source: Source, charset: str | None) -> Grid | None:
    """pyseer's and fsm-lite's lines of ``SEQUENCE | sample:count sample:count``, or None for any other file."""
    if not _KMER_LINE.match(head_text(source)):
        return None
    import scipy.sparse as sp

    sequences, ends, columns, samples = [], [0], array("i"), dict[str, int]()
    for number, line in enumerate(lines(source, settle_charset(source, charset)), 1):
        if line.strip():
            sequence, bar, listed = line.partition("|")
            entries = [entry.rpartition(":") for entry in listed.split()]
            if not bar or not all(name and count.isdecimal() for name, _, count in entries):
                raise source.truncated(f"line {number:,} is not of the form 'SEQUENCE | sample:1 sample:1'")
            columns.extend({samples.setdefault(name, len(samples)) for name, _, count in entries if count.strip("0")})
            sequences.append(sequence.strip())
            ends.append(len(columns))
    note("%s names only the samples that have one of its k-mers. Any others are not counted.", source)
    values = sp.csr_array((np.ones(len(columns), np.float32), columns, ends), shape=(len(sequences), len(samples)))
    return Grid(values, pd.DataFrame(index=sequences), pd.DataFrame(index=list(map(composed, samples))), {})


def _read_wide(table: Table, layout: Layout, values_of: _Values) -> tuple[list[Array], pd.DataFrame, pd.DataFrame]:
    """Each batch's values, and the labels of the rows and of the columns."""
    header, source = table.header, table.source
    spellings = [cell.lower() for cell in header[1:]]
    if len(set(spellings)) < len(spellings) and set(spellings) <= {"0", "1", "true", "false", ""}:
        raise ValueError(f"{source} has no header: its first line holds values. Add a line of names.")
    if unnamed := [k for k in layout.data if not header[k]]:
        raise ValueError(f"{source}: column {unnamed[0] + 1} has no name in the header. Name it or remove it.")
    if not layout.data or not table.first_rows:
        raise ValueError(f"{source} has no values: it needs a header, and rows of 0/1, true/false or counts below it.")
    parts, texts = _read(table, layout, [] if layout.names is None else [layout.names], values_of)
    n_rows = sum(part.shape[0] for part in parts)
    names = list(map(str, range(n_rows))) if layout.names is None else texts[layout.names]
    notes = list(zip(*(texts[k] for k in layout.annotations), strict=True)) or [()] * n_rows
    rows = typed_columns([header[k] for k in layout.annotations], notes).set_axis(names)
    if layout.labels is not None:
        rows[header[layout.labels]] = texts[layout.labels]  # as typed: 0.10 is not 0.1
    suffix = re.compile(f"(?<=.)(?:{layout.tool.suffix})$")
    return parts, rows, pd.DataFrame(index=[suffix.sub("", composed(header[k])) for k in layout.data])


def _ends_in_totals(names: pd.Index, present: Array | Sparse, table: Table) -> bool:
    if fold(names[-1]) not in ("total", "totals", "grandtotal", "sum"):
        return False
    last = present[-1:].sum(axis=0) > 0
    if not last.any() or np.array_equal(present[:-1].sum(axis=0) > 0, last):  # or only annotations were added up
        return True
    warn(f"The last row of {table.source}, {names[-1]!r}, is read as data. Remove it if it adds up the others.")
    return False


def _read(
    table: Table, layout: Layout, names: list[int], values_of: _Values
) -> tuple[list[Array], dict[int, list[str]]]:
    """Each batch's values as rows x columns, and the cells of the annotations and of these columns of names."""

    def work(batch: Batch) -> tuple[Array, dict[int, list[str]]]:
        texts = {k: list(map(composed, batch.texts(k))) for k in {*names, *layout.annotations}}
        for k in names:
            if "" in texts[k]:
                line = batch.lines[texts[k].index("")]
                raise ValueError(f"{table.source}, line {line:,}: this row has no name. Name it or remove it.")
        return values_of(table, layout, batch), texts

    parts, texts = zip(*table.map(work), strict=True)
    return list(parts), {k: list(chain.from_iterable(part[k] for part in texts)) for k in texts[0]}


def _codes(table: Table, layout: Layout, batch: Batch) -> Array:
    if not layout.data:
        return np.empty((len(batch.lines), 0), np.int8)
    codes = codes_of([batch.columns[k] for k in layout.data]).T
    if not layout.tool.lists_genes and codes.min(initial=0) == TEXT:
        row, at = np.argwhere(codes == TEXT)[0]
        fix = "Correct it, or name the column in `annotations` or `skip` if it is not data."
        if row == at == 0 and layout.partners is None:
            fix += " For a list of features and their samples, set `long=True`."
        raise _bad_cell(table, batch, row, layout.data[at], f"0/1, true/false or a count. {fix}")
    return codes.copy() if layout.features_in_rows else codes  # packing is quick along a feature


def _numbers(table: Table, layout: Layout, batch: Batch) -> Sparse:
    import scipy.sparse as sp

    encoded = pa.concat_arrays([batch.columns[k] for k in layout.data]).dictionary_encode()
    spelled, at = pd.Series(encoded.dictionary.to_pylist(), dtype=object), encoded.indices.to_numpy()
    numbers = pd.to_numeric(spelled.str.strip(), errors="coerce").to_numpy(np.float32)
    for k in np.flatnonzero(~np.isfinite(numbers)):
        if code_of(spelled[k]) not in (MISSING, BLANK):
            column, row = divmod(int(np.argmax(at == k)), len(batch.lines))
            raise _bad_cell(table, batch, row, layout.data[column], "a number such as 3 or 0.5. Correct it.")
    return sp.csr_array(numbers[at].reshape(len(layout.data), -1).T)


def _bad_cell(table: Table, batch: Batch, row: int, column: int, wanted: str) -> ValueError:
    return ValueError(
        f"{table.source}, line {batch.lines[row]:,}: column {table.header[column]!r} holds "
        f"{batch.texts(column)[row][:40]!r}, which is not {wanted}"
    )


def _refuse_counts_as_names(table: Table, header: str, names: Sequence[str]) -> None:
    if not any(code_of(name) == TEXT or re.match(r"0\d", name) for name in names):
        raise ValueError(
            f"The first column of {table.source}, {header!r}, could hold names or counts: it starts with different "
            "numbers. Say which with `row_names=True` or `row_names=False`."
        )


def _with_absence(codes: Array, table: Table, layout: Layout) -> Array:
    """Where no cell says absent, the empty ones do, and failing those ``NA``: the table would say nothing otherwise."""
    if codes.min() >= ABSENT:
        return codes
    codes[codes == TEXT] = PRESENT
    if not layout.tool.has_missing:
        return np.maximum(codes, ABSENT, out=codes)
    is_said = bool((codes == ABSENT).any())
    if layout.tool.lists_genes or not is_said:
        blank = codes == BLANK
        if not is_said and not blank.any():
            blank = codes == MISSING
            if blank.any():
                warn(f"No cell of {table.source} is 0 or empty, so NA is read as absent.")
        elif not layout.tool.lists_genes:
            note("No cell of %s says absent, so the empty ones are read as absent.", table.source)
        codes[blank] = ABSENT
    return np.maximum(codes, MISSING, out=codes)


def _warn_of_false_samples(codes: Array, samples: pd.Index, table: Table) -> None:
    """A total, a length or a description is there for every feature, which few samples are."""
    present = codes == PRESENT
    counts, n_features = np.count_nonzero(present, axis=0), int(present.any(axis=1).sum())
    full = counts == n_features
    if 0 < 2 * full.sum() < len(full) and (np.median(counts) / n_features) ** n_features * len(full) < 0.01:
        warn(
            f"{listing(samples[full])} in {table.source} has every feature, unlike the other samples. If it is a total "
            "or a description, name it in `annotations` or `skip`."
        )
