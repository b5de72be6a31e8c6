"""Does conditioning remove false edges and keep true ones? Simulated or shuffled data tells."""

import warnings
from itertools import product

import anndata
import numpy as np
import pandas as pd
import scipy.sparse as sp

import mi_omics as mio
from mi_omics._matrix.matrix import bits_of, from_bits, meaning_of
from tests.simulators import cells, cells_like, donors, families, gene_panel, trait_and_depth
from tests.stats import nulls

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
    seeds, rows = _fresh_seeds(settings, 100), []
    for n_tumours, n_genes, burden_sd in (
        (2000, 12, 0),
        (2000, 12, 0.8),
        (2000, 50, 0),
        (2000, 50, 0.8),
        (20_000, 12, 0.8),
    ):
        runs = [
            _signs(gene_panel(seed, n_tumours, n_genes, burden_sd))
            for seed in seeds[: 100 if n_tumours < 10_000 else 20]
        ]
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
                meaning=meaning_of(dosages),
            )
            false.append(len(_significant(shuffled, condition_on=strata)))
        rows.append([name, _false(false), f"{len(_significant(dosages, condition_on=strata)):,}"])
    return markdown(["strata", "edges in a shuffle: mean, most", "edges in the real data"], rows)


def depth_and_trait(settings: Settings) -> str:
    rows = []
    for (m, raised), ratio in product(((1000, 50), (40, 5)), (1, 1.6)):
        false, found = [], []
        for seed in _fresh_seeds(settings, 10):
            table = mio.rank_features(
                *trait_and_depth(seed, m=m, raised=raised, depth_ratio=ratio), condition_on="depth"
            )
            hits = table.loc[table["qvalue"] <= 0.05, "feature"].astype(int)
            false.append((hits >= raised).sum())
            found.append((hits < raised).sum() / raised)
        rows.append([f"{raised} of {m:,}", f"{ratio:g}", _false(false), f"{np.mean(found):.0%}"])
    return markdown(
        ["genes raised", "depth with the trait over without", "false genes a seed: mean, most", "found"], rows
    )


def across_replicates(settings: Settings) -> str:
    rows, seeds = [], _fresh_seeds(settings, 5)

    def add(name: str, results: list[tuple[int, set, set]]) -> None:
        found = _range([len(edges & planted) for _, edges, planted in results])
        false = _false([len(edges - planted) for _, edges, planted in results])
        rows.append([name, _range([plain for plain, _, _ in results]), false, f"{found} of {len(results[0][2])}"])

    for n_families, children in ((400, 1), (200, 4), (40, 28)):
        results = []
        for seed in seeds:
            X, family, planted = families(seed, n_families, children)
            plain = _n_significant(X) - len(planted) if seed == seeds[0] else results[0][0]
            results.append((plain, set(_signs(X, None, replicates=family)), set(planted)))
        add(f"{n_families} families of {children + 2}", results)
    designs = {"alike": {}, "links vary": {"pair_sd": 0.2}, "one has a cell state of its own": {"lone_state": 2}}
    for name, setting in (designs | {"each has programs of its own": {"own_programs": 0.3}}).items():
        results, compared = [], []
        for seed in seeds:
            counts, donor, group, differing, linked = donors(seed, **setting)
            obs = pd.DataFrame({"donor": donor, "ill": group}).rename(index=str)
            adata, planted = anndata.AnnData(sp.csr_matrix(counts > 0), obs=obs), {*differing, *linked}
            plain, strict = (_of_donors(mio.tl.network, adata, fdr=0.05, replicates=r) for r in (None, "donor"))
            results.append((len(plain - planted), strict, planted))
            plain, strict = (_of_donors(mio.tl.compare, adata, "ill", replicates=r) for r in (None, "donor"))
            compared.append((len(plain - set(differing)), strict, set(differing)))
        add(f"20 donors: {name}", results)
        add("the same, `compare` of ten with ten", compared)
    header = ["replicates", "false edges without `replicates`", "with: mean, most", "planted pairs found"]
    return markdown(header, rows)


def _n_significant(X: object) -> int:
    with warnings.catch_warnings(action="ignore"):
        return mio.network(X, fdr=0.05, n_jobs=THREADS).parameters["n_significant"]


def _of_donors(tool: object, adata: anndata.AnnData, *arguments: object, **options: object) -> set[tuple[int, int]]:
    """The edges among the first 100 genes. The others tell the depth."""
    chosen = {"condition_on": ["depth", "donor"], "mask_var": np.arange(adata.n_vars) < 100, "top_k": None}
    tool(adata, *arguments, key_added="found", n_jobs=THREADS, **chosen, **options)
    return {(int(edge.source), int(edge.target)) for edge in mio.get.edges(adata, key="found").itertuples()}


def every_mix(settings: Settings) -> str:
    rows = []
    for tool in nulls.TOOLS:
        mixes, seeds = nulls.mixes(tool), _fresh_seeds(settings, 5)
        outcomes = [nulls.false_findings(tool, mix, seed) for mix in mixes for seed in seeds]
        counts = [outcome[0] for outcome in outcomes if outcome]
        rows.append([f"`{tool}`", len(mixes), outcomes.count(None) // len(seeds), _false(counts)])
    return markdown(["tool", "mixes", "refused", "false findings a run: mean, most"], rows)


def _range(counts: list[int]) -> str:
    return f"{min(counts):,}" + f" to {max(counts):,}" * (min(counts) < max(counts))


def _fresh_seeds(settings: Settings, n: int) -> range:
    return range(1000, 1000 + (n if settings.full else 2))  # the methods were tuned on seeds below 1,000


def _signs(X: object, condition_on: str = "depth", **options: object) -> dict[tuple[int, int], float]:
    edges = _significant(X, condition_on=condition_on, **options)
    return {(int(edge.source), int(edge.target)): np.sign(edge.phi) for edge in edges.itertuples()}


def _false(counts: list[int]) -> str:
    return f"{np.mean(counts):.2f}, {max(counts)}"


SECTIONS = {
    "trait": depth_and_trait,
    "replicates": across_replicates,
    "mixes": every_mix,
    "few": few_features,
    "weak": weak_pairs,
    "numbered": numbered_labels,
    "states": more_states,
    "null": null_and_power,
    "populations": populations,
}
