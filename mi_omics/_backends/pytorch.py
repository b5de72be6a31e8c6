"""Joint counts as PyTorch products, on the CPU or a GPU. The packed input stays on the device."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._matrix.plane import Plane
from .._utils.arrays import Array, Scratch
from .._utils.threads import spans
from .base import Columns, DeviceBackend, Tables, list_buffers
from .products import NumpyBackend, one_run_at_a_time, samples_at_once
from .screens import Screen

try:
    import torch
except ImportError as error:
    raise ImportError(
        "The torch backend needs PyTorch. Install it with 'pip install torch', or use `backend=\"auto\"`."
    ) from error

from . import pytorch_screens as screens

_FEWEST_CELLS = 1 << 16  # in a strip: fewer would not repay the calls


class _Resident(NamedTuple):
    """A plane, and its copy on the device."""

    plane: Plane
    octets: torch.Tensor
    samples: torch.Tensor


class TorchBackend(NumpyBackend, DeviceBackend):
    """The backend that multiplies and screens with PyTorch, in float32 and integers alone.

    TF32 and bfloat16 modes round the factors, which are 0 or 1, and still add in float32.
    Only autocast would round the sums, so it is switched off.
    """

    def __init__(self, device: str) -> None:
        self.device = _usable_device(device)
        rows, columns = self.tile_shape
        while columns > 64 and 2 * self.workspace(rows, columns, columns) > self._free_memory():
            rows, columns = rows // 2, columns // 2
        self.tile_shape = rows, columns
        self._resident: dict[int, _Resident] = {}

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        out[:, : len(b.features)] = self._counts(a, b, samples).cpu().numpy().view(np.uint32)

    def candidates(self, a: Columns, b: Columns, screen: Screen, scratch: Scratch) -> tuple[Array, int]:
        counts = self._counts(a, b, slice(0, a.plane.n_samples))
        i, j = torch.where(screens.plain(counts, *map(self._upload, screen)))
        _, found = list_buffers(len(a.features), len(b.features), scratch)
        for line, values in zip(found, (i, j, counts[i, j]), strict=True):
            line[: len(i)] = values.to(torch.int32).cpu().numpy()
        return found, len(i)

    def may_reach_cutoffs(self, tables: Tables, cutoffs: tuple[Array, Array], noise: float) -> tuple[Array, Array]:
        rows, columns = map(self._upload, cutoffs)
        noise *= int(tables.bounds[-1])
        return self._passing(
            tables, lambda strip, cells: screens.mi_at_most(cells, noise) >= torch.minimum(rows[strip, None], columns)
        )

    def may_be_significant(self, tables: Tables, needed: tuple[Array, Array], sign: int) -> tuple[Array, Array]:
        rows, columns = map(self._upload, needed)
        return self._passing(
            tables,
            lambda strip, cells: screens.may_be_significant(cells, torch.minimum(rows[strip, None], columns), sign),
        )

    def workspace(self, n_rows: int, n_columns: int, n_samples: int) -> int:
        return super().workspace(n_rows, n_columns, n_samples) + 24 * n_rows * n_columns

    @contextmanager
    def running(self, threads: int) -> Iterator[int]:
        with one_run_at_a_time():
            before = torch.get_num_threads()
            torch.set_num_threads(threads)
            try:
                yield 1
            finally:
                torch.set_num_threads(before)
                self._resident.clear()

    def _passing(
        self, tables: Tables, screen: Callable[[slice, Iterator[torch.Tensor]], torch.Tensor]
    ) -> tuple[Array, Array]:
        """Screen a strip of rows at a time, so that tables of any size fit the workspace."""
        n_cells = (len(tables.row_planes) + 1) ** 2
        strips = spans(0, len(tables.rows), max(len(tables.rows) // 2, _FEWEST_CELLS // len(tables.columns)) // n_cells)
        flags = [screen(strip, self._cells(tables._replace(rows=tables.rows[strip]))) for strip in strips]
        i, j = (places.to(torch.int32).cpu().numpy() for places in torch.where(torch.cat(flags)))
        return i, j

    def _cells(self, tables: Tables) -> Iterator[torch.Tensor]:
        """Each stratum's tables, as ``int32[state, state, row, column]``."""
        n_planes, n_rows, n_columns = len(tables.row_planes), len(tables.rows), len(tables.columns)
        for (gram, a, b), size in zip(self._products(tables), np.diff(tables.bounds).tolist(), strict=True):
            cells = gram.new_empty((n_planes + 1, n_planes + 1, n_rows, n_columns))
            cells[1:, 1:] = gram.view(n_planes, n_rows, n_planes, n_columns).transpose(1, 2)
            a, b = a.view(n_planes, n_rows, 1), b.view(n_planes, 1, n_columns)
            cells[1:, 0] = a - cells[1:, 1:].sum(1, dtype=a.dtype)
            cells[0, 1:] = b - cells[1:, 1:].sum(0, dtype=a.dtype)
            cells[0, 0] = size - a.sum(0, dtype=a.dtype) - cells[0, 1:].sum(0, dtype=a.dtype)
            yield cells[: tables.n_states, : tables.n_states]

    def _counts(self, a: Columns, b: Columns, samples: slice) -> torch.Tensor:
        bounds = np.array([samples.start, samples.stop])
        return next(self._products(Tables([a.plane], a.features, [b.plane], b.features, 2, bounds)))[0]

    def _products(self, tables: Tables) -> Iterator[tuple[torch.Tensor, torch.Tensor, torch.Tensor]]:
        """Each stratum's Gram matrix between the stacked planes of the two sides, and their margins, as int32."""
        at_once = samples_at_once(len(tables.columns)) // len(tables.column_planes)
        strata = [spans(start, stop, at_once) for start, stop in pairwise(tables.bounds.tolist())]
        pieces = [piece for stratum in strata for piece in stratum]
        lefts = self._stacked(tables.row_planes, tables.rows, pieces)
        rights = self._stacked(tables.column_planes, tables.columns, pieces)
        height, width = len(tables.row_planes) * len(tables.rows), len(tables.column_planes) * len(tables.columns)
        for stratum in strata:
            gram, a, b = (
                torch.zeros(shape, dtype=torch.int32, device=self.device) for shape in ((height, width), height, width)
            )
            with torch.autocast(self.device.type, enabled=False):
                for _, left, right in zip(stratum, lefts, rights, strict=False):
                    for total, more in ((gram, left @ right.T), (a, left.sum(1)), (b, right.sum(1))):
                        total.add_(more.to(torch.int32))
            yield gram, a, b

    def _stacked(self, planes: Sequence[Plane], features: Array, pieces: list[slice]) -> Iterator[torch.Tensor]:
        for parts in zip(*(self._indicators(plane, features, pieces) for plane in planes), strict=True):
            yield torch.cat(parts) if len(parts) > 1 else parts[0]

    def _indicators(self, plane: Plane, features: Array, pieces: list[slice]) -> Iterator[torch.Tensor]:
        """``float32[feature, sample]`` for each piece of the samples, unpacked on the device."""
        (plane, octets, samples), features = self._on_device(plane, features)
        slots, starts = plane.slots[features], plane.starts[features]
        lengths = plane.starts[features + 1] - starts
        owners = torch.repeat_interleave(self._upload(lengths))
        shifts = self._upload(starts - (np.cumsum(lengths) - lengths))
        listed = samples[torch.arange(len(owners), device=self.device) + shifts[owners]].long()
        rows, is_bits = self._upload(slots.clip(0)), self._upload((slots >= 0).astype(np.uint8))[:, None]
        digits = ((torch.arange(256)[:, None] >> torch.arange(8)) & 1).to(self.device, torch.float32)
        for piece in pieces:
            skipped, size = piece.start % 8, piece.stop - piece.start
            if len(octets):
                packed = octets[:, piece.start // 8 : -(-piece.stop // 8)].index_select(0, rows) * is_bits
                out = digits.index_select(0, packed.flatten().int()).view(len(rows), -1)[:, skipped : skipped + size]
            else:
                out = torch.zeros((len(rows), size), dtype=torch.float32, device=self.device)
            if len(listed):
                inside = (listed >= piece.start) & (listed < piece.stop)
                out[owners[inside], listed[inside] - piece.start] = 1
            yield out

    def _on_device(self, plane: Plane, features: Array) -> tuple[_Resident, Array]:
        """The plane, uploaded once for the run, and the features' positions. If it does not fit, just those."""

        def uploaded(plane: Plane) -> _Resident:
            return _Resident(
                plane, self._upload(plane.words.view(np.uint8)), self._upload(plane.samples.view(np.int32))
            )

        if id(plane) not in self._resident:
            if 2 * plane.nbytes > self._free_memory():
                return uploaded(plane.take(features)), np.arange(len(features))
            self._resident[id(plane)] = uploaded(plane)
        return self._resident[id(plane)], features

    def _upload(self, array: Array) -> torch.Tensor:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")  # nothing writes to it
            return torch.from_numpy(array).to(self.device)

    def _free_memory(self) -> float:
        if self.device.type == "cuda":
            return float(torch.cuda.mem_get_info(self.device)[0])
        if self.device.type == "mps":
            return float(torch.mps.recommended_max_memory() - torch.mps.driver_allocated_memory())
        return float("inf")


def _usable_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
    except RuntimeError:
        device = None
    if device is None or device.type not in ("cpu", "cuda", "mps"):
        raise ValueError(f"`device` must be cpu, cuda, cuda:N or mps, not {name!r}.")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        needs = "an NVIDIA GPU and its driver, and install a CUDA build of PyTorch"
    elif device.type == "mps" and not torch.backends.mps.is_available():
        needs = "a Mac with Apple silicon, and install the arm64 build of PyTorch"
    else:
        return device
    raise ValueError(f'PyTorch finds no device {name!r}. Get {needs}; or use `device="cpu"`.')
