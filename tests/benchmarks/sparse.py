"""Truly sparse input against SciPy's product. Simulated inputs are made once, and kept in the temporary folder."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import mi_omics as mio
from tests import simulators

from .harness import THREADS, Settings, check, markdown, race, seconds
from .scale import apart, measured

_DOCUMENTS_AT_ONCE, _CELLS_AT_ONCE = 500_000, 10_000
_SAMPLED_COLUMNS = 200


def documents(n: int, m: int) -> sp.csr_matrix:
    parts = []
    for seed, top in enumerate(range(0, n, _DOCUMENTS_AT_ONCE)):
        indices, indptr = simulators.documents(seed, min(_DOCUMENTS_AT_ONCE, n - top), m)
        parts.append(sp.csr_matrix((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1, m)))
        parts[-1].sum_duplicates()
    return sp.vstack(parts, format="csr")


def peaks(n: int, m: int) -> sp.csr_matrix:
    """Log-normal frequencies with a mean of 1%."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, m)
    for _ in range(20):
        rates *= 0.01 / -np.expm1(-rates).mean()
    parts = []
    for top in range(0, n, _CELLS_AT_ONCE):
        height = min(_CELLS_AT_ONCE, n - top)
        indptr = np.append(0, np.cumsum(rng.poisson(height * rates)))
        cells = rng.integers(height, size=indptr[-1], dtype=np.int32)
        parts.append(sp.csc_matrix((np.ones(len(cells), bool), cells, indptr), shape=(height, m)).tocsr())
        parts[-1].sum_duplicates()
    return sp.vstack(parts, format="csr")


def stored(make: Callable[[int, int], sp.csr_matrix], n: int, m: int) -> Path:
    path = Path(tempfile.gettempdir(), f"mi_omics-{make.__name__}-{n}-{m}.npz")
    if not path.exists():
        sp.save_npz(path.with_suffix(".part.npz"), make(n, m), compressed=False)
        path.with_suffix(".part.npz").rename(path)
    return path


def _ours(path: Path) -> tuple[float, int, int]:
    X = sp.load_npz(path)
    mio.mutual_info(X[:20_000, :20_000], top_k=20)  # load the kernels
    took, _, peak, result = measured(lambda: mio.mutual_info(X, top_k=20, n_jobs=THREADS))
    some = np.unique(result[np.linspace(0, X.shape[1] - 1, 3).astype(int)].indices[::97][:8])
    some = np.union1d(some, np.linspace(0, X.shape[1] - 1, 3).astype(int))
    check(result[some][:, some], X[:, some].tocsc())
    return took, peak, X.nnz


def _scipy(path: Path, in_full: bool) -> float:
    """Otherwise some rows of the product are timed, and scaled by their share of the entries."""
    X = sp.load_npz(path)
    X.data = X.data.astype(np.float32)
    if in_full:
        return race({"scipy": lambda: X.T @ X}, 1)["scipy"]
    rows = X[:, np.random.default_rng(0).choice(X.shape[1], _SAMPLED_COLUMNS, replace=False)].T.tocsr()
    return race({"scipy": lambda: rows @ X}, 1)["scipy"] * X.nnz / rows.nnz


_DOCUMENTS = [
    (documents, ("documents", "terms"), n, m, n < 1_000_000)
    for n, m in ((500_000, 100_000), (5_000_000, 100_000), (5_000_000, 200_000))
]
_PEAKS = [(peaks, ("cells", "peaks"), 100_000, 500_000, False)]


def against_scipy(inputs: list[tuple], settings: Settings) -> str:
    rows = []
    for make, names, n, m, in_full in inputs:
        n, m = settings.size(n), settings.size(m)
        path = apart(stored, make, n, m)
        took, peak, n_entries = apart(_ours, path)
        theirs = apart(_scipy, path, in_full)
        rows.append(
            [
                f"{n:,} {names[0]} x {m:,} {names[1]}",
                f"{n_entries / 1e6:.0f} million",
                seconds(took),
                f"{peak / 1e9:.2f} GB",
                seconds(theirs) + " (extrapolated)" * (not in_full),
                f"**{theirs / took:.1f}**",
            ]
        )
    return markdown(["simulated input", "entries", "mi_omics", "peak memory", "`X.T @ X`", "times faster"], rows)


SECTIONS = {
    "sparse": partial(against_scipy, _DOCUMENTS),
    "peaks": partial(against_scipy, _PEAKS),
}
