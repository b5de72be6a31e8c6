"""Each preset's false edges and power, on real data where there is some, and beside correlation for cells."""

import warnings

import anndata
import numpy as np
import scipy.sparse as sp
from scipy import stats

import mi_omics as mio
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import bits_of, changed
from tests.simulators import levels, microbiome, pangenome, shuffled_by_depth

from .harness import DATA, NO_DATA, PBMC, Settings, markdown

SEEDS = range(1000, 1003)


def _pairs(network):
    return set(
        zip(
            *(network.nodes.index.get_indexer(network.edges[end]).tolist() for end in ("source", "target")), strict=True
        )
    )


def _by_us(counts, **options):
    adata = anndata.AnnData(sp.csr_matrix(counts, dtype=np.float32))
    mio.tl.network(adata, **options)
    return _pairs(mio.get.network(adata))


def _by_correlation(values):
    """Student's test of each pair, with Benjamini and Hochberg's correction."""
    n, m = values.shape
    scaled = ((values - values.mean(axis=0)) / values.std(axis=0).clip(1e-12)).astype(np.float32)
    r = np.triu(scaled.T @ scaled / n, 1)
    i, j = np.nonzero(np.abs(r) > 3 / np.sqrt(n))
    r = np.abs(r[i, j]).clip(max=1 - 1e-7).astype(float)
    p = 2 * stats.t.sf(r * np.sqrt((n - 2) / (1 - r**2)), n - 2)
    order = np.argsort(p)
    n_passing = np.flatnonzero(np.append(0, p[order]) <= 0.05 * np.arange(len(p) + 1) / (m * (m - 1) / 2))[-1]
    return set(zip(i[order[:n_passing]].tolist(), j[order[:n_passing]].tolist(), strict=True))


def _residuals(counts):
    """Of a negative binomial with a dispersion of 100, clipped as Scanpy does."""
    mean = np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum()).clip(1e-9)
    return ((counts - mean) / np.sqrt(mean + mean**2 / 100)).clip(-np.sqrt(len(counts)), np.sqrt(len(counts)))


METHODS = {
    "presence, by depth": lambda counts: _by_us(counts, condition_on="depth", fdr=0.05),
    '`preset="cells"`': lambda counts: _by_us(counts, preset="cells"),
    "Pearson's correlation of log-normalised values": lambda counts: _by_correlation(
        np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    ),
    "correlation of Pearson residuals": lambda counts: _by_correlation(_residuals(counts)),
}


def _span(counts):
    return f"{min(counts):,}" + f" to {max(counts):,}" * (min(counts) < max(counts))


def cd4_t_cells():
    adata = anndata.read_h5ad(PBMC)
    counts = adata.X[adata.obs["cell_type"].astype(str).str.contains("CD4").to_numpy()]
    return counts[:, np.ravel((counts > 0).sum(axis=0)) >= 30].toarray()


def cell_levels(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    real, rows = cd4_t_cells(), []
    simulated, shuffled = [levels(seed) for seed in SEEDS], [shuffled_by_depth(real, seed) for seed in SEEDS[:2]]
    for name, method in METHODS.items():
        found = [(method(counts), planted) for counts, planted in simulated]
        power = [_span([len(edges & set(planted[mean])) for edges, planted in found]) for mean in (0.5, 2, 10)]
        rows.append([name, *power, _span([len(method(counts)) for counts in shuffled])])
    return markdown(["method", "found at a mean of 0.5", "of 2", "of 10", "false edges in shuffled T cells"], rows)


def _shuffled(matrix, seed, by_depth):
    """Each feature's values shuffled among all samples, or among every ten of like depth."""
    bits, rng = bits_of(matrix), np.random.default_rng(seed)
    order = np.argsort(bits.depth(), kind="stable")[: bits.n_samples // 10 * 10]
    codes = bits.take_samples(order).to_codes()
    blocks = codes.reshape(len(codes), -1, 10) if by_depth else codes
    shuffled = Bits.from_codes(rng.permuted(blocks, axis=-1).reshape(codes.shape), bits.n_states)
    return changed(matrix, bits=shuffled, obs=matrix.obs.iloc[order])


def other_presets(settings: Settings) -> str:
    if not DATA.exists():
        return NO_DATA
    real = {
        ("linkage", "1000 Genomes, chromosome 20", False): mio.read_vcf(
            DATA / "vcf/1kg_chr20_300samples.vcf.gz", preset="linkage", region="20:1-2000000"
        ),
        ("tumours", "193 leukaemias", True): mio.read_maf(DATA / "presence_absence/tcga_laml.maf.gz"),
        ("text", "Don Quijote", True): mio.read_text(DATA / "text/quijote_es_paragraphs.txt", preset="text").filter(
            min_count=5
        ),
    }
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for (preset, name, by_depth), matrix in real.items():
            false = [len(mio.network(_shuffled(matrix, seed, by_depth), preset=preset).edges) for seed in SEEDS]
            n_found = mio.network(matrix, preset=preset).parameters["n_significant"]
            rows.append([f"`{preset}`", f"{name}, and shuffled", _span(false), f"{n_found:,} in the real data"])
        for preset, simulate in {"pangenome": lambda seed: pangenome(seed)[::2], "microbiome": microbiome}.items():
            runs = [(_planted(mio.network(X > 0, preset=preset)), set(planted)) for X, planted in map(simulate, SEEDS)]
            power = f"{_span([len(edges & planted) for edges, planted in runs])} of {len(runs[0][1])} planted pairs"
            rows.append([f"`{preset}`", "simulated", _span([len(edges - planted) for edges, planted in runs]), power])
    return markdown(["preset", "data", "false edges", "found"], rows)


def _planted(network):
    return {(int(edge.source), int(edge.target)) for edge in network.edges.itertuples()}


SECTIONS = {"levels": cell_levels, "presets": other_presets}
