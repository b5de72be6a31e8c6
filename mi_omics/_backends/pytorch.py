"""Joint counts as PyTorch products, on the CPU or a GPU. The packed input stays on the device."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._kernels.screens import SLACK, Screen
from .._matrix.plane import Plane
from .._utils.arrays import Array, Scratch
from .._utils.threads import spans
from .base import Columns, list_buffers
from .blas import NumpyBackend, one_run_at_a_time, samples_at_once

try:
    import torch
except ImportError as error:
    raise ImportError(
        "The torch backend needs PyTorch. Install it with 'pip install torch', or use `backend=\"auto\"`."
    ) from error


class _Resident(NamedTuple):
    """A plane, and its copy on the device."""

    plane: Plane
    octets: torch.Tensor
    samples: torch.Tensor


class TorchBackend(NumpyBackend):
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

    def promising(self, a: Columns, b: Columns, screen: Screen, scratch: Scratch) -> tuple[Array, int]:
        counts = self._counts(a, b, slice(0, a.plane.n_samples))
        size, scale, limit = self._upload(screen.rows)[:, :, None]
        share, variance, limits = self._upload(screen.columns)
        excess = counts.to(torch.float32).sub_(size * share).abs_().add_(size * float(SLACK))
        i, j = torch.where(excess.square_().mul_(scale) >= torch.minimum(limit, limits).mul_(variance))
        _, found = list_buffers(len(a.features), len(b.features), scratch)
        for line, values in zip(found, (i, j, counts[i, j]), strict=True):
            line[: len(i)] = values.to(torch.int32).cpu().numpy()
        return found, len(i)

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

    def _counts(self, a: Columns, b: Columns, samples: slice) -> torch.Tensor:
        total = torch.zeros((len(a.features), len(b.features)), dtype=torch.int32, device=self.device)
        pieces = spans(samples.start, samples.stop, samples_at_once(len(b.features)))
        with torch.autocast(self.device.type, enabled=False):
            for left, right in zip(self._indicators(a, pieces), self._indicators(b, pieces), strict=True):
                total += (left @ right.T).to(torch.int32)
        return total

    def _indicators(self, side: Columns, pieces: list[slice]) -> Iterator[torch.Tensor]:
        """``float32[feature, sample]`` for each piece of the samples, unpacked on the device."""
        (plane, octets, samples), features = self._on_device(side)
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

    def _on_device(self, side: Columns) -> tuple[_Resident, Array]:
        """The plane, uploaded once for the run, and the features' positions. If it does not fit, just those."""

        def uploaded(plane: Plane) -> _Resident:
            return _Resident(
                plane, self._upload(plane.words.view(np.uint8)), self._upload(plane.samples.view(np.int32))
            )

        if id(side.plane) not in self._resident:
            if 2 * side.plane.nbytes > self._free_memory():
                return uploaded(side.plane.take(side.features)), np.arange(len(side.features))
            self._resident[id(side.plane)] = uploaded(side.plane)
        return self._resident[id(side.plane)], side.features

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
