"""The one pipeline behind ``mi_omics.network``, ``mi_omics.tl`` and the command line.

    BinaryMatrix --prepare--> matrix, strata, test --scan--> edges --tabulate--> Network

The front doors only gather ``Options`` and call a function here, within ``resources.limited``. ``features`` are the
positions of the features to analyse, if not all: depth and ancestry still come from the whole matrix.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._kernels.ahead import compiling_ahead
from .prepare import prepare_matrix, prepare_network

if TYPE_CHECKING:
    from collections.abc import Sequence
    from pathlib import Path

    from .._io.outputs import PathLike
    from .._matrix.matrix import BinaryMatrix
    from .._network.network import Network
    from .._options import Engine, Options
    from .._stats.traits import Classes
    from .._utils.arrays import Array
    from .._utils.types import Sparse
    from .job import Job


def mutual_info(
    matrix: BinaryMatrix, options: Options, engine: Engine, features: Array | None = None
) -> tuple[Array | Sparse, Job]:
    """MI without tests: the full matrix, or a sparse one of the kept pairs. The job tells how it was made."""
    job = prepare_matrix(matrix, options, engine, features)
    if features is None and not options.selects_pairs:
        return job.full_matrix(), job
    edges = job.run(job.strongest(), job.layout).edges()
    return (edges if features is None else edges.renumbered(features)).to_csr(matrix.shape[1]), job


def network(
    matrix: BinaryMatrix, options: Options, engine: Engine, features: Array | None = None, groups: Classes | None = None
) -> Network:
    """The tested edges. With two ``groups`` of samples, the test is of a difference between those."""
    from .search import find_edges, late_kernels
    from .tabulate import tabulate

    with compiling_ahead(late_kernels(options)):
        prepared = prepare_network(matrix, options, engine, features, groups)
        edges, record = find_edges(prepared.job)
        return tabulate(prepared, edges, record)


def shard(
    matrix: BinaryMatrix, options: Options, engine: Engine, groups: Classes | None, number: tuple[int, int], path: Path
) -> int:
    """Scan one share of a network's pairs, and write it. ``number`` is ``(index, count)``. Gives the pairs kept."""
    from .search import find_share
    from .shards import store_share

    prepared = prepare_network(matrix, options, engine, None, groups)
    share = find_share(prepared.job, *number)
    store_share(prepared, share, number, path)
    return len(share["score"])


def merge(paths: Sequence[PathLike]) -> Network:
    """The network that all shards of a run make up. It is the same, to the bit, as from one process."""
    from .shards import load_shares
    from .tabulate import tabulate

    shares = load_shares(paths)
    edges, record = shares.merge(shares.prepared.job, shares.arrays)
    return tabulate(shares.prepared, edges, record, shares.backgrounds)
