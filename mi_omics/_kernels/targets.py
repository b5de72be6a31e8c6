"""Which CPU the kernels are for: this one, or after ``mi-omics warm-up`` the best family that it belongs to."""

import os
import platform
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
from numba.core import registry

from .._version import __version__
from .folders import digest, lasting_folders


class Target(NamedTuple):
    """A CPU or a family of them, as LLVM names it."""

    name: str
    features: str

    @property
    def enabled(self) -> set[str]:
        return {feature[1:] for feature in self.features.split(",") if feature.startswith("+")}


_AVX2 = Target("x86-64-v3", "+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+popcnt")
_AVX512 = Target(  # from Intel's Ice Lake and AMD's Zen 4 on
    "x86-64-v4",
    f"{_AVX2.features},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vbmi,+avx512vbmi2,+avx512vl,+avx512vpopcntdq",
)
FAMILIES = [_AVX512, _AVX2] if platform.machine().lower() in ("x86_64", "amd64") else [Target("generic", "")]
"""The best first."""

TOOLCHAIN = digest(numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, sys.platform, FAMILIES)
WARMED_UP = f"warmed-up-{__version__}-{TOOLCHAIN}"
"""A file of this name says that its folder has the kernels of all families."""


@cache
def this_cpu() -> Target:
    """The one that Numba compiles for, which ``NUMBA_CPU_NAME`` and ``NUMBA_CPU_FEATURES`` can change."""
    _, name, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return Target(name, features)


@cache
def warmed_up() -> tuple[Path, Target] | None:
    """The folder of ready kernels, and the family to take from it."""
    folders = [folder for folder in lasting_folders() if os.path.exists(folder / WARMED_UP)]
    families = [family for family in FAMILIES if family.enabled <= this_cpu().enabled]
    return (folders[0], families[0]) if folders and families else None


def assumed_cpu() -> Target:
    """What widths and constants are chosen for. Ready kernels have them built in, so all others must agree."""
    ready = warmed_up()
    return this_cpu() if ready is None else ready[1]


def cpu_has(feature: str) -> bool:
    return feature in assumed_cpu().enabled
