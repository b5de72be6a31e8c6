"""What this process may use: CPUs and memory, within the limits of its control groups, its job and ``ulimit``."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
# For cgroup v2 and v1: a limit, the usage, and the statistics that count reclaimable file cache.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("inactive_file", "active_file")),
    ("memory.high", "memory.current", ("inactive_file", "active_file")),  # above this, the process is throttled
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
)
_UNLIMITED = 1 << 60
_LIBRARY_ADDRESSES = 2_000_000_000
"""The address space that our libraries and their allocators come to reserve, if they are allowed to."""


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    cpus = min(cpus, math.ceil(quota / period))
    return min(cpus, _count_in("SLURM_CPUS_PER_TASK") or cpus)


def default_threads() -> int:
    """``OMP_NUM_THREADS`` is how job scripts and process pools ask numerical libraries to hold back."""
    cpus = usable_cpus()
    return min(cpus, _count_in("OMP_NUM_THREADS") or cpus)


def _count_in(variable: str) -> int | None:
    first = os.environ.get(variable, "").partition(",")[0].strip()  # OpenMP takes a number for each level of nesting
    return int(first) if first.isdecimal() else None


def available_memory() -> int:
    available = min([int(psutil.virtual_memory().available), *_left_by_ulimit()])
    for group in _groups("memory"):
        for limit_file, usage_file, cache_keys in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                limit = int((group / limit_file).read_text())
                if limit < _UNLIMITED:
                    used = int((group / usage_file).read_text()) - _file_cache(group, cache_keys)
                    available = min(available, max(limit - used, 0))
    return available


def _left_by_ulimit() -> Iterator[int]:
    """``ulimit -v`` and ``-d`` count addresses, used or not, and most libraries are yet to be loaded."""
    process = psutil.Process()
    for name, measure in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            used = getattr(process.memory_info(), measure)
            yield max(limit - max(used, _LIBRARY_ADDRESSES), (limit - used) // 8, 0)


def _file_cache(group: Path, keys: tuple[str, ...]) -> int:
    try:
        lines = (group / "memory.stat").read_text().splitlines()
    except OSError:
        return 0
    return sum(int(value) for key, value in map(str.split, lines) if key in keys)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and their parents, any of which may set the limit."""
    try:
        memberships = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _MOUNT / (controller if controllers else "") / folder
