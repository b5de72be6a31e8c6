"""The whole public call against the bare matrix product, and what each option adds to it."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import anndata
import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features
from threadpoolctl import threadpool_info, threadpool_limits

import mi_omics as mio
from mi_omics._backends import native
from mi_omics._kernels import registers
from mi_omics._kernels.counters import add_to_four_digits
from mi_omics._utils.arrays import aligned_zeros
from mi_omics._utils.threads import for_each

from .harness import NO_DATA, PBMC, THREADS, Settings, as_csr, check, markdown, race, random_binary, seconds
from .scale import apart

SHAPES = [
    (100_000, 1_000, 0.1),
    (100_000, 1_000, 0.5),
    (100_000, 1_000, 0.005),
    (20_000, 5_000, 0.1),
    (2_504, 10_000, 0.1),
]


def workloads(settings: Settings) -> Iterator[tuple[str, Callable[..., Any], Any, np.ndarray]]:
    """A name, our checked call, its input, and the yardstick's."""
    for n_rows, n_columns, density in SHAPES:
        n_rows, n_columns = (
            (settings.size(n_rows), n_columns) if n_rows > n_columns else (n_rows, settings.size(n_columns))
        )
        dense = random_binary(n_rows, n_columns, density)
        X, form = (dense, "dense bool") if density == 0.5 else (as_csr(dense), "CSR")
        ours = partial(mio.mutual_info, X, n_jobs=THREADS)
        check(ours(), dense)
        yield f"{n_rows:,} x {n_columns:,}, {100 * density:g}%, {form}", ours, X, dense.astype(np.float32)
    if PBMC.exists():
        adata = anndata.read_h5ad(PBMC)[:, : settings.size(32_738)].copy()

        def top_50(**options: Any) -> Any:
            mio.tl.mutual_info(adata, top_k=50, **{"n_jobs": THREADS, **options})
            return adata.varp["mutual_info"]

        check(top_50(), adata.X)
        detected = adata.X[:, adata.X.getnnz(axis=0) > 0] > 0
        yield f"PBMC 3k, {adata.n_vars:,} genes, `top_k=50`", top_50, adata.X, detected.toarray().astype(np.float32)


def _numkong(D: np.ndarray) -> Callable[[], Any]:
    """NumKong's Hamming distances on ready bits, with its triangle shared evenly among our threads."""
    import numkong

    packed, m = np.ascontiguousarray(np.packbits(D.astype(bool), axis=0).T), D.shape[1]
    cuts = np.round(m * (1 - np.sqrt(np.linspace(1, 0, THREADS + 1)))).astype(int).tolist()

    def run() -> np.ndarray:
        out = numkong.empty((m, m), dtype="uint32")
        part = partial(numkong.hammings_symmetric, packed, dtype="uint1", out=out)
        for_each(lambda k: part(start_row=cuts[k], end_row=cuts[k + 1]), range(THREADS), THREADS)
        return np.asarray(out)

    distances = run()
    for i in (0, m - 2):
        np.testing.assert_equal(distances[i, m - 1], np.count_nonzero(D[:, i] != D[:, m - 1]))
    return run


def against_blas(settings: Settings) -> str:
    rows, notes = [], []
    for name, ours, X, D in workloads(settings):
        contenders = {"blas": lambda D=D: D.T @ D, "ours": ours, "one thread": partial(ours, n_jobs=1)}
        if find_spec("numkong"):
            contenders["numkong"] = _numkong(D)
        if "0.5%" in name:
            contenders["scipy"] = lambda X=X: X.T @ X
        if name.endswith("1,000, 10%, CSR"):
            contenders["top_k"] = partial(ours, top_k=50)
            contenders["top_k"]()  # compiling it would use up its patience
        best = race(contenders, settings.rounds + 2, patience=2)
        ratios = {who: time / best["ours"] for who, time in best.items()}
        peer = f"{ratios['numkong']:.1f}" if "numkong" in best else "not installed"
        times = seconds(best["ours"]), seconds(best["blas"])
        rows.append([name, *times, f"**{ratios['blas']:.1f}**", peer, f"{ratios['one thread']:.2f}"])
        if "top_k" in best:
            notes.append(f"In the first row, `top_k=50` takes {ratios['top_k']:.2f} times as long as the full matrix.")
        if "scipy" in best:
            notes.append(
                f"At 0.5%, SciPy's sparse `X.T @ X` alone takes {ratios['scipy']:.1f} times as long as mi_omics."
            )
    kernels = {library["architecture"] for library in threadpool_info() if "architecture" in library}
    notes.append(f"OpenBLAS ran its {' and '.join(sorted(kernels))} kernels.")
    header = ["work", "mi_omics", "`D.T @ D`", "times faster", "than NumKong", "two threads against one"]
    return markdown(header, rows) + "\n\n" + "\n".join(notes)


def without_avx512(settings: Settings) -> str:
    """The same in a process where Numba, NumPy, OpenBLAS and NumKong are all held to AVX2."""
    features = get_host_cpu_features()
    if not features.get("avx512f"):
        return "Skipped: this CPU has no AVX-512 to switch off."
    features.update({name: False for name in features if name.startswith(("avx512", "avx10", "evex", "gfni"))})
    wide = [name for name in np._core._multiarray_umath.__cpu_dispatch__ if "512" in name or name == "X86_V4"]
    limits = {
        "NUMBA_CPU_NAME": "znver3",
        "NUMBA_CPU_FEATURES": features.flatten(),
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
        "OPENBLAS_CORETYPE": "Haswell",
    }
    with patch.dict(os.environ, limits):
        return apart(_held_to_avx2, settings)


