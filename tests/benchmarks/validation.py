"""Does conditioning remove false edges and keep true ones? All data here is simulated."""

import warnings

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

import mi_omics as mio

from .harness import NO_DATA, PBMC, ROOT, THREADS, Settings, markdown

_PLANTED = 10


def null_and_power(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    counts = anndata.read_h5ad(PBMC).X
    depths, shares = np.ravel(counts.sum(axis=1)), np.ravel(counts.sum(axis=0)) / counts.sum()
    rows, n_seeds = [], 10 if settings.full else 2
    for n_cells, n_genes in ((2_700, settings.size(16_634)), (settings.size(50_000), settings.size(3_000))):
        plain, false, found = [], [], []
        for seed in range(n_seeds):
            rng = np.random.default_rng([n_cells, seed])
            sizes, genes = rng.choice(depths, n_cells), rng.permutation(shares[shares > 0])[:n_genes]
            X = sp.vstack([sp.csr_matrix(rng.poisson(np.outer(part, genes)) > 0) for part in np.array_split(sizes, 20)])
            plain.append(len(_significant(X)))
            false.append(len(_significant(X, condition_on="depth")))
            if seed == 0:
                found = _recovered(_significant(sp.hstack([_planted_pairs(rng, sizes), X]), condition_on="depth"))
        rows.append(
            [f"{n_cells:,} x {n_genes:,}", f"{min(plain):,} to {max(plain):,}", " ".join(map(str, false)), *found]
        )
    header = [
        "cells x genes",
        "false edges, plain",
        "false edges by depth, each seed",
        "positive pairs found",
        "negative pairs found",
    ]
    return markdown(header, rows)


def _significant(X: sp.spmatrix, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return mio.network(X, fdr=0.05, n_jobs=THREADS, **options).edges


def _planted_pairs(rng: np.random.Generator, sizes: np.ndarray) -> sp.csr_matrix:
    """Each pair follows a hidden state of its own, five times higher in it or, for the negative ones, outside it."""
    columns = []
    for pair in range(2 * _PLANTED):
        state = rng.random(len(sizes)) < 0.5
        for raised in (state, state if pair < _PLANTED else ~state):
            columns.append(rng.poisson(sizes / sizes.mean() * np.where(raised, 0.75, 0.15)) > 0)
    return sp.csr_matrix(np.column_stack(columns))


def _recovered(edges: pd.DataFrame) -> list[str]:
    signs = {(int(edge.source), int(edge.target)): edge.phi > 0 for edge in edges.itertuples()}
    hits = [signs.get((2 * pair, 2 * pair + 1)) == (pair < _PLANTED) for pair in range(2 * _PLANTED)]
    return [f"{sum(part)} of {_PLANTED}" for part in (hits[:_PLANTED], hits[_PLANTED:])]


def populations(settings: Settings) -> str:
    cohort = mio.read_vcf(ROOT / "example_data" / "cohort.vcf.gz")
    population = pd.read_csv(ROOT / "example_data" / "cohort_samples.tsv", sep="\t", index_col=0)["population"]
    rows = []
    for name, condition_on in (("plain", None), ("by population", population)):
        distance = mio.network(cohort, top_k=None, fdr=0.05, condition_on=condition_on).edges["distance"]
        rows.append([name, *(f"{n:,}" for n in (len(distance), distance.isna().sum(), (distance < 5_000).sum()))])
    return markdown(["network", "edges", "between chromosomes (unlinked)", "within 5 kb (linked)"], rows)


SECTIONS = {"null": null_and_power, "populations": populations}
