"""What this process may use: CPUs and memory, within the limits of its control groups, its job and ``ulimit``."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress

import psutil

_MEMBERSHIP = "/proc/self/cgroup"
_MOUNT = "/sys/fs/cgroup"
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
                quota, period = (int(word) for name in names for word in _read(f"{group}/{name}").split())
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
                limit = int(_read(f"{group}/{limit_file}"))
                if limit < _UNLIMITED:
                    used = int(_read(f"{group}/{usage_file}")) - _file_cache(group, cache_keys)
                    available = min(available, max(limit - used, 0))
    return available


def _left_by_ulimit() -> Iterator[int]:
    """``ulimit -v`` and ``-d`` count addresses, used or not, and most libraries are yet to be loaded."""
    if sys.platform != "linux":
        return
    import resource

    for kind, measure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) >= 0:
            used = getattr(psutil.Process().memory_info(), measure)
            yield max(limit - max(used, _LIBRARY_ADDRESSES), (limit - used) // 8, 0)


def _file_cache(group: str, keys: tuple[str, ...]) -> int:
    try:
        lines = _read(f"{group}/memory.stat").splitlines()
    except OSError:
        return 0
    return sum(int(value) for key, value in map(str.split, lines) if key in keys)


def _groups(controller: str) -> Iterator[str]:
    """This process's control groups and their parents, any of which may set the limit."""
    try:
        memberships = _read(_MEMBERSHIP).splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            folders = [folder for folder in path.split("/") if folder]
            for depth in range(len(folders) + 1):
                yield "/".join([f"{_MOUNT}/{controller if controllers else ''}", *folders[:depth]])


def _read(path: str) -> str:
    """Every call reads a dozen of these files, and ``pathlib`` would take several times as long."""
    with open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read())
