"""Large simulated inputs, each in a process of its own so that its peak memory can be read."""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.sparse as sp

import mi_omics as mio

from .harness import THREADS, Settings, check, markdown, race, seconds

_CHECKED_GENES = 24
_SLICE_ROWS = 4_000


def large_inputs(settings: Settings) -> str:
    rows, n_genes, n_cells = [], settings.size(20_000), settings.size(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        D = next(_simulated_cells(_SLICE_ROWS, n_genes)).astype(np.float32)
        per_row = race({"blas": lambda: D.T @ D}, 2)["blas"] / len(D)
        for n in (n_cells // 10, n_cells):
            path = Path(folder, "atlas.h5ad")
            known = _write_atlas(path, n, n_genes)
            took, before, peak, result = min((apart(_atlas, path) for _ in range(3)), key=lambda run: run[0])
            check(result, known)
            rows.append(
                [
                    f"{n:,} cells x {n_genes:,} genes from disk, `top_k=50`",
                    seconds(took),
                    *_sizes(before, peak),
                    f"{per_row * n / took:.0f}",
                ]
            )
    for n in (settings.size(20_000), settings.size(200_000)):
        took, before, peak, _ = apart(_variants, n)
        rows.append([f"2,504 samples x {n:,} variants, `top_k=20`", seconds(took), *_sizes(before, peak), ""])
    took, before, peak, _ = apart(_variants, n, mio.network)
    rows.append(["the same as a network, with its tests", seconds(took), *_sizes(before, peak), ""])
    return markdown(
        ["simulated input", "time", "peak memory", "of which the call", "times faster than `D.T @ D` (extrapolated)"],
        rows,
    )


def _sizes(before: int, peak: int) -> list[str]:
    return [f"{size / 1e9:.2f} GB" for size in (peak, peak - before)]


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measured(call: Callable[[], Any]) -> tuple[float, int, int, Any]:
    def memory(field: str) -> int:
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    mio.network(sp.random_array((5000, 600), density=0.1, format="csr", rng=0) > 0)  # load the kernels
    before, start = memory("VmRSS"), time.perf_counter()
    result = call()
    return time.perf_counter() - start, before, memory("VmHWM"), result


def _simulated_cells(n_cells: int, n_genes: int) -> Any:
    """Log-normal gene frequencies with a mean of 5%. The first genes follow one hidden state."""
    rng = np.random.default_rng(0)
    frequency = rng.lognormal(0, 1.5, n_genes)
    for _ in range(20):
        frequency = np.minimum(frequency * 0.05 / frequency.mean(), 0.95)
    for top in range(0, n_cells, _SLICE_ROWS):
        present = rng.integers(2**16, size=(min(_SLICE_ROWS, n_cells - top), n_genes), dtype=np.uint16) < np.uint16(
            frequency * 2**16
        )
        present[:, :_CHECKED_GENES] |= rng.random((len(present), 1)) < 0.05
        yield present


def _write_atlas(path: Path, n_cells: int, n_genes: int) -> np.ndarray:
    """Float32 CSR, uncompressed. Gives the first genes, to check the result."""
    obs, var = (pd.DataFrame(index=np.arange(size).astype(str)) for size in (n_cells, n_genes))
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    known = []
    with h5py.File(path, "r+") as file:
        for present in _simulated_cells(n_cells, n_genes):
            indices = (np.flatnonzero(present) % n_genes).astype(np.int32)
            indptr = np.append(0, np.cumsum(np.count_nonzero(present, axis=1)))
            block = sp.csr_matrix((np.ones(len(indices), np.float32), indices, indptr), shape=present.shape)
            if known:
                anndata.io.sparse_dataset(file["X"]).append(block)
            else:
                anndata.io.write_elem(file, "X", block, dataset_kwargs={"indptr_dtype": "int64"})
            known.append(present[:, :_CHECKED_GENES].copy())
    return np.vstack(known)


def _atlas(path: Path) -> tuple[float, int, int, Any]:
    def call() -> Any:
        adata = anndata.read_h5ad(path, backed="r")
        mio.tl.mutual_info(adata, top_k=50, n_jobs=THREADS)
        return adata.varp["mutual_info"][:_CHECKED_GENES, :_CHECKED_GENES]

    return measured(call)


def _variants(n_variants: int, function: Callable[..., Any] = mio.mutual_info) -> tuple[float, int, int, None]:
    """The neutral spectrum: a variant has k carriers with a probability in proportion to 1 / k."""
    rng, n_samples = np.random.default_rng(0), 2_504
    carriers = np.floor(n_samples ** rng.random(n_variants)).astype(int)
    indices = np.empty(carriers.sum(), np.int32)
    indptr = np.append(0, np.cumsum(carriers)).astype(np.int32)
    for start, count in zip(indptr, carriers, strict=False):
        indices[start : start + count] = np.sort(rng.choice(n_samples, count, replace=False))
    X = sp.csc_matrix((np.ones(len(indices), bool), indices, indptr), shape=(n_samples, n_variants))
    took, before, peak, result = measured(lambda: function(X, top_k=20, n_jobs=THREADS))
    if sp.issparse(result):
        check(result, X)
    return took, before, peak, None


SECTIONS = {"scale": large_inputs}
