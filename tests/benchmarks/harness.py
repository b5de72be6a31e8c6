"""Timing, checking, data and tables, for all benchmarks."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import scipy.sparse as sp
from sklearn.metrics import mutual_info_score

THREADS = 2
ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
DATA = Path(os.environ.get("MI_OMICS_TEST_DATA", ROOT.parent / "shared" / "data"))
PBMC = DATA / "singlecell" / "pbmc3k_raw_counts.h5ad"
NO_DATA = "Skipped: set MI_OMICS_TEST_DATA to the folder of public data sets."


class Settings(NamedTuple):
    full: bool
    write_docs: bool

    @property
    def rounds(self) -> int:
        return 7 if self.full else 2

    def size(self, n: int) -> int:
        return n if self.full else max(n // 8, 10)


def race(
    contenders: Mapping[str, Callable[[], object]],
    rounds: int,
    patience: float = 20,
    verify: Callable[[str, Any], None] | None = None,
) -> dict[str, float]:
    """Each one's best seconds over rounds in which all take turns. One that has used ``patience`` seconds sits out.

    ``verify`` gets each one's name and first result.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            if sum(times[name]) < patience:
                time.sleep(0.15)  # BLAS threads spin for a while after their work
                start = time.perf_counter()
                result = run()
                times[name].append(time.perf_counter() - start)
                if verify and len(times[name]) == 1:
                    verify(name, result)
                del result
    return {name: min(seconds) for name, seconds in times.items()}


def random_binary(n_rows: int, n_columns: int, density: float) -> np.ndarray:
    rng = np.random.default_rng([n_rows, n_columns])
    return np.vstack(
        [rng.random((min(5000, n_rows - top), n_columns), np.float32) < density for top in range(0, n_rows, 5000)]
    )


def as_csr(dense: np.ndarray) -> sp.csr_matrix:
    return sp.csr_matrix(dense).astype(np.float32)


def check(result: Any, X: Any, tolerance: float = 1e-9) -> None:
    """Compare some of the result's pairs with scikit-learn."""
    rng = np.random.default_rng(0)
    pairs = np.column_stack(result.nonzero()) if sp.issparse(result) else rng.integers(X.shape[1], size=(12, 2))
    for i, j in pairs[rng.integers(len(pairs), size=12)]:
        x, y = (X[:, [i, j]].toarray() if sp.issparse(X) else X[:, [i, j]]).T.astype(float)
        seen = ~np.isnan(x + y)
        expected = mutual_info_score(x[seen] > 0, y[seen] > 0) / np.log(2)
        np.testing.assert_allclose(float(result[i, j]), expected, rtol=1e-6, atol=tolerance)


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s" if value < 999.5 else f"{value:,.0f} s"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def cpu() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text() if platform.system() == "Linux" else ""
    fields = dict(re.findall(r"^(model name|cpu family|model|flags)\s*: (.*)$", cpuinfo, re.MULTILINE))
    vectors = next((name for name in ("avx512bw", "avx2") if name in fields.get("flags", "")), platform.machine())
    model = f" (family {fields['cpu family']}, model {fields['model']})" if "cpu family" in fields else ""
    virtual = ", virtual machine" * ("hypervisor" in fields.get("flags", ""))
    return f"{fields.get('model name', platform.processor())}{model}, {vectors.upper()}{virtual}"


def hardware() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return (
        f"{cpu()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB. "
        f"Python {platform.python_version()}, {libraries}. {THREADS} threads."
    )
