"""From a job's kept pairs to a Network."""

import numpy as np
import pandas as pd

from .._engine.job import Job
from .._engine.pairs import Pairs
from .._matrix import genome
from .._matrix.matrix import feature_table
from .._results.tables import Data
from .._stats import significance
from .._stats.fisher import log_factorial_table
from .._stats.tables import contingency_tables, measures
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import progress, warn
from .._utils.names import make_unique
from .._utils.records import plain_values
from .._utils.threads import for_spans
from .background import background, clr_scores
from .network import Network
from .options import Refinement
from .pruning import indirect_edges

BYTES_PER_EDGE = 256
"""The table's columns, and the copies made while it is sorted."""

_CELLS_AT_ONCE = 1 << 16


def build_network(
    job: Job, refinement: Refinement, pairs: Pairs | None = None, backgrounds: Array | None = None
) -> Network:
    """``pairs`` and ``backgrounds`` are computed here, unless shards bring them."""
    pairs = job.pairs(BYTES_PER_EDGE) if pairs is None else pairs
    n_features = job.matrix.shape[1]
    keys = np.sort(pairs.source.astype(np.int64) << 32 | pairs.target)
    source, target = keys >> 32, keys & 0xFFFFFFFF
    columns = describe_pairs(job, source, target)
    columns["qvalue"] = significance.qvalues(columns["pvalue"], job.n_examined())
    columns["neg_log10_pvalue"] = columns.pop("neg_log10_pvalue")

    kept, left_out = np.arange(len(keys)), {}
    if refinement.fdr is not None:
        kept = np.flatnonzero(columns["qvalue"] <= refinement.fdr)
        untested = int(np.isnan(columns["pvalue"]).sum())
        left_out["edges above the false discovery rate"] = len(keys) - len(kept) - untested
        left_out["edges with too few samples for a test"] = untested
        if untested:
            warn(
                f"`fdr` dropped {untested:,} edges whose tables are too thin for a valid test. "
                "Use fewer states or strata."
            )
    if refinement.prune:
        candidates = Pairs.between(source[kept], target[kept], columns["mi"][kept])
        indirect = indirect_edges(candidates, n_features, refinement.prune_tolerance)
        kept, left_out["indirect edges"] = kept[~indirect], int(indirect.sum())

    kept = kept[np.argsort(-columns["mi"][kept], kind="stable")]
    source, target = source[kept], target[kept]
    for name in columns:
        columns[name] = columns[name][kept]
    if genome.are_variants(job.matrix.var) or job.window:
        places = genome.places(job.matrix.var)
        columns["distance"] = genome.distances(places[source], places[target])
    if refinement.clr:
        if backgrounds is None:
            linked, backgrounds = np.union1d(source, target), np.zeros((n_features, 2))
            backgrounds[linked] = background(job, linked)
        columns["clr"] = clr_scores(columns["mi"], backgrounds[source], backgrounds[target])

    nodes = _nodes(job, np.bincount(source, minlength=n_features) + np.bincount(target, minlength=n_features))
    names = nodes.index.array
    edges = pd.DataFrame({"source": names.take(source), "target": names.take(target), **columns}, copy=False)
    parameters = {**job.parameters(), **plain_values(vars(refinement)), "n_pairs_examined": job.n_examined()}
    return Network(edges, nodes, parameters, left_out, _data=Data(job.matrix, job.strata))


def describe_pairs(job: Job, source: Array, target: Array) -> dict[str, Array]:
    scorer = job.scorer
    log_factorials = log_factorial_table(scorer.bits.n_samples)

    def describe(span: slice) -> dict[str, Array]:
        cells = contingency_tables(scorer, source[span], target[span])
        found = measures(cells, scorer.table)
        logs = significance.log_pvalues(cells, found["mi"], log_factorials)
        return {**found, "pvalue": np.exp(logs), "neg_log10_pvalue": np.abs(logs) / np.log(10)}

    def fill(span: slice) -> None:
        for name, values in describe(span).items():
            columns[name][span] = values
        advance(span.stop - span.start)

    columns = {name: np.empty(len(source), values.dtype) for name, values in describe(slice(0, 0)).items()}
    at_once = _CELLS_AT_ONCE // ((len(scorer.bounds) - 1) * scorer.bits.n_states**2)
    with progress("Testing", len(source), "edges") as advance:
        for_spans(fill, len(source), at_once, resources.current().threads)
    return columns


def _nodes(job: Job, degree: Array) -> pd.DataFrame:
    var = job.matrix.var
    index = pd.Index(make_unique(var.index.tolist()), name="name")
    ours = feature_table(job.matrix).assign(degree=degree).set_axis(index)
    reserved = ["name", "module", *ours.columns]
    theirs = var.set_axis(index).set_axis(make_unique([*reserved, *map(str, var.columns)])[len(reserved) :], axis=1)
    return pd.concat([theirs, ours], axis=1)
