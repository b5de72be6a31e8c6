"""Write tables as TSV, CSV or Parquet. Numbers keep every digit, and names stay text."""

import gzip
import json
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._utils import resources
from .._utils.threads import spans
from .formats import STDOUT, TABLE_FORMATS, output_format
from .outputs import Outputs, PathLike, is_stream

_CELLS_AT_ONCE = 250_000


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
        if form.endswith(".gz"):
            out = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=3, fileobj=out, mtime=0))
        for chunk in _text_chunks(frame, "," if form.startswith(".csv") else "\t"):
            out.write(chunk)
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
    def text(rows: slice) -> pa.Buffer:
        piece = frame.iloc[rows]
        if piece.shape[1] > 100 and set(piece.dtypes[1:]) == {np.dtype(np.float32)}:  # a matrix: one long column
            numbers = pa.array(piece.iloc[:, 1:].to_numpy().ravel()).cast(pa.string())
            starts = pa.array(np.arange(len(piece) + 1, dtype=np.int32) * (piece.shape[1] - 1))
            names = _as_text(pa.array(piece.iloc[:, 0].tolist(), pa.string()), delimiter)
            return _joined([names, pc.binary_join(pa.ListArray.from_arrays(starts, numbers), delimiter)], delimiter)
        return _joined(
            [_as_text(column.combine_chunks(), delimiter) for column in to_arrow(piece, index=False).columns], delimiter
        )

    yield (delimiter.join(_as_text(pa.array(map(str, frame.columns)), delimiter).to_pylist()) + "\n").encode()
    pieces, threads = spans(0, len(frame), _CELLS_AT_ONCE // frame.shape[1]), resources.current().threads
    with ThreadPoolExecutor(threads) as pool:
        for batch in spans(0, len(pieces), 2 * threads):
            yield from pool.map(text, pieces[batch])


def _joined(columns: list[pa.Array], delimiter: str) -> pa.Buffer:
    blank = {"null_handling": "replace"}
    columns[-1] = pc.binary_join_element_wise(columns[-1], "\n", "", **blank)
    rows = pc.binary_join_element_wise(*columns, delimiter, **blank)
    _, offsets, data = rows.buffers()
    return data[: int(np.frombuffer(offsets, np.int32)[len(rows)])]


def _as_text(column: pa.Array, delimiter: str) -> pa.Array:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column.cast(pa.string())
    encoded = column.cast(pa.string()).dictionary_encode()
    names = encoded.dictionary
    if delimiter == ",":  # a spreadsheet would run these as formulas
        names = pc.replace_substring_regex(names, r"^([=+\-@\t\r])", r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(names, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(names, f'["\r\n{delimiter}]'), quoted, names).take(encoded.indices)
