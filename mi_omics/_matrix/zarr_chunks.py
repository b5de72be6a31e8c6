"""Notice a sparse matrix in Zarr that has lost a chunk.

Zarr reads a lacking chunk as zeros, and by default writes none that is all zeros. So a lacking chunk counts as lost
unless zeros make sense there. In a dense matrix they always do.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._utils.arrays import Array
from .._utils.threads import spans

if TYPE_CHECKING:
    import zarr


def check_chunks(group: zarr.Group, indptr: Array) -> None:
    """``group`` holds a CSR or CSC matrix."""
    for name in ("indptr", "indices", "data"):
        for key, entries in _lacking(group[name]):  # type: ignore[arg-type]
            if name == "data" or not _zeros_fit(group, indptr, name, entries):
                stored = " If all those values are stored zeros, write it after eliminate_zeros()." * (name == "data")
                raise ValueError(
                    f"The Zarr store is incomplete: it lacks the chunk {group.path}/{name}/{key}, which would be read "
                    f"as zeros. Copy or download it again.{stored}"
                )


def _lacking(array: zarr.Array) -> list[tuple[str, slice]]:
    """The key and the entries of each chunk, or shard of chunks, that the store does not have."""
    size = (getattr(array, "shards", None) or array.chunks)[0]
    chunks = spans(0, array.shape[0], size)
    if not hasattr(array, "store_path"):  # Zarr 2
        return [(str(k), chunk) for k, chunk in enumerate(chunks) if f"{array.path}/{k}" not in array.chunk_store]  # type: ignore[attr-defined]
    from zarr.core.sync import sync

    keys = [array.metadata.encode_chunk_key((k,)) for k in range(len(chunks))]
    return [
        (key, chunk) for key, chunk in zip(keys, chunks, strict=True) if not sync((array.store_path / key).exists())
    ]


def _zeros_fit(group: zarr.Group, indptr: Array, name: str, entries: slice) -> bool:
    if name == "indices":  # no line has the index 0 twice
        return bool(np.diff(indptr.clip(entries.start, entries.stop)).max(initial=0) <= 1)
    indices: zarr.Array = group["indices"]  # type: ignore[assignment]
    if indptr[: entries.start].any() or indptr[-1] != indices.shape[0]:
        return False
    # If the lines before it are not truly empty, the first line has taken their entries, and repeats indices.
    first = np.asarray(indices[: min(int(indptr[np.argmax(indptr > 0)]), 1 << 22)])
    return len(np.unique(first)) == len(first)
