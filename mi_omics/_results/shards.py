"""Shard files: the kept pairs of one share of the work, with a share of the data. Merging needs no other file."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._io.outputs import PathLike
from .._io.sources import opened
from .._matrix.matrix import BinaryMatrix, bits_of
from .._utils.arrays import Array
from .._utils.messages import listing
from .archive import Archive, digest_of, write_archive


def write_shard(
    path: Path,
    matrix: BinaryMatrix,
    number: tuple[int, int],
    run: Mapping[str, Any],
    arrays: Mapping[str, Array],
    also_decisive: Iterable[Array | None],
) -> None:
    """``number`` is ``(index, count)``, from 1, and ``run`` has the parameters and the warnings.

    Shards merge only if their parameters, their matrix and ``also_decisive`` agree.
    """
    described = [matrix.obs.index.tolist(), matrix.var.index.tolist(), digest_of(bits_of(matrix))]
    digest = hashlib.sha256(json.dumps(described).encode())
    for array in also_decisive:
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    shard = {"index": number[0], "count": number[1], "data": digest.hexdigest(), **run}
    write_archive(path, matrix, features=features_of_shard(matrix, number), shard=shard, arrays=arrays)


def features_of_shard(matrix: BinaryMatrix, number: tuple[int, int]) -> slice:
    """The features whose bits a shard carries."""
    (index, count), n_features = number, matrix.shape[1]
    return slice(n_features * (index - 1) // count, n_features * index // count)


@contextmanager
def opened_shards(paths: Sequence[PathLike]) -> Iterator[list[Archive]]:
    with ExitStack() as stack:
        yield _one_whole_run([Archive(stack.enter_context(opened(path))) for path in paths])


def _one_whole_run(archives: list[Archive]) -> list[Archive]:
    """In the order of their numbers."""
    for archive in archives:
        if archive.header["shard"] is None:
            raise ValueError(f"{archive.source} is a packed file, not a shard. Run 'mi-omics packed' on it.")
    first, by_index = archives[0], defaultdict(list)
    ours = _identity(first)
    for archive in archives:
        theirs = _identity(archive)
        if differences := [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]:
            raise ValueError(
                f"{archive.source} and {first.source} are from different runs: they differ in {listing(differences)}. "
                "Compute every shard from the same input, with the same options."
            )
        by_index[archive.header["shard"]["index"]].append(archive)
    count = first.header["shard"]["count"]
    for index, same in by_index.items():
        if len(same) > 1:
            raise ValueError(
                f"Shard {index}/{count} is repeated: {listing(one.source for one in same)}. Give each once."
            )
    if missing := [f"{index}/{count}" for index in range(1, count + 1) if index not in by_index]:
        raise ValueError(f"Shards are missing: {listing(missing, 20)}. Compute them, and give all {count} at once.")
    return [by_index[index][0] for index in range(1, count + 1)]


def _identity(archive: Archive) -> dict[str, Any]:
    shard = archive.header["shard"]
    run = {"the number of shards": shard["count"], "the data": shard["data"], "the version": archive.header["version"]}
    layout = {name: archive.header[name] for name in ("format_version", "shape", "n_states", "n_planes")}
    return run | layout | shard["parameters"]
