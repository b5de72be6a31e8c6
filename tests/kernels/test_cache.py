"""The kernel cache, on a small package that is compiled in fresh processes."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "steps.py": "from mi_omics._kernels.jit import step\nfrom . import (\n    constants as c,\n)\n"
    "@step\ndef scaled(x):\n    return c.FACTOR * x\n",
    "loops.py": "from mi_omics._kernels.jit import kernel\nfrom .steps import scaled\n"
    "@kernel\ndef loop(x):\n    return scaled(x) + 1\n",
}
REPORT = "from own.loops import loop\nprint(loop({}), 'loaded' if loop.stats.cache_hits else 'compiled')"


@pytest.fixture
def package(tmp_path):
    (tmp_path / "own").mkdir()
    for name, text in FILES.items():
        (tmp_path / "own" / name).write_text(text)
    return tmp_path / "own"


@pytest.fixture
def run(package):
    def run(before="", argument=10, **variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"NUMBA_CACHE_DIR": str(package / "__pycache__"), **variables}
        command = [sys.executable, "-B", "-c", f"{before}\n{REPORT.format(argument)}"]
        done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        run.warnings = done.stderr
        return done.stdout.strip()

    return run


def entries(package):
    return {path for path in (package / "__pycache__").rglob("*") if path.is_file()}


def test_a_change_in_any_imported_source_compiles_again(package, run):
    assert (run(), run()) == ("21 compiled", "21 loaded")
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert run() == "31 compiled"
    assert len(entries(package)) == 1


def test_unlike_machines_and_types_write_no_file_in_common(package, run):
    """So no order of their writes can give one the other's code."""
    run()
    first = {path: path.read_bytes() for path in entries(package)}
    assert (run(NUMBA_CPU_NAME="generic"), run(argument=0.5)) == ("21 compiled", "2.0 compiled")
    assert {path: path.read_bytes() for path in first} == first
    assert len({path.parent for path in entries(package)}) == 2
    assert run() == "21 loaded"


def test_a_damaged_entry_is_compiled_again(package, run):
    run()
    (entry,) = entries(package)
    content = entry.read_bytes()
    start = content.index(b"ELF" if sys.platform == "linux" else b"loop")
    entry.write_bytes(content[:start] + bytes(500) + content[start + 500 :])
    assert run() == "21 compiled"


def test_a_full_disk_does_not_stop_the_run(package, run):
    assert run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == "21 compiled"
    assert entries(package) == set()


def test_a_numba_with_other_private_parts_still_computes(run):
    changes = "from numba import core, njit; njit(lambda: 0)(); del core.caching.NullCache, core.cpu.CPUTargetOptions"
    assert run(changes) == "21 compiled"
    assert "each run compiles them" in run.warnings
