"""Compile kernels before they are called, in other processes, as Numba compiles one at a time in each.

``signatures.jsonl`` has a line for each kernel and each set of argument types with which the tests call it. It is
written by ``tests/kernels/signatures.py``. A kernel that is called with other types is compiled then, as usual.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import types
from numba.core import event

from .._utils import resources
from .._utils.messages import log, progress
from .._utils.threads import for_each
from .folders import lasting_folders, writable_folder
from .jit import OnCompile
from .targets import FAMILIES, WARMED_UP, Target

SIGNATURES = Path(__file__).with_name("signatures.jsonl")
_BYTES_PER_COMPILER = 500_000_000
_HELPER = threading.Lock()  # so that nested and concurrent calls start only one


def signatures() -> list[list[Any]]:
    """Each is a kernel's dotted name within the package, followed by its argument types."""
    return [json.loads(line) for line in SIGNATURES.read_text("utf-8").splitlines()]


def imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"mi_omics.{module}"), attribute)


def numba_type(written: Any) -> Any:
    """From ``"int64"``, ``"uint32 2 C readonly"`` for an array, a list for a tuple, or ``{class: fields}``."""
    if isinstance(written, dict):
        [(name, fields)] = written.items()
        return types.BaseTuple.from_types([numba_type(field) for field in fields], imported(name))
    if isinstance(written, list):
        return types.BaseTuple.from_types([numba_type(item) for item in written])
    name, *of_array = written.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    if not of_array:
        return scalar
    return types.Array(scalar, int(of_array[0]), of_array[1], readonly="readonly" in of_array)


def compile_lines(lines: Sequence[int]) -> None:
    """What a compiling process does. It prints a line for each signature that is done."""
    gc.set_threshold(1_000_000)
    known = signatures()
    for line in lines:
        name, *arguments = known[line]
        imported(name).compile(tuple(map(numba_type, arguments)))
        print(flush=True)


def _compiler(lines: Sequence[int], output: int, cpu: Target | None = None) -> subprocess.Popen[str]:
    variables = {} if cpu is None else {"NUMBA_CPU_NAME": cpu.name, "NUMBA_CPU_FEATURES": cpu.features}
    code = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; from {__name__} import compile_lines; "
    return subprocess.Popen(
        [sys.executable, "-c", f"{code}compile_lines({list(lines)})"],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        text=True,
    )


@contextmanager
def compiling_ahead(kernels: Sequence[str]) -> Iterator[None]:
    """If anything must be compiled inside, a second process compiles these kernels meanwhile, in this order."""
    limits = resources.current()
    with ExitStack() as stack:

        @cache
        def start() -> None:
            names = [name for name, *_ in signatures()]
            lines = [line for kernel in kernels for line, name in enumerate(names) if name == kernel]
            with suppress(OSError):  # it is only a help
                if writable_folder() is not None:
                    process = stack.enter_context(_compiler(lines, subprocess.DEVNULL))
                    stack.callback(process.kill)

        has_room = limits.threads > 1 and limits.memory > 2 * _BYTES_PER_COMPILER
        if kernels and has_room and sys.executable and _HELPER.acquire(blocking=False):
            stack.callback(_HELPER.release)
            stack.enter_context(event.install_listener("numba:compile", OnCompile(start)))
        yield


def warm_up() -> None:
    """Compile every kernel for each family of CPUs, and mark the folder as ready."""
    folder, limits, n_lines = writable_folder(), resources.current(), len(signatures())
    if folder is None or folder not in lasting_folders():
        raise OSError("Neither the package nor the home folder is writable. Set NUMBA_CACHE_DIR to a folder that is.")
    n_processes = max(min(limits.threads, limits.memory // _BYTES_PER_COMPILER), 1)
    n_shares = -(-n_processes // len(FAMILIES))
    tasks = [(family, range(share, n_lines, n_shares)) for family in FAMILIES for share in range(n_shares)]
    log.info("Compiling %d kernels for %s.", n_lines, " and ".join(family.name for family in FAMILIES))

    with progress("Compiling", n_lines * len(FAMILIES), "kernels") as advance:

        def run(task: tuple[Target, range]) -> None:
            family, lines = task
            last_words = ""
            with _compiler(lines, subprocess.PIPE, family) as process:
                for line in process.stdout or ():
                    last_words = line.strip() or last_words
                    advance(int(line.isspace()))
            if process.returncode:
                raise OSError(f"Compiling for {family.name} failed, so runs will compile as usual. {last_words}")

        for_each(run, tasks, n_processes)
    (folder / WARMED_UP).touch()
    log.info("The kernels are ready, in %s.", folder)
