"""Comparing groups, ranking by a trait and selecting features: their false findings, power and speed."""

import warnings
from functools import partial
from importlib.util import find_spec

import anndata
import numpy as np
import pandas as pd
from sklearn.feature_selection import mutual_info_classif

import mi_omics as mio
from tests.simulators import pangenome, two_groups, two_groups_of_cells

from .harness import DATA, NO_DATA, THREADS, Settings, markdown, race, seconds

_FIRST_SEED = 1000  # the methods were tuned on seeds below 1,000
_CELLS = {
    "nothing": {},
    "depth, twofold": {"depth_ratio": 2},
    "the share of a cell type, 10% and 50%": {"share": (0.1, 0.5)},
    "their donors": {"donor_sd": 0.4, "share_sd": 0.3},
}


def _quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, n_jobs=THREADS, **options)


def _seeds(settings: Settings, n: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + (n if settings.full else 1))


def comparison(settings: Settings) -> str:
    true = false = planted_in_all = 0
    for seed in _seeds(settings, 10):
        X, group, stratum, planted = two_groups(seed)
        edges = _quietly(mio.compare, X, group, condition_on=stratum).edges
        found = set(zip(edges["source"].astype(int), edges["target"].astype(int), strict=True))
        true, false = true + len(found & set(planted)), false + len(found - set(planted))
        planted_in_all += len(planted)
    rows = []
    for name, difference in _CELLS.items():
        counts = {"plain": [], "recommended": []}
        for seed in _seeds(settings, 5):
            values, group, donor, kind = two_groups_of_cells(seed, **difference)
            matrix = mio.BinaryMatrix(values > 0, obs=pd.DataFrame({"donor": donor, "type": kind}))
            for edges, condition_on in zip(counts.values(), (None, ["depth", "type", "donor"]), strict=True):
                edges.append(len(_quietly(mio.compare, matrix, group, condition_on=condition_on).edges))
        rows.append([name, *(" ".join(map(str, edges)) for edges in counts.values())])
    table = markdown(["the groups differ in", "edges in each seed, plain", "by depth, cell type and donor"], rows)
    return (
        f"Of {planted_in_all} planted differences, {true} were found, with {false} false edges "
        f"({false / (true + false):.0%} of all).\n\n{table}"
    )


def traits(settings: Settings) -> str:
    results = {"none": [], "true": [], "inferred": []}
    for seed in _seeds(settings, 20):
        X, newick, _ = pangenome(seed, m=settings.size(2000), per_kind=0, events=30)
        rng = np.random.default_rng(seed)
        hidden, cause = rng.choice(np.flatnonzero(np.abs(X.mean(axis=0) - 0.5) < 0.3), 2, replace=False)
        names = pd.DataFrame(index=[f"g{k}" for k in range(len(X))])
        genes = mio.BinaryMatrix(pd.DataFrame(X).drop(columns=hidden), obs=names)
        caused = X[:, cause] ^ (rng.random(len(X)) < 0.02)
        for runs, tree in zip(results.values(), (None, newick, "infer"), strict=True):
            null, real = (
                _quietly(mio.rank_features, genes, trait, tree=tree).query("qvalue <= 0.05")["feature"]
                for trait in (X[:, hidden], caused)
            )
            runs.append([len(null), str(cause) in set(real)])
    rows = [
        [name, f"{np.mean(hits):.2f}, {max(hits)}", f"{np.mean(found):.0%}"]
        for name, runs in results.items()
        for hits, found in [np.transpose(runs)]
    ]
    return markdown(["tree", "hits for a trait that follows the tree: mean, most", "causal gene found"], rows)


def speed(settings: Settings) -> str:
    if not DATA.exists():
        return NO_DATA
    rows = []

    def add(work, peer, contenders, scale=1):
        contenders["ours"]()
        best = race(contenders, min(settings.rounds, 3), patience=4)
        theirs = best["peer"] * scale
        rows.append([work, seconds(best["ours"]), peer, seconds(theirs), f"{theirs / best['ours']:,.2f}"])

    X, group, stratum, _ = two_groups(_FIRST_SEED, m=settings.size(3000))
    cells = anndata.read_h5ad(DATA / "singlecell" / "pbmc3k_raw_counts.h5ad")[:, : settings.size(32_738)]
    is_t_cell = cells.obs["cell_type"].astype(str).str.contains("CD4 T|CD8").to_numpy()
    for name, values, groups, condition_on in (
        (f"{len(X):,} x {X.shape[1]:,}, simulated", X, group, stratum),
        ("PBMC 3k, T cells against the rest", cells.X > 0, is_t_cell, "depth"),
    ):
        options = {"condition_on": condition_on, "fdr": 0.05}
        ours, peer = partial(_quietly, mio.compare, values, groups), partial(_quietly, mio.network, values)
        add(
            f"`compare`: {name}",
            "`network`, same options",
            {"ours": partial(ours, **options), "peer": partial(peer, **options)},
        )

    speeches = mio.read_text(DATA / "text" / "sotu_paragraphs.csv.gz").to_anndata()
    words, sampled = speeches.X, np.random.default_rng(0).choice(speeches.n_vars, 300, replace=False)
    for trait in ("party", "president"):
        y = speeches.obs[trait].to_numpy(str)
        ours = partial(_quietly, mio.rank_features, words, y)
        peer = partial(mutual_info_classif, words[:, sampled].tocsc(), pd.factorize(y)[0], discrete_features=True)
        found = ours().set_index("feature")["mi"][sampled.astype(str)]
        np.testing.assert_allclose(found, peer() / np.log(2), atol=1e-12)
        work = f"`rank_features`: State of the Union, by {trait}"
        add(work, "`mutual_info_classif` (extrapolated)", {"ours": ours, "peer": peer}, speeches.n_vars / len(sampled))

    common = words[:, np.argsort(-words.getnnz(axis=0), kind="stable")[: settings.size(400)]]
    y = pd.factorize(speeches.obs["party"])[0]
    selector = mio.MutualInfoSelector(50, n_jobs=THREADS)
    for name, peer in _other_selectors(common.toarray().astype(np.int8), y, selector.fit(common, y).selected_):
        work = f"mRMR: 50 of its {common.shape[1]:,} commonest words"
        add(work, name, {"ours": partial(selector.fit, common, y), "peer": peer})
    return markdown(["work", "mi_omics", "peer", "its time", "times faster"], rows)


def _other_selectors(dense, y, ours):
    """Those that are installed: ``pip install fast-select mrmrs``."""
    if find_spec("fast_select"):
        from fast_select import mRMR

        peer = mRMR(len(ours), backend="cpu")
        np.testing.assert_array_equal(peer.fit(dense, y).top_features_, ours)
        yield "fast-select, the same choice", partial(peer.fit, dense, y)
    if find_spec("mrmrs"):
        import mrmrs
        import polars as pl

        frame = pl.DataFrame(dense.astype(float), orient="row")
        yield (
            "mrmrs, by F-test and correlation",
            partial(mrmrs.mrmr, frame, pl.Series("y", y), len(ours), "classification"),
        )


SECTIONS = {"comparison": comparison, "traits": traits, "groups-speed": speed}
