"""The network that the manual recommends, against the plain one and against the bare matrix product."""

import warnings
from functools import partial

import anndata
import numpy as np
import scipy.sparse as sp

import mi_omics as mio
from tests.oracles import pair_log_pvalue
from tests.simulators import cells_like

from .harness import DATA, NO_DATA, PBMC, THREADS, Settings, as_csr, markdown, race, seconds
from .scale import apart, measured

RECOMMENDED = {"condition_on": "depth", "fdr": 0.05}


def workloads(settings: Settings):
    """A name, the input, and the rows of the yardstick's, which is timed on those and scaled to all."""
    counts = anndata.read_h5ad(PBMC).X
    n_cells, n_genes = settings.size(30_000), settings.size(6_000)
    dense, _ = cells_like(counts, 0, n_cells, n_genes, settings.size(200))
    yield f"{n_cells:,} cells x {n_genes:,} genes, simulated", as_csr(dense), dense
    del dense
    many = sp.vstack([as_csr(block) for block in _blocks(counts, 10 * n_cells, n_genes, n_cells)], format="csr")
    yield f"{10 * n_cells:,} cells x {n_genes:,} genes, simulated", many, many[:n_cells].toarray()
    del many
    yield "PBMC 3k", counts[:, : settings.size(32_738)] > 0, None
    speeches = mio.read_text(DATA / "text" / "sotu_paragraphs.csv.gz").to_anndata().X
    yield "State of the Union, 23,606 paragraphs", speeches[:, : settings.size(26_573)], None


def _blocks(counts, n_cells, n_genes, at_once):
    """As ``cells_like``, without holding all cells densely."""
    rng, depth = np.random.default_rng(0), np.ravel(counts.sum(axis=1))
    share = rng.choice(np.ravel(counts.sum(axis=0))[counts.getnnz(axis=0) >= 10] / depth.sum(), n_genes)
    middling = np.flatnonzero((share * depth.mean() > 0.01) & (share * depth.mean() < 0.5))
    planted = rng.permutation(middling)[: 2 * (n_genes // 30)].reshape(-1, 2)
    for _ in range(n_cells // at_once):
        rate = np.outer(rng.choice(depth, at_once), share.astype(np.float32))
        for pair in planted:
            rate[:, pair] *= np.where(rng.random(at_once) < 0.2, 2.6, 0.6)[:, None]
        yield rng.random(rate.shape, np.float32) < -np.expm1(-rate)


def _check(network, X):
    for edge in network.edges.query("phi > 0").sort_values("n11").iloc[:30:10].itertuples():
        x, y = X[:, [int(edge.source), int(edge.target)]].toarray().T.astype(float)
        expected = pair_log_pvalue(x, y, network._data.strata)
        np.testing.assert_allclose(edge.neg_log10_pvalue, -expected / np.log(10), rtol=1e-6)


def _all_that_pass():
    adata = anndata.read_h5ad(PBMC)
    took, _, peak, _ = measured(lambda: mio.tl.network(adata, top_k=None, n_jobs=THREADS, **RECOMMENDED))
    return len(mio.get.edges(adata)), took, peak


def recommended(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    rows = []
    for name, X, dense in workloads(settings):
        plain = partial(mio.network, X, n_jobs=THREADS)
        contenders = {"plain": plain, "ours": partial(plain, **RECOMMENDED)}
        if dense is not None:
            contenders["blas"] = lambda D=dense.astype(np.float32): D.T @ D  # noqa: B008
        with warnings.catch_warnings(action="ignore"):
            _check(network := contenders["ours"](), X)
            best = race(contenders, min(settings.rounds, 4), patience=5)
        lead = "" if dense is None else f"**{best['blas'] * X.shape[0] / len(dense) / best['ours']:.1f}**"
        passing = f"{network.parameters['n_significant']:,}"
        rows.append([name, passing, seconds(best["ours"]), f"{best['ours'] / best['plain']:.1f}", lead])
    n_edges, took, peak = apart(_all_that_pass)
    table = markdown(
        ["input", "pairs that pass", "time", "times the plain network's", "times faster than `D.T @ D`"], rows
    )
    return (
        f"{table}\n\nWith `top_k=None`, all {n_edges:,} edges of PBMC 3k take {seconds(took)}, "
        f"and the whole process peaks at {peak / 1e9:.2f} GB."
    )


SECTIONS = {"recommended": recommended}
