"""The paper's Table 1 and its three figures. Each contender starts from the form of input that suits it."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import mi_omics as mio

from . import contenders
from .harness import DOCS, THREADS, Settings, as_csr, check, markdown, race, random_binary, seconds

_WIDEST_IN_FULL = 1_000


def timed(n_rows: int, n_columns: int, density: float, rounds: int, *, pairwise: bool = False) -> dict[str, float]:
    def verify(name: str, result: Any) -> None:
        if name != "scikit-learn":
            check(result, dense, tolerance=1e-9 if name == "mi_omics" else 1e-6)  # the others score in float32

    for run in _runs(random_binary(1_000, 600, density)).values():
        run()  # imports and compilation
    dense = random_binary(n_rows, n_columns, density)
    if n_columns > _WIDEST_IN_FULL:
        ours = partial(mio.mutual_info, X := as_csr(dense), n_jobs=THREADS)
        return _products_of_a_part(dense, X) | race({"mi_omics": ours}, rounds, 2, verify)
    if not pairwise:
        return race(_runs(dense), rounds, 1, verify)
    best = race(
        {"scikit-learn": partial(contenders.pairwise, np.asfortranarray(dense)), **_runs(dense)}, rounds, 3, verify
    )
    best["scikit-learn"] *= n_columns * (n_columns - 1) / 2 / contenders.SAMPLED_PAIRS
    return best


def _products_of_a_part(dense: np.ndarray, X: Any) -> dict[str, float]:
    """The others would take minutes. Their products alone are timed on a hundredth or a fiftieth, and scaled up."""
    D, rows = dense[: len(dense) // 50].astype(np.float32), X[:, : X.shape[1] // 100].T.tocsr()
    products = {
        "basic, four Grams": (partial(contenders.gram, D, D), 4 * 50),
        "optimised NumPy": (lambda: D.T @ D, 50),
        "SciPy sparse": (lambda: rows @ X, 100),
    }
    if find_spec("torch"):
        import torch

        products["PyTorch"] = (lambda: torch.from_numpy(D).T @ torch.from_numpy(D), 50)
    best = race({name: product for name, (product, _) in products.items()}, 1)
    return {name: best[name] * factor for name, (_, factor) in products.items()}


def _runs(dense: np.ndarray) -> dict[str, Callable[[], Any]]:
    D, X = dense.astype(np.float32), as_csr(dense)
    return {
        "basic, four Grams": partial(contenders.basic, D),
        "optimised NumPy": partial(contenders.optimised, D),
        "SciPy sparse": partial(contenders.sparse, X),
        **({"PyTorch": partial(contenders.pytorch, D)} if find_spec("torch") else {}),
        "mi_omics": partial(mio.mutual_info, X, n_jobs=THREADS),
    }


def table(settings: Settings) -> str:
    rows = []
    for n_rows, n_columns in ((1_000, 100), (settings.size(100_000), 100), (settings.size(100_000), 1_000)):
        rounds = settings.rounds * (4 if n_rows == 1_000 else 1)  # a time below a millisecond is mostly noise
        best = timed(n_rows, n_columns, 0.1, rounds, pairwise=True)
        cells = [
            f"{seconds(time)} ({time / best['mi_omics']:,.{int(time < 100 * best['mi_omics'])}f}x)"
            for time in best.values()
        ]
        rows.append([f"{n_rows:,} x {n_columns:,}", *cells[:-1], f"**{seconds(best['mi_omics'])}**"])
    return markdown(["10% dense", "scikit-learn (extrapolated)", *list(best)[1:]], rows)


def figures(settings: Settings) -> str:
    tall = settings.size(100_000)
    sweeps = {
        "rows": (
            "rows (1,000 columns, 10% dense)",
            {n: (n, 1_000, 0.1) for n in (1_000, 3_000, 10_000, 30_000, 100_000) if n <= tall},
        ),
        "columns": (
            f"columns ({tall:,} rows, 10% dense)",
            {m: (tall, m, 0.1) for m in (100, 300, 1_000, 3_000, 10_000) if m <= settings.size(10_000)},
        ),
        "sparsity": (
            f"% of ones ({tall:,} x 1,000)",
            {100 * d: (tall, 1_000, d) for d in (0.005, 0.02, 0.1, 0.5)},
        ),
    }
    rows = []
    for name, (label, shapes) in sweeps.items():
        times = {x: timed(*shape, min(settings.rounds, 3)) for x, shape in shapes.items()}
        leads = [
            min(time for who, time in best.items() if who != "mi_omics") / best["mi_omics"] for best in times.values()
        ]
        rows.append([label, f"{min(times):,g} to {max(times):,g}", f"{min(leads):.1f} to {max(leads):.1f}"])
        if settings.write_docs:
            _plot(times, label, name)
    return markdown(["varied", "range", "times faster than the best of the others"], rows)


def _plot(times: dict[float, dict[str, float]], label: str, name: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    ax = figure.subplots()
    for who in next(iter(times.values())):
        style = {"color": "black", "linewidth": 2.5} if who == "mi_omics" else {}
        ax.loglog(list(times), [best[who] for best in times.values()], "o-", markersize=4, label=who, **style)
    ax.set(xlabel=label, ylabel="seconds")
    ax.set_xticks(list(times), [f"{x:,g}" for x in times])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    figure.legend(loc="outside right center", frameon=False, fontsize=8)
    figure.savefig(DOCS / "images" / f"speed_{name}.png", dpi=110)


SECTIONS = {"table": table, "figures": figures}
