"""Features on the workers of a Dask cluster: packed there from a Dask or Zarr input, or sent from here."""

from __future__ import annotations

import pickle
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast
from uuid import uuid4

import numpy as np

from .._matrix.bits import Bits, require_room
from .._matrix.blocks import Sliceable, pieces_of
from .._matrix.encoders import Encoder, Features
from .._matrix.plane import empty_plane, plane_bytes
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import log, progress
from .._utils.threads import spans
from .blocks import BLOCKS_IN_BUDGET, Fetching, R, RemoteBits, Store, Task, arranged, sizes_of

if TYPE_CHECKING:
    from distributed import Client, Future

_BLOCK_BYTES = 128_000_000
_PYTHON_BYTES = 500_000_000
_ATTEMPTS = 5


def pack_where_it_lies(X: Sliceable, encoder: Encoder) -> Bits:
    """On the workers of the call's client if they can read it, and otherwise here."""
    from .._matrix.packing import pack

    client = resources.current().client
    if client is None or not all(X.shape) or not (hasattr(X, "to_delayed") or _zarr_node(X) is not None):
        return pack(X, encoder)
    try:
        store = Packed(client, X, encoder)
        if store.sizes.any():  # Zarr reads a store that it cannot find as zeros
            return RemoteBits(store, X.shape[0], store.sizes)
    except (OSError, TypeError, pickle.PicklingError) as error:
        log.info("The workers cannot read the input, so it is packed here. %s", error)
    return pack(X, encoder)


def sent_to(client: Client | None, bits: Bits) -> RemoteBits:
    """The same matrix, with work on it done by this client's workers. Without one, it must have a store already."""
    if bits.store is not None and client in (None, bits.store.client):
        return cast(RemoteBits, bits)
    assert client is not None
    return RemoteBits(Sent(client, bits), bits.n_samples, sizes_of(bits))


