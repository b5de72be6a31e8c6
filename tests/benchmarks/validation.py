"""Does conditioning remove false edges and keep true ones? Simulated or shuffled data tells."""

import warnings
from itertools import product

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

import mi_omics as mio
from mi_omics._matrix.matrix import bits_of, from_bits, reader_options
from tests.simulators import cells, cells_like, gene_panel

from .harness import DATA, NO_DATA, PBMC, ROOT, THREADS, Settings, markdown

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
        distance = _significant(cohort, top_k=None, condition_on=condition_on)["distance"]
        rows.append([name, *(f"{n:,}" for n in (len(distance), distance.isna().sum(), (distance < 5_000).sum()))])
    return markdown(["network", "edges", "between chromosomes (unlinked)", "within 5 kb (linked)"], rows)


def few_features(settings: Settings) -> str:
    """Where depth is made of so few features that the tested pair matters to it."""
    seeds, rows = _fresh_seeds(settings, 20), []
    for n_tumours, n_genes, burden_sd in (
        (2000, 12, 0),
        (2000, 12, 0.8),
        (2000, 50, 0),
        (2000, 50, 0.8),
        (20_000, 12, 0.8),
    ):
        runs = [_signs(gene_panel(seed, n_tumours, n_genes, burden_sd)) for seed in seeds]
        found = [
            f"{np.mean([run.get(pair) == sign for run in runs]):.0%}" for pair, sign in (((0, 1), -1), ((2, 3), 1))
        ]
        name = f"{n_tumours:,} tumours x {n_genes} genes, {'uneven' if burden_sd else 'even'} burden"
        rows.append([name, _false([len(run.keys() - {(0, 1), (2, 3)}) for run in runs]), *found])
    false, found = [], {-1: [], 1: []}
    for seed, sign in product(seeds[:10], found):
        X, _, _, planted = cells(seed, n=settings.size(50_000), m=100, pairs=10, effect=0.4, sign=sign)
        run = _signs(X)
        false.append(len(run.keys() - set(planted)))
        found[sign] += [run.get(pair) == sign for pair in planted]
    rows.append([f"{len(X):,} cells x 100 genes", _false(false), *(f"{np.mean(hits):.0%}" for hits in found.values())])
    return markdown(
        ["by depth", "false edges a seed: mean, most", "exclusive pairs found", "positive pairs found"], rows
    )


def weak_pairs(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    counts, rows = anndata.read_h5ad(PBMC).X, []
    for seed in [0, *_fresh_seeds(settings, 3)]:
        X, planted = cells_like(counts, seed, m=settings.size(6000), pairs=settings.size(200))
        found = _signs(X).keys()
        rows.append([seed, len(found - set(planted)), f"{len(found & set(planted))} of {len(planted)}"])
    return markdown(["seed", "false edges", "planted pairs found"], rows)


def numbered_labels(settings: Settings) -> str:
    runs = {"ST": [], "ST:bins": []}
    for seed in _fresh_seeds(settings, 20):
        rng = np.random.default_rng(seed)
        lineage = rng.integers(40, size=2000)
        X = rng.random((2000, 32)) < np.where(rng.random((40, 1)) < 0.5, 0.8, 0.1)[lineage]
        X[:, 1] = np.where(rng.random(2000) < 0.15, X[:, 0], X[:, 1])
        for condition_on, results in runs.items():
            found = _signs(mio.BinaryMatrix(X, obs=pd.DataFrame({"ST": lineage})), condition_on, top_k=None).keys()
            results.append([len(found - {(0, 1)}), (0, 1) in found])
    rows = [
        [f'`"{name}"`', _false([false for false, _ in results]), f"{np.mean([hit for _, hit in results]):.0%}"]
        for name, results in runs.items()
    ]
    return markdown(["`condition_on`", "false edges a seed, of 495: mean, most", "planted pair found"], rows)


def more_states(settings: Settings) -> str:
    if not DATA.exists():
        return NO_DATA
    dosages = mio.read_vcf(DATA / "plink" / "LCT.vcf.gz", encoding="dosage")
    values, rows = dosages.to_anndata().X.toarray(), []
    for name, strata in (("none", None), ("5", np.arange(len(values)) % 5)):
        false = []
        for seed in _fresh_seeds(settings, 20):
            shuffled = from_bits(
                bits_of(mio.BinaryMatrix(np.random.default_rng(seed).permuted(values, axis=0), categorical=True)),
                reader=reader_options(dosages),
            )
            false.append(len(_significant(shuffled, condition_on=strata)))
        rows.append([name, _false(false), f"{len(_significant(dosages, condition_on=strata)):,}"])
    return markdown(["strata", "edges in a shuffle: mean, most", "edges in the real data"], rows)


def _fresh_seeds(settings: Settings, n: int) -> range:
    return range(1000, 1000 + (n if settings.full else 2))  # the methods were tuned on seeds below 1,000


def _signs(X: object, condition_on: str = "depth", **options: object) -> dict[tuple[int, int], float]:
    edges = _significant(X, condition_on=condition_on, **options)
    return {(int(edge.source), int(edge.target)): np.sign(edge.phi) for edge in edges.itertuples()}


def _false(counts: list[int]) -> str:
    return f"{np.mean(counts):.2f}, {max(counts)}"


SECTIONS = {
    "few": few_features,
    "weak": weak_pairs,
    "numbered": numbered_labels,
    "states": more_states,
    "null": null_and_power,
    "populations": populations,
}
