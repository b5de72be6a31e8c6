"""BIOM tables: version 1 in JSON, version 2 in HDF5, and the latter inside an artifact of QIIME 2."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

import numpy as np
import pandas as pd

from ..._io.decoding import lines, settle_charset
from ..._io.limits import joined, read_whole, require_for_parsing
from ..._io.sources import Source
from ..._utils.names import composed
from ..sheets import typed_columns
from .grids import Grid


def biom_grid(source: Source, charset: str | None) -> Grid | None:
    """Observations x samples, or None if this is no BIOM file."""
    start = source.head(256)
    try:
        if start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{"):
            return _from_json(joined(lines(source, settle_charset(source, charset)), source))
        with source.open() as stream:
            if start.startswith(b"\x89HDF"):
                return _from_hdf5(stream)
            if start.startswith(b"PK"):
                with suppress(zipfile.BadZipFile), zipfile.ZipFile(stream) as artifact:
                    for name in artifact.namelist():
                        if name.partition("/")[2] == "data/feature-table.biom":
                            return _from_hdf5(io.BytesIO(read_whole(artifact.open(name), source)))
    except (KeyError, ValueError, TypeError, OSError, RecursionError) as error:
        raise ValueError(f"{source} is truncated, or not a BIOM table: {error}. Export it again.") from None
    return None


def _from_json(text: str) -> Grid:
    import scipy.sparse as sp

    table = json.loads(text)
    data, shape = np.array(table["data"], float), (len(table["rows"]), len(table["columns"]))
    if table["matrix_type"] == "sparse":
        rows, columns, counts = data.reshape(-1, 3).T
        values = sp.csr_array((counts, (rows.astype(int), columns.astype(int))), shape=shape)
    else:
        values = sp.csr_array(data.reshape(shape))

    def side(entries: list[dict]) -> pd.DataFrame:
        notes = [entry.get("metadata") or {} for entry in entries]
        notes = [note if isinstance(note, dict) else {"taxonomy": note} for note in notes]  # as R's biomformat writes
        keys = dict.fromkeys(key for note in notes for key in note)
        return _labels([entry["id"] for entry in entries], {key: [note.get(key) for note in notes] for key in keys})

    return Grid(values, side(table["rows"]), side(table["columns"]), {})


def _from_hdf5(stream: IO[bytes]) -> Grid:
    import h5py
    import scipy.sparse as sp

    with h5py.File(stream, "r") as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        require_for_parsing("the arrays that the BIOM table claims", sum(sizes))
        rows, columns = (
            _labels(side["ids"][...], {key: notes[...] for key, notes in side.get("metadata", {}).items()})
            for side in (file["observation"], file["sample"])
        )
        parts = tuple(file["observation/matrix"][name][...] for name in ("data", "indices", "indptr"))
    values = sp.csr_array(parts, shape=(len(rows), len(columns)))
    values.check_format()
    return Grid(values, rows, columns, {})


def _labels(ids: Sequence[object], notes: Mapping[str, Sequence[object]]) -> pd.DataFrame:
    cells = [[_text(column[row]) for column in notes.values()] for row in range(len(ids))]
    return typed_columns(list(notes), cells).set_axis([_text(name) for name in ids])


def _text(value: object) -> str:
    """The ranks of a taxonomy are joined as in BIOM's own TSV."""
    if isinstance(value, list | np.ndarray):
        return "; ".join(filter(None, map(_text, value)))
    return "" if value is None else composed(value.decode() if isinstance(value, bytes) else str(value))