def _held_to_avx2(settings: Settings) -> str:
    if registers.LANES != 256:
        raise AssertionError("Numba does not compile for AVX2")
    if find_spec("numkong"):
        import numkong

        for name in ("skylake", "icelake", "genoa", "sapphire", "turin"):
            numkong.disable_capability(name)
    with threadpool_limits(THREADS):
        return against_blas(settings)


def choice_of_kernel(settings: Settings) -> str:
    def with_kernel(kernel: str, ours: Callable[..., Any]) -> Any:
        with patch.object(native, "_cheapest", lambda *_: kernel):
            return ours(backend="numba")

    def same(work: str, expected: Any, label: str, result: Any) -> None:
        if (result != expected).sum():
            raise AssertionError(f"{label} differs from auto on {work}")

    rows, backends = [], ["numpy", "sparse", *(["torch"] if find_spec("torch") else [])]
    for backend in backends:
        mio.mutual_info(random_binary(1_000, 600, 0.1), backend=backend)  # imports, which a single turn would count
    for name, ours, _, _ in workloads(settings):
        contenders = {"auto": ours, **{kernel: partial(with_kernel, kernel, ours) for kernel in ("gather", "popcount")}}
        contenders |= {backend: partial(ours, backend=backend) for backend in backends}
        best = race(contenders, settings.rounds, patience=0.8, verify=partial(same, name, ours()))
        rows.append([name, *(f"{time / min(best.values()):.2f}" for time in best.values())])
    return markdown(["time, relative to the best", "auto", "numba: gather", "numba: popcount", *backends], rows)


def cost_of_options(settings: Settings) -> str:
    def compare(name: str, base: Callable[[], Any], variant: Callable[[], Any]) -> None:
        base(), variant()
        best = race({"base": base, "variant": variant}, settings.rounds, patience=2)
        rows.append([name, seconds(best["base"]), seconds(best["variant"]), f"{best['variant'] / best['base']:.2f}"])

    rows: list[list[str]] = []
    rng, ours = np.random.default_rng(0), partial(mio.mutual_info, n_jobs=THREADS)
    complete = random_binary(settings.size(20_000), 5_000, 0.1).astype(np.float32)
    for name, share in (("20 missing values", 20 / complete.size), ("5% missing everywhere", 0.05)):
        gappy = np.where(rng.random(complete.shape, np.float32) < share, np.nan, complete)
        check(ours(gappy), gappy)
        compare(f"{len(complete):,} x 5,000: {name}", partial(ours, as_csr(complete)), partial(ours, as_csr(gappy)))
    dosages = complete * rng.integers(1, 3, complete.shape, np.int8)
    compare(
        f"{len(complete):,} x 5,000: three states",
        partial(ours, as_csr(complete)),
        partial(ours, as_csr(dosages), categorical=True),
    )
    if not PBMC.exists():
        return markdown(["option", "without", "with", "ratio"], rows) + f"\n\n{NO_DATA}"

    adata = anndata.read_h5ad(PBMC)[:, : settings.size(32_738)].copy()
    top_50 = partial(mio.tl.mutual_info, adata, top_k=50, n_jobs=THREADS)
    compare("PBMC 3k, `top_k=50`: ten strata", top_50, partial(top_50, condition_on="depth", condition_bins=10))
    compare("PBMC 3k, `top_k=50`: `n_bins=3`", top_50, partial(top_50, n_bins=3))
    compare(
        "PBMC 3k, `top_k=50`: a `query` of 5 genes",
        top_50,
        partial(top_50, query=np.argsort(-adata.X.getnnz(axis=0))[500:505]),
    )
    return markdown(["option", "without", "with", "ratio"], rows)


@numba.njit(nogil=True, _nrt=False)
def _add_rows(panel: Any, rows: Any, counter: Any, carries: Any, repeats: int) -> int:
    n_carries = 0  # used, so that none of the work is compiled away
    for _ in range(repeats):
        n_carries += add_to_four_digits(panel, rows, counter, 0, False, carries)
    return n_carries


@numba.njit
def _four_cycles_each(steps: int, x: int) -> int:
    for _ in range(steps):
        x = x * x + 1  # a multiplication of three cycles, and then one more
    return x


def inner_loop(settings: Settings) -> str:
    """The adder alone, on one thread. The clock comes from a chain of known latency, as VMs hide the counters."""
    rng, rows, steps, repeats = np.random.default_rng(0), [], 10**8, 20_000
    counter, carries = aligned_zeros((32,), np.uint64), aligned_zeros((2048,), np.uint64)
    operations, words = 2 if registers.LANES == 512 else 4.5, registers.WORDS
    for block in (4096 // words, 32_768 // words):
        panel = aligned_zeros((words * block,), np.uint64)
        listed = np.concatenate([words * np.sort(rng.permutation(block)[:496]) for _ in range(4)]).astype(np.uint16)
        contenders = {
            "adder": partial(_add_rows, panel, listed, counter, carries, repeats),
            "clock": partial(_four_cycles_each, steps, 3),
        }
        best = race(contenders, settings.rounds + 1)
        cycles = best["adder"] / (repeats * len(listed)) * (4 * steps / best["clock"])
        rows.append([f"{block * words // 128} kB", f"{cycles:.1f}", f"{operations * 15 / 16 / cycles:.1f}"])
    return markdown(["panel", f"cycles to add one sample to {64 * words} counters", "logic operations per cycle"], rows)


SECTIONS = {
    "targets": against_blas,
    "avx2": without_avx512,
    "auto": choice_of_kernel,
    "options": cost_of_options,
    "limit": inner_loop,
}
