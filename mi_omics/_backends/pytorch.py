"""Joint counts as PyTorch products, on the CPU or a GPU."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._utils.arrays import Array, Scratch
from .._utils.threads import spans
from .base import Columns, unpack
from .blas import NumpyBackend, one_run_at_a_time, samples_at_once

try:
    import torch
except ImportError as error:
    raise ImportError(
        "The torch backend needs PyTorch. Install it with 'pip install torch', or use `backend=\"auto\"`."
    ) from error


class TorchBackend(NumpyBackend):
    """The backend that multiplies with PyTorch.

    TF32 and bfloat16 modes round the factors, which are 0 or 1, and still add in float32.
    Only autocast would round the sums, so it is switched off.
    """

    def __init__(self, device: str) -> None:
        self.device = _usable_device(device)
        rows, columns = self.tile_shape
        while columns > 64 and 2 * self.workspace(rows, columns, columns) > self._free_memory():
            rows, columns = rows // 2, columns // 2
        self.tile_shape = rows, columns

    def count(self, a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
        total = torch.zeros((len(a.features), len(b.features)), dtype=torch.int32, device=self.device)
        with torch.autocast(self.device.type, enabled=False):
            for piece in spans(samples.start, samples.stop, samples_at_once(len(b.features))):
                total += (self._upload(a, piece) @ self._upload(b, piece).T).to(torch.int32)
        out[:, : len(b.features)] = total.cpu().numpy().view(np.uint32)

    @contextmanager
    def running(self, threads: int) -> Iterator[int]:
        with one_run_at_a_time():
            before = torch.get_num_threads()
            torch.set_num_threads(threads)
            try:
                yield 1
            finally:
                torch.set_num_threads(before)

    def _upload(self, columns: Columns, samples: slice) -> torch.Tensor:
        return torch.from_numpy(unpack(columns, samples)).to(self.device).to(torch.float32)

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
