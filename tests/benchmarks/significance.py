"""Networks with tests, on data in which many pairs are significant: against plain networks and the matrix product."""

import json
import shutil
import warnings
from functools import partial
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.sparse as sp

import mi_omics as mio
from mi_omics._network.network import load_network
from tests.oracles import pair_log_pvalue, pair_mi
from tests.simulators import pangenome, tissue, tissue_in_blocks
from tests.stats.testing.test_difference import log_pvalue as difference_log_pvalue

from .genotypes import N_RECORDS, OURS, cohort_folder, run_in
from .harness import DATA, NO_DATA, PBMC, THREADS, Settings, markdown, race, seconds
from .scale import apart, measured

RECOMMENDED = {"condition_on": "depth", "fdr": 0.05}
_PLAIN = "plain"
_BY_DEPTH = "by depth, `fdr`"
_COMPARISON = "`compare` of ten donors with ten, by depth"
_FDR = "`fdr`"
_PRESET = '`preset="cells"`, from counts'
_TISSUE_OPTIONS = {
    _PLAIN: {},
    _FDR: {"fdr": 0.05},
    "by depth": {"condition_on": "depth"},
    _BY_DEPTH: RECOMMENDED,
    'by depth, `rank_by="pvalue"`': {"condition_on": "depth", "rank_by": "pvalue"},
    'by depth, `fdr`, `rank_by="pvalue"`': RECOMMENDED | {"rank_by": "pvalue"},
}
_WINDOW = "--min-freq 0.05 --max-distance 100kb"
_VCF_OPTIONS = {  # those of a plain network, and those that are added to it
    "--min-freq 0.05": "--fdr 0.05",
    "--min-freq 0.05 --min-distance 1Mb": "--condition-on ancestry --fdr 0.05",
    _WINDOW: "--fdr 0.05",
}
_TISSUE_GENES = 13_656
_CHECKED_EDGES = 4
_MOST_CHECKED_COUNT = 2000  # the oracles' time grows with the square of the rarer feature's count
_PVALUE_TOLERANCE = 1e-3  # what the manual promises
_CELLS_AT_ONCE = 50_000


