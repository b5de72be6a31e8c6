"""Write tables as TSV, CSV or Parquet. Numbers keep every digit, and names stay text."""

import gzip
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._kernels.jit import kernel
from .._kernels.vector import WORDS, load, store
from .._utils.arrays import Array, read_only
from .._utils.messages import printable
from .._utils.threads import Workers, spans
from .outputs import STDOUT, TABLE_FORMATS, Outputs, PathLike, is_stream, output_format

_CELLS_AT_ONCE = 500_000
_VECTOR_BYTES = 8 * WORDS
_LINE_FEED = ord("\n")


def write_table(frame: pd.DataFrame, path: PathLike, record: Mapping[str, Any], outputs: Outputs) -> None:
    """``record`` goes into a Parquet file's metadata, or into ``<path>.json`` beside a text file."""
    form = output_format(path, TABLE_FORMATS)
    if form == ".parquet":
        import pyarrow.parquet as pq

        table = to_arrow(frame, index=False)
        pq.write_table(table.replace_schema_metadata({"mi_omics": json.dumps(record)}), outputs.stage(path))
        return
    with ExitStack() as stack:
        out: IO[bytes] | gzip.GzipFile
        out = sys.stdout.buffer if str(path) == STDOUT else stack.enter_context(outputs.stage(path).open("wb"))
        is_terminal = out.isatty()
        if form.endswith(".gz"):
            out = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=3, fileobj=out, mtime=0))
        for chunk in _text_chunks(frame, "," if form.startswith(".csv") else "\t"):
            out.write(printable(bytes(chunk).decode()).encode() if is_terminal else chunk)
        out.flush()
    if str(path) != STDOUT and not is_stream(path):
        outputs.stage(Path(f"{path}.json")).write_text(json.dumps(record, indent=2) + "\n")


def to_arrow(frame: pd.DataFrame, *, index: bool) -> pa.Table:
    try:
        return pa.Table.from_pandas(frame, preserve_index=index, nthreads=1)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # a column mixes numbers and text
        mixed = dict.fromkeys(frame.columns[frame.dtypes == np.dtype(object)], "string")
        return pa.Table.from_pandas(frame.astype(mixed), preserve_index=index, nthreads=1)


def _text_chunks(frame: pd.DataFrame, delimiter: str) -> Iterator[bytes | pa.Buffer]:
    is_matrix = frame.shape[1] > 100 and set(frame.dtypes[1:]) == {np.dtype(np.float32)}
    columns = [] if is_matrix else [_values(column) for _, column in frame.items()]

    def text(rows: slice) -> pa.Buffer:
        if not is_matrix:
            return _joined([_as_text(_arrow_column(column[rows]), delimiter) for column in columns], delimiter)
        piece = frame.iloc[rows]  # as one long column
        numbers = pa.array(piece.iloc[:, 1:].to_numpy().ravel()).cast(pa.string())
        starts = pa.array(np.arange(len(piece) + 1, dtype=np.int32) * (piece.shape[1] - 1))
        names = _as_text(pa.array(piece.iloc[:, 0].tolist(), pa.string()), delimiter)
        return _joined([names, pc.binary_join(pa.ListArray.from_arrays(starts, numbers), delimiter)], delimiter)

    yield (delimiter.join(_as_text(pa.array(map(str, frame.columns)), delimiter).to_pylist()) + "\n").encode()
    with Workers() as workers:
        yield from workers.map(text, spans(0, len(frame), _CELLS_AT_ONCE // frame.shape[1]))


def _values(column: pd.Series) -> Array | pd.api.extensions.ExtensionArray:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _arrow_column(values: Array | pd.api.extensions.ExtensionArray) -> pa.Array:
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # it mixes numbers and text
        column = pa.array(pd.array(values, dtype="string"))
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _joined(columns: list[pa.Array], delimiter: str) -> pa.Buffer:
    """The lines of a table of texts. A null is an empty cell."""
    cells = pa.concat_arrays([column.fill_null("") for column in columns])
    starts = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1)
    text = np.frombuffer(_content(cells), np.uint8)
    lines = np.empty(len(text) + len(cells), np.uint8)
    _join_cells(read_only(text), read_only(starts), len(columns), ord(delimiter), lines)
    return pa.py_buffer(lines)


@kernel
def _join_cells(text: Array, starts: Array, n_columns: int, delimiter: int, lines: Array) -> None:
    """Several times as fast as Arrow's join. The cells come column by column, each from its ``starts`` in ``text``."""
    n_rows, used = (len(starts) - 1) // n_columns, 0
    for row in range(n_rows):
        for column in range(n_columns):
            start = starts[column * n_rows + row]
            size = starts[column * n_rows + row + 1] - start
            if size <= _VECTOR_BYTES <= min(len(text) - start, len(lines) - used):
                store(lines, used, load(text, start))  # the next cells overwrite the excess
            else:
                for k in range(size):
                    lines[used + k] = text[start + k]
            lines[used + size] = delimiter
            used += size + 1
        lines[used - 1] = _LINE_FEED


def _as_text(column: pa.Array, delimiter: str) -> pa.Array:
    if pa.types.is_float64(column.type):  # digits are slow to find, and in a sorted table neighbours often share them
        bits = column.to_numpy(zero_copy_only=False).view(np.int64)
        is_new = np.append(True, bits[1:] != bits[:-1])
        return column.filter(is_new).cast(pa.string()).take(is_new.cumsum() - 1)
    names = column.cast(pa.string())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return names
    if delimiter == "," and _holds_any(names, "=+-@\t\r"):  # a spreadsheet would run these as formulas
        names = pc.replace_substring_regex(names, r"^([=+\-@\t\r])", r"'\1")
    if not _holds_any(names, special := f'"\r\n{delimiter}'):
        return names
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(names, '"', '""'), '"', "")
    needs_quotes = '^"|[\r\n\t]' if delimiter == "\t" else f"[{special}]"  # TSV keeps an inner quote as typed
    return pc.if_else(pc.match_substring_regex(names, needs_quotes), quoted, names)


def _holds_any(names: pa.Array, characters: str) -> bool:
    """One look through all the text, which is much quicker than a search in each name."""
    content = _content(names).to_pybytes()
    return any(byte in content for byte in characters.encode())


def _content(strings: pa.Array) -> pa.Buffer:
    _, offsets, data = strings.buffers()
    first, last = np.frombuffer(offsets, np.int32)[[strings.offset, strings.offset + len(strings)]].tolist()
    return data[first:last] if last > first else pa.py_buffer(b"")
