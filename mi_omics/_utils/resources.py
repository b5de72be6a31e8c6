"""The threads, the memory budget and the cluster of the call under way."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING

from . import machine

if TYPE_CHECKING:
    from distributed import Client

USE_LESS_DATA = "Use fewer features or samples"
_SAFE_SHARE = 0.8
_PREFIXES = " KMGT"


@dataclass(frozen=True)
class Resources:
    """The threads, the bytes of memory and any Dask cluster that a call may use."""

    threads: int
    memory: int
    client: Client | None = None

    def require(self, parts: Mapping[str, int], fix: str) -> None:
        """Refuse work whose named parts, in bytes, do not fit the budget together."""
        if (total := sum(parts.values())) > self.memory:
            listed = ", ".join(f"{format_size(size)} for {name}" for name, size in parts.items() if size)
            raise MemoryError(
                f"This needs {format_size(total)} of memory ({listed}), but the limit is "
                f"{format_size(self.memory)}. {fix}, or raise `max_memory` if the machine has more."
            )


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def current() -> Resources:
    return _current.get() or _resolve(None, None)


@contextmanager
def limited(
    n_jobs: int | None = None, max_memory: int | str | None = None, client: Client | None = None
) -> Iterator[Resources]:
    """Hold everything inside to these limits. ``None`` keeps the enclosing limit or the default, but no client."""
    resources = replace(_resolve(n_jobs, max_memory), client=client)
    token = _current.set(resources)
    try:
        yield resources
    finally:
        _current.reset(token)


def _resolve(n_jobs: int | None, max_memory: int | str | None) -> Resources:
    outer = _current.get()
    if n_jobs is None:
        threads = outer.threads if outer else machine.default_threads()
    elif not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"`n_jobs` must be a number of threads, or -1 for all CPUs, not {n_jobs!r}.")
    else:
        threads = int(n_jobs) if n_jobs > 0 else max(machine.usable_cpus() + 1 + int(n_jobs), 1)
    if max_memory is None:
        memory = outer.memory if outer else int(_SAFE_SHARE * machine.available_memory())
    else:
        memory = parse_size(max_memory)
    return Resources(threads, memory)


def parse_size(size: int | float | str) -> int:
    """Bytes from a number or from text: ``4GB`` and ``4G`` are decimal, ``4GiB`` is binary."""
    amount = 0.0
    if isinstance(size, Real):
        amount = float(size)
    elif match := re.fullmatch(r"(\d+\.?\d*(?:E\d+)?) *(?:([KMGT])(I?))?B?", str(size).strip().upper()):
        amount = float(match[1]) * (1024 if match[3] else 1000) ** _PREFIXES.index(match[2] or " ")
    if not 1 <= amount < float("inf"):
        raise ValueError(f"`max_memory` must be a number of bytes or a size such as '4GB', not {size!r}.")
    return int(amount)


def format_size(n_bytes: float) -> str:
    for prefix in _PREFIXES:
        if n_bytes < 999.5 or prefix == _PREFIXES[-1]:
            break
        n_bytes /= 1000
    return f"{n_bytes:.3g} {prefix.strip()}B" if n_bytes < 999.5 else f"{n_bytes:,.0f} TB"
