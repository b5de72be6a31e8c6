"""Backends differ only in speed: each gives the same integers."""

from typing import get_args

from .._utils.types import BackendName
from .base import Backend

NAMES = get_args(BackendName)


def get_backend(name: BackendName, device: str | None) -> Backend:
    if name not in NAMES:
        raise ValueError(f"`backend` must be one of {', '.join(NAMES)}, not {name!r}.")
    if name == "torch" or (name == "auto" and device is not None):
        from .pytorch import TorchBackend

        return TorchBackend(device or "cpu")
    if device not in (None, "cpu"):
        raise ValueError(f'The {name} backend runs on the CPU only. For {device!r}, use `backend="torch"`.')
    if name == "numpy":
        from .products import NumpyBackend

        return NumpyBackend()
    if name == "sparse":
        from .products import SparseBackend

        return SparseBackend()
    from .native import NumbaBackend

    # On a CPU no shape or density favours another backend, so "auto" only has to pick a kernel per tile.
    return NumbaBackend()
