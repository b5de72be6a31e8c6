"""Simulated data without any link, in every mix of the things that could fake one, each with its remedy."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd

import mi_omics as mio
from tests.simulators import pangenome

FACTORS = ("depth", "missing", "states", "collapse", "tree", "replicates", "distances")
TOOLS = ("network", "compare", "rank_features")
_N, _M, _DONORS = 1200, 90, 30


def mixes(tool):
    factors = [factor for factor in FACTORS if (tool, factor) != ("rank_features", "distances")]
    factors = [factor for factor in factors if (tool, factor) != ("compare", "tree")]
    return [mix for size in range(len(factors) + 1) for mix in combinations(factors, size)]


def simulate(mix, seed):
    """The matrix and the options. The first five features differ by ``group``, which whole donors belong to."""
    rng, options = np.random.default_rng([seed, *map(FACTORS.index, mix)]), {}
    n = 200 if "tree" in mix else _N
    donor = rng.permutation(n) % _DONORS
    group = donor % 2 == 1
    rate = np.tile(rng.lognormal(-1.2, 0.6, _M), (n, 1))
    rate[group, :5] *= 3
    if "depth" in mix:
        rate *= rng.lognormal(0.3 * group, 0.5)[:, None]
        options["condition_on"] = "depth"
    if "replicates" in mix:
        rate *= rng.lognormal(0, 0.5, (_DONORS, _M))[donor]
        options["replicates"] = "donor"
    X = rng.poisson(rate).clip(max=2 if "states" in mix else 1).astype(float)
    if "tree" in mix:
        options["tree"] = "infer"
        if not {"states", "depth", "replicates"} & set(mix):  # which are refused
            genomes, options["tree"], _ = pangenome(seed, n, _M, per_kind=0, events=20)
            X = genomes.astype(float)
    position = 10_000 * np.arange(1, _M + 1)
    if "distances" in mix:  # ten pairs of neighbours are linked
        X[:, 11:30:2] = np.where(rng.random((n, 10)) < 0.6, X[:, 10:30:2], X[:, 11:30:2])
        position[11:30:2] = position[10:30:2] + 50
        options["min_distance"] = 1000
    if "missing" in mix:  # a small panel for half of the samples, and scattered gaps
        X[np.outer(rng.random(n) < 0.5, np.arange(_M) >= 40) | (rng.random(X.shape) < 0.02)] = np.nan
    columns = np.arange(_M)
    if "collapse" in mix:
        columns, options["collapse"] = np.r_[columns, [30] * 10, [31] * 10], True
    obs = pd.DataFrame({"donor": donor, "group": group}, index=[f"g{k}" for k in range(n)])
    var = pd.DataFrame({"chrom": "1", "pos": position[columns]})
    return mio.BinaryMatrix(X[:, columns], obs=obs, var=var, categorical=True), options


def false_findings(tool, mix, seed):
    """Their number and whether there was a warning, or None if the mix is refused."""
    matrix, options = simulate(mix, seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            if tool == "network":  # the groups differ in some features, which links those
                count = (mio.network(matrix, fdr=0.05, top_k=None, **options).edges["target"].astype(int) >= 5).sum()
            elif tool == "compare":
                count = len(mio.compare(matrix, "group", top_k=None, **options).edges)
            else:
                table = mio.rank_features(matrix, "group", **options)
                count = ((table["qvalue"] <= 0.05) & (table["feature"].astype(int) >= 5)).sum()
        except ValueError:
            return None
    return int(count), bool(said)