def recommended(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    X, _, donor = tissue(*_typed_cells(), 0, settings.size(30_000))
    X = X[:, : settings.size(_TISSUE_GENES)]
    works = {name: partial(_network, **options) for name, options in _TISSUE_OPTIONS.items()}
    works["by depth and donor, `fdr`"] = partial(_by_depth_and_donor, donor)
    works["by depth, `fdr`, donors as `replicates`"] = partial(_network, replicates=donor, **RECOMMENDED)
    works[_COMPARISON] = partial(mio.compare, groups=donor >= 10, n_jobs=THREADS, **RECOMMENDED)
    counts = sp.vstack(list(tissue_in_blocks(*_typed_cells(), 0, X.shape[0], as_counts=True)[0]), "csr")
    works[_PRESET] = partial(_cells_preset, counts)
    rows, best = _timed(f"simulated tissue, {X.shape[0]:,} x {X.shape[1]:,}", X, works, settings, product=True)

    X = sp.csr_matrix(pangenome(0, settings.size(2000), settings.size(20_000))[0])
    name = f"simulated pangenome, {X.shape[0]:,} x {X.shape[1]:,}"
    rows += _timed(name, X, {key: works[key] for key in (_PLAIN, _FDR)}, settings, product=True)[0]

    cells = anndata.read_h5ad(PBMC).X > 0
    speeches = mio.read_text(DATA / "text" / "sotu_paragraphs.csv.gz").to_anndata().X
    for name, X in {"PBMC 3k": cells, "State of the Union, 23,606 paragraphs": speeches}.items():
        X = X[:, : settings.size(X.shape[1])]
        rows += _timed(name, X, {key: works[key] for key in (_PLAIN, _BY_DEPTH)}, settings, product=False)[0]

    header = ["input", "network", "pairs that pass", "time", "times the plain network's", "times faster than `D.T @ D`"]
    n_edges, took, peak = apart(_all_that_pass)
    return (
        f"{markdown(header, rows)}\n\n"
        f"The comparison takes {best[_COMPARISON] / best[_BY_DEPTH]:.1f} times as long as the network by depth with "
        f"`fdr`. With `top_k=None`, all {n_edges:,} edges of PBMC 3k take {seconds(took)}, "
        f"and the whole process peaks at {peak / 1e9:.2f} GB."
    )


def _typed_cells():
    """The counts and types of PBMC 3k's annotated cells, from which ``tissue`` takes its depths and gene means."""
    adata = anndata.read_h5ad(PBMC)
    typed = adata.obs["cell_type"].notna().to_numpy()
    return adata.X[typed], adata.obs["cell_type"][typed]


def _network(X, **options):
    return mio.network(X, n_jobs=THREADS, **options)


def _cells_preset(counts, X):
    adata = anndata.AnnData(counts if X.shape == counts.shape else counts[:, : X.shape[1]])
    mio.tl.network(adata, preset="cells", n_jobs=THREADS)
    return load_network(adata, None)


def _by_depth_and_donor(donor, X):
    obs = pd.DataFrame({"donor": pd.Categorical(donor)})
    return _network(mio.BinaryMatrix(X, obs=obs), condition_on=["depth", "donor"], fdr=0.05)


def _timed(name, X, works, settings: Settings, product: bool):
    """The table's rows for one input, and each work's seconds. ``product`` also times ``D.T @ D``, once."""
    passing = {}

    def verify(work, network):
        group = works[work].keywords.get("groups")
        is_tested_on_x = not {"replicates", "preset"} & network.parameters.keys()
        if is_tested_on_x and (group is None or len(network.edges)):  # donors share their biology, so none may differ
            _check(network.edges, network.nodes, lambda columns: X[:, columns], network.strata, group)
        passing[work] = _passing(network.parameters)

    with warnings.catch_warnings(action="ignore"):
        for work in works.values():
            work(X[:, : X.shape[1] // 20])  # compiles the kernels, which a slow work's only round would include
        contenders = {label: partial(work, X) for label, work in works.items()}
        best = race(contenders, min(settings.rounds, 2), patience=12, verify=verify)
    if product:
        D = X.astype(np.float32).toarray()
        yardstick = race({"blas": lambda: D.T @ D}, 1)["blas"]
    rows = []
    for work, took in best.items():
        lead = f"**{yardstick / took:.1f}**" if product else ""
        rows.append(["" if rows else name, work, passing[work], seconds(took), f"{took / best[_PLAIN]:.1f}", lead])
    return rows, best


def _all_that_pass():
    adata = anndata.read_h5ad(PBMC)
    took, _, peak, _ = measured(lambda: mio.tl.network(adata, top_k=None, n_jobs=THREADS, **RECOMMENDED))
    return len(mio.get.edges(adata)), took, peak


def distant(settings: Settings) -> str:
    if not shutil.which("plink2"):
        return "Skipped: install plink2."
    from .cohorts import write_plain

    rows = []
    with cohort_folder(settings) as folder:
        write_plain(folder, settings.size(N_RECORDS))
        matrix = mio.read_vcf(folder / "cohort.vcf.gz", min_freq=0.05)
        for plain, added in _VCF_OPTIONS.items():
            ours = partial(run_in, folder, *OURS, "vcf", "cohort.vcf.gz", "-o", "out.tsv", *plain.split())
            contenders = {_PLAIN: ours, "ours": partial(ours, *added.split())}
            passing = _checked_run(contenders["ours"], folder, matrix, has_strata="--condition-on" in added)
            if plain == _WINDOW:
                contenders["plink"] = partial(
                    run_in, folder, *"plink2 --vcf cohort.vcf.gz --make-pgen --out out".split()
                )
            best = race(contenders, settings.rounds, patience=15)
            ratios = [f"**{best['ours'] / best[peer]:.2f}**" if peer in best else "" for peer in (_PLAIN, "plink")]
            rows.append([f"`{plain}`", f"`{added}`", passing, seconds(best["ours"]), *ratios])
    header = ["plain network", "with", "pairs that pass", "time", "times the plain network's", "times PLINK 2's import"]
    return markdown(header, rows)


def _checked_run(run, folder: Path, matrix, has_strata: bool) -> str:
    """Run a command that writes out.tsv, and check its edges. Gives the pairs that pass."""
    run("--nodes", "nodes.tsv", *(["--save-strata", "strata.tsv"] if has_strata else []))
    strata = pd.read_csv(folder / "strata.tsv", sep="\t")["stratum"] if has_strata else None
    edges = pd.read_csv(folder / "out.tsv", sep="\t")
    nodes = pd.read_csv(folder / "nodes.tsv", sep="\t", index_col="name")
    _check(edges, nodes, lambda columns: matrix[:, columns].to_anndata().X, strata)
    return _passing(json.loads((folder / "out.tsv.json").read_text())["params"])


def million(settings: Settings) -> str:
    if not PBMC.exists():
        return NO_DATA
    few, many, every = (settings.size(n) for n in (30_000, 300_000, 1_000_000))
    with cohort_folder(settings) as folder:
        path = folder / "tissue.h5ad"
        write_tissue(path, every, settings.size(_TISSUE_GENES))
        runs = {n: min(apart(_first_cells, path, n) for _ in range(2)) for n in (few, many)}  # the faster of two
        runs[every] = apart(_from_disk, path)
    rows = []
    for n, (took, peak, passing) in runs.items():
        name = f"{n:,} cells, {'from disk' if n == every else 'in memory'}"
        rows.append([name, passing, seconds(took), f"**{took / runs[few][0]:.1f}**", f"{peak / 1e9:.2f} GB"])
    return markdown(["simulated tissue", "pairs that pass", "time", "times the first row's", "peak memory"], rows)


def write_tissue(path: Path, n_cells: int, n_genes: int) -> None:
    """As float32 CSR, uncompressed, unless the file is there already."""
    if path.exists():
        return
    blocks, kinds, donor = tissue_in_blocks(*_typed_cells(), 0, n_cells)
    labels = {"cell_type": pd.Categorical(kinds), "donor": pd.Categorical(donor)}
    obs = pd.DataFrame(labels, index=np.arange(n_cells).astype(str))
    unfinished = path.with_suffix(".partial.h5ad")
    anndata.AnnData(obs=obs, var=pd.DataFrame(index=np.arange(n_genes).astype(str))).write_h5ad(unfinished)
    with h5py.File(unfinished, "r+") as file:
        for block in blocks:
            values = block[:, :n_genes].astype(np.float32)
            if "X" in file:
                anndata.io.sparse_dataset(file["X"]).append(values)
            else:
                anndata.io.write_elem(file, "X", values, dataset_kwargs={"indptr_dtype": "int64"})
    unfinished.rename(path)


def _first_cells(path: Path, n_cells: int):
    X = anndata.read_h5ad(path, backed="r").X[:n_cells]
    return _by_depth(anndata.AnnData(X))


def _from_disk(path: Path):
    return _by_depth(anndata.read_h5ad(path, backed="r"))


def _by_depth(adata):
    """The seconds of the recommended network, this process's peak memory, and the pairs that pass."""

    def genes(columns):
        tops = range(0, adata.n_obs, _CELLS_AT_ONCE)
        return sp.vstack([adata.X[top : top + _CELLS_AT_ONCE][:, columns] for top in tops])

    _network(adata.X[:5000], **RECOMMENDED)  # loads the kernels, also those for lists of rare genes
    took, _, peak, _ = measured(lambda: mio.tl.network(adata, n_jobs=THREADS, **RECOMMENDED))
    network = mio.get.network(adata)
    _check(network.edges, network.nodes, genes, adata.obs["mi_network_stratum"])
    return took, peak, _passing(network.parameters)


def _passing(parameters) -> str:
    if "n_significant" not in parameters:
        return ""
    return f"{'over ' if parameters.get('qvalues_are_bounds') else ''}{parameters['n_significant']:,}"


def _check(edges, nodes, columns_of, strata, group=None) -> None:
    """Compare some edges with the oracles. ``columns_of`` gives the input's columns at some positions, as sparse."""
    if group is None:
        edges = edges[edges["phi"] > 0]  # the test of an exclusion has an allowance for depth
    ends = np.column_stack([nodes.index.get_indexer(edges[end]) for end in ("source", "target")])
    rarer_count = nodes["count"].to_numpy()[ends].min(axis=1)
    n_cheap = max(np.count_nonzero(rarer_count <= _MOST_CHECKED_COUNT), 1)
    chosen = np.argsort(rarer_count)[np.linspace(0, n_cheap - 1, _CHECKED_EDGES, dtype=int)]
    values = columns_of(ends[chosen].ravel()).toarray().astype(float)
    strata = None if strata is None else np.asarray(strata)
    for edge, x, y in zip(edges.iloc[chosen].itertuples(), values.T[::2], values.T[1::2], strict=True):
        if group is None:
            np.testing.assert_allclose(edge.mi, pair_mi(x, y, strata), rtol=1e-6)
            expected = pair_log_pvalue(x, y, strata)
        else:
            expected = difference_log_pvalue(x, y, group, strata)
        np.testing.assert_allclose(-edge.neg_log10_pvalue * np.log(10), expected, rtol=0, atol=_PVALUE_TOLERANCE)


SECTIONS = {"recommended": recommended, "distant": distant, "million": million}