class Cluster(Store):
    """A store whose tasks run on a cluster."""

    client: Client

    def __init__(self, client: Client) -> None:
        if not hasattr(client, "scatter"):
            raise TypeError(f"`client` must be a dask.distributed.Client, not {type(client).__name__}.")
        self.client = client
        if not client.nthreads():
            log.info("Waiting for a worker.")
        self._first_task = client.submit(_on_worker, int, pure=False)  # an adaptive cluster starts none until asked
        self._first_task.result()
        workers = client.scheduler_info()["workers"].values()
        limits = [(one["memory_limit"], one["nthreads"]) for one in workers if one["memory_limit"]]
        shares = [max(limit - _PYTHON_BYTES, limit // 4) // threads for limit, threads in limits]
        self.block_bytes = min([_BLOCK_BYTES, *(share // BLOCKS_IN_BUDGET for share in shares)])

    @abstractmethod
    def _block(self, features: Array, samples: Array | None) -> Future: ...

    def _submit(self, work: Callable[..., object], *arguments: object) -> Future:
        name = getattr(getattr(work, "func", work), "__name__", "work").strip("_")  # for Dask's dashboard
        return self.client.submit(_on_worker, work, *arguments, key=f"{name}-{uuid4().hex}")

    def map(self, work: Callable[..., R], tasks: Sequence[Task], samples: Array | None) -> Iterator[tuple[int, R]]:
        from distributed import as_completed

        remaining = dict(enumerate(tasks))
        # Dask reruns the tasks of a lost worker, but cannot remake blocks that were sent to it.
        for _ in range(_ATTEMPTS):
            needed = {id(features): features for task in remaining.values() for features in task.blocks}
            blocks = {key: self._block(features, samples) for key, features in needed.items()}
            running = {
                self._submit(partial(work, *task.arguments), *(blocks[id(one)] for one in task.blocks)): number
                for number, task in remaining.items()
            }
            del blocks  # so that each is freed after its last task
            try:
                for future in as_completed(running, loop=self.client.loop):
                    number = running.pop(future)
                    try:
                        result = future.result()
                    except CancelledError:
                        continue
                    del remaining[number]
                    yield number, result
            finally:
                self.client.cancel(list(running))
            if not remaining:
                return
            log.info("A worker was lost; sending the data for %d tasks again", len(remaining))
        raise RuntimeError(
            f"The cluster lost its workers {_ATTEMPTS} times. See their logs; they may need more memory."
        )


class Sent(Cluster):
    """The store that sends each block from this process when it is needed."""

    def __init__(self, client: Client, bits: Bits) -> None:
        super().__init__(client)
        self._bits = bits
        if bits.store is not None:
            self.block_bytes = min(self.block_bytes, bits.store.block_bytes)

    def _block(self, features: Array, samples: Array | None) -> Future:
        some = self._bits.take_features(features)
        block = Bits.from_planes(some.n_samples, some.n_states, some.stored)
        return self.client.scatter([block if samples is None else block.take_samples(samples)], hash=False)[0]


class _Band(NamedTuple):
    """A packed rectangle of the input, on a worker."""

    first_sample: int
    features: slice
    bits: Future


class Packed(Cluster):
    """The store that the workers fill from the input's chunks. Dask remakes from those whatever a worker loses."""

    def __init__(self, client: Client, X: Sliceable, encoder: Encoder) -> None:
        super().__init__(client)
        self._input, (n_samples, n_features) = (X, encoder), X.shape
        require_room(n_samples, 0, 0)
        pieces = pieces_of(X, self.block_bytes)
        n_planes = encoder.n_states - 1
        bands = self._bands(pieces, self._packed_pieces(X, encoder, pieces), n_planes)
        self._width = max(self.block_bytes // (n_planes * plane_bytes(n_samples, 1)), 1)
        self._blocks = [self._joined(bands, n_samples, run) for run in spans(0, n_features, self._width)]
        del bands  # so that each is freed once the blocks have its features
        counting, sizes = [self._submit(sizes_of, block) for block in self._blocks], list[Array]()
        with progress("Packing", len(counting), "blocks") as advance:
            for future in counting:
                sizes.append(future.result())
                advance(1)
        self.sizes: Array = np.hstack(sizes)

    def _packed_pieces(self, X: Sliceable, encoder: Encoder, pieces: list[tuple[slice, slice]]) -> list[Future]:
        packers = [partial(_pack_piece, _Shifted(encoder, columns.start)) for _, columns in pieces]
        if (node := _zarr_node(X)) is not None:
            return [
                self._submit(pack, self._submit(partial(_read_zarr, node.store, node.path, piece)))
                for pack, piece in zip(packers, pieces, strict=True)
            ]
        from dask import delayed

        filled = np.ix_(*(np.flatnonzero(sizes) for sizes in X.chunks))
        chunks = X.to_delayed(optimize_graph=False)[filled].ravel()  # optimising loses futures in Dask 2025.1
        return self.client.compute([delayed(_on_worker)(*call) for call in zip(packers, chunks, strict=True)])

    def _bands(self, pieces: list[tuple[slice, slice]], packed: list[Future], n_planes: int) -> list[_Band]:
        """Pieces stacked to about a block's size. Each is then cut once for every block, which is many tasks."""
        stacks = defaultdict(list)
        for (rows, columns), piece in zip(pieces, packed, strict=True):
            height = max(8 * self.block_bytes // (n_planes * (columns.stop - columns.start)), 1)
            stacks[rows.start // height, columns.start, columns.stop].append((rows, piece))
        bands = []
        for (_, left, right), stack in stacks.items():
            top, bottom = stack[0][0].start, stack[-1][0].stop
            join = partial(_stacked, bottom - top, right - left, [(rows.start - top, 0) for rows, _ in stack])
            bands.append(_Band(top, slice(left, right), self._submit(join, *(piece for _, piece in stack))))
        return bands

    def _joined(self, bands: list[_Band], n_samples: int, run: slice) -> Future:
        """A run of features in all samples."""
        corners, parts = [], []
        for top, columns, band in bands:
            if (first := max(run.start, columns.start)) < (last := min(run.stop, columns.stop)):
                corners.append((top, first - run.start))
                parts.append(self._submit(partial(arranged, np.arange(first, last) - columns.start, None), band))
        return self._submit(partial(_stacked, n_samples, run.stop - run.start, corners), *parts)

    def _block(self, features: Array, samples: Array | None) -> Future:
        ascending, order = np.unique(features, return_inverse=True)
        homes, places = np.divmod(ascending, self._width)
        parts = [self._submit(partial(arranged, places[homes == k], None), self._blocks[k]) for k in np.unique(homes)]
        return self._submit(partial(arranged, order, samples), *parts)

    def map(self, work: Callable[..., R], tasks: Sequence[Task], samples: Array | None) -> Iterator[tuple[int, R]]:
        if self.client.status == "running":
            return super().map(work, tasks, samples)
        return self._here.map(work, tasks, samples)

    @cached_property
    def _here(self) -> Store:
        """A Network may outlive its cluster, and still be asked for its data."""
        from .._matrix.packing import pack

        return Fetching(pack(*self._input).take_features)


@dataclass(frozen=True)
class _Shifted:
    """The encoder of a piece that starts at some feature."""

    encoder: Encoder
    first: int

    @property
    def n_states(self) -> int:
        return self.encoder.n_states

    def __call__(self, values: Array, features: Features) -> list[Array]:
        def shifted() -> Array | slice:
            own = features()
            return slice(self.first + own.start, self.first + own.stop) if isinstance(own, slice) else self.first + own

        return self.encoder(values, shifted)


def _zarr_node(X: Sliceable) -> Any:
    """The array, or the group of a sparse matrix, if it is in Zarr."""
    node = getattr(X, "group", X)
    return node if type(node).__module__.startswith("zarr.") else None


def _on_worker(work: Callable[..., R], *arguments: object) -> R:
    """Dask gives each task one thread, and spills what it holds by its size."""
    from dask.sizeof import sizeof

    sizeof.register(Bits, lambda bits: bits.nbytes + 24 * bits.n_features)
    with resources.limited(1):
        return work(*arguments)


def _read_zarr(store: Any, path: str, piece: tuple[slice, slice]) -> Sliceable:
    import zarr

    node = zarr.open(store, path=path, mode="r")
    if hasattr(node, "shape"):
        return node[piece]  # type: ignore[index]
    from anndata.io import sparse_dataset

    return sparse_dataset(node)[piece]


def _pack_piece(encoder: Any, values: Sliceable) -> Bits:
    from .._matrix.packing import pack

    return pack(values, encoder)


def _stacked(n_samples: int, n_features: int, corners: list[tuple[int, int]], *parts: Bits) -> Bits:
    """The matrix that has each part at its corner: its first sample and feature."""
    planes = [empty_plane(n_samples, n_features) for _ in range(max(part.n_planes for part in parts))]
    for (sample, feature), part in zip(corners, parts, strict=True):
        word, shift = divmod(sample, 64)
        for whole, plane in zip(planes, part.stored, strict=False):
            words = plane.rows()[:, : -(-part.n_samples // 64)]
            room = whole[feature : feature + len(words), word : word + words.shape[1] + 1]
            room[:, : words.shape[1]] |= words << np.uint64(shift)
            if shift:
                room[:, 1:] |= words[:, : room.shape[1] - 1] >> np.uint64(64 - shift)
    return Bits.from_planes(n_samples, parts[0].n_states, planes)
