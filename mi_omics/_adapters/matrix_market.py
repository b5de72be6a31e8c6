"""Matrix Market files, as text corpora and 10x folders have them."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from .._io.decoding import lines, marked_charset, settle_charset
from .._io.outputs import PathLike
from .._io.sources import Source, extension, opened

if TYPE_CHECKING:
    from .._utils.types import Sparse


def is_matrix_market(path: PathLike) -> bool:
    """By name or by content. Pipes are not looked into."""
    start = Source(Path(path), str(path)).head(64) if Path(path).is_file() else b""
    return extension(path) in (".mtx", ".mm") or b"%%matrixmarket" in start.replace(b"\0", b"").lower()[:20]


def read_matrix_market(path: PathLike, charset: str | None = None) -> Sparse:
    import scipy.io
    import scipy.sparse as sp

    with opened(path) as source:
        if marked_charset(start := source.head()) or b"\n" not in start:
            content = "\n".join(map(str.strip, lines(source, settle_charset(source, charset)))).encode()
        else:
            with source.open() as stream:
                content = stream.read()
    try:
        return sp.csr_array(scipy.io.mmread(io.BytesIO(content.strip() + b"\n"), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is truncated, or not a Matrix Market file: {error}") from None
