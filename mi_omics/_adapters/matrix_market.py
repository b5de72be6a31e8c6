"""Matrix Market files, as text corpora and 10x folders have them."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .._io.decoding import lines, marked_charset, settle_charset
from .._io.limits import joined, read_whole, require_for_parsing
from .._io.outputs import PathLike
from .._io.sources import Source, extension, opened

if TYPE_CHECKING:
    from .._utils.types import Sparse

LONGEST_SIDE = 50_000_000
_BYTES_PER_NAME, _BYTES_PER_ENTRY = 150, 28


def is_matrix_market(path: PathLike) -> bool:
    """By name or by content. Pipes are not looked into."""
    start = Source(Path(path), str(path)).head(64) if Path(path).is_file() else b""
    return extension(path) in (".mtx", ".mm") or b"%%matrixmarket" in start.replace(b"\0", b"").lower()[:20]


def read_matrix_market(path: PathLike, charset: str | None = None) -> Sparse:
    import scipy.io
    import scipy.sparse as sp

    with opened(path) as source:
        if marked_charset(start := source.head()) or b"\n" not in start:
            text = lines(source, settle_charset(source, charset))
            content = joined((f"{line.strip()}\n" for line in text), source).encode()
        else:
            with source.open() as stream:
                content = read_whole(stream, source)
    content = content.strip() + b"\n"
    with _blaming(path):
        n_rows, n_columns, n_entries, *_ = scipy.io.mminfo(io.BytesIO(content))
        if n_entries > len(content):
            raise ValueError(f"it has no room for the {n_entries:,} entries that its header claims.")
    shape = f"{n_rows:,} x {n_columns:,}"
    if max(n_rows, n_columns) > LONGEST_SIDE:
        raise ValueError(f"{path} claims to be {shape}, but a side may be at most {LONGEST_SIDE:,}. Check its header.")
    size = _BYTES_PER_NAME * (n_rows + n_columns) + _BYTES_PER_ENTRY * n_entries
    require_for_parsing(f"{path}, which claims to be {shape}", size, "Check its header")
    with _blaming(path):
        return sp.csr_array(scipy.io.mmread(io.BytesIO(content), spmatrix=False))


@contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is truncated, or not a Matrix Market file: {error}") from None
