"""From a job's kept pairs to a Network."""

import numpy as np
import pandas as pd

from .._engine.job import Job
from .._matrix import genome
from .._matrix.matrix import feature_table
from .._results.tables import Data
from .._stats.measures import pair_measures
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import make_unique
from .._utils.records import plain_values
from .._utils.threads import for_spans
from .background import background, clr_scores
from .finding import Findings, finder_for
from .network import Network
from .options import Refinement
from .pruning import indirect_edges

_EDGES_AT_ONCE = 1 << 14


def build_network(
    job: Job, refinement: Refinement, findings: Findings | None = None, backgrounds: Array | None = None
) -> Network:
    """``findings`` and ``backgrounds`` are computed here, unless shards bring them."""
    findings = findings or finder_for(job, refinement.fdr).find()
    n_features, left_out = job.matrix.shape[1], dict(findings.left_out)
    kept = np.arange(len(findings.qvalues))
    if refinement.prune:
        indirect = indirect_edges(findings.edges.pairs, n_features, refinement.prune_tolerance)
        kept, left_out["indirect edges"] = kept[~indirect], int(indirect.sum())

    columns = _measured(job, findings.edges.source[kept], findings.edges.target[kept])
    strongest_first = np.argsort(-columns["mi"], kind="stable")
    for name in columns:
        columns[name] = columns[name][strongest_first]
    kept = kept[strongest_first]
    source, target, _, logs = findings.edges.at(kept)
    columns |= {"pvalue": np.exp(logs), "qvalue": findings.qvalues[kept], "neg_log10_pvalue": np.abs(logs) / np.log(10)}
    if genome.are_variants(job.matrix.var) or job.window:
        places = genome.places(job.matrix.var)
        columns["distance"] = genome.distances(places[source], places[target])
    if refinement.clr:
        if backgrounds is None:
            linked, backgrounds = np.union1d(source, target).astype(np.int64), np.zeros((n_features, 2))
            backgrounds[linked] = background(job, linked)
        columns["clr"] = clr_scores(columns["mi"], backgrounds[source], backgrounds[target])
    if "rsid" in job.matrix.var and (ids := job.matrix.var["rsid"].astype(object).fillna("").astype(str)).ne("").any():
        columns |= {"source_rsid": ids.array.take(source), "target_rsid": ids.array.take(target)}

    nodes = _nodes(job, np.bincount(source, minlength=n_features) + np.bincount(target, minlength=n_features))
    names = nodes.index.array
    edges = pd.DataFrame({"source": names.take(source), "target": names.take(target), **columns}, copy=False)
    parameters = {**job.parameters(), **plain_values(vars(refinement)), **findings.parameters}
    return Network(edges, nodes, parameters, left_out, _data=Data(job.matrix, job.strata))


def _measured(job: Job, source: Array, target: Array) -> dict[str, Array]:
    def fill(span: slice) -> None:
        for name, values in pair_measures(job.scorer, source[span], target[span]).items():
            columns[name][span] = values

    empty = pair_measures(job.scorer, source[:0], target[:0])
    columns = {name: np.empty(len(source), values.dtype) for name, values in empty.items()}
    for_spans(fill, len(source), _EDGES_AT_ONCE, resources.current().threads)
    return columns


def _nodes(job: Job, degree: Array) -> pd.DataFrame:
    var = job.matrix.var
    index = pd.Index(make_unique(var.index.tolist()), name="name")
    ours = feature_table(job.matrix).assign(degree=degree).set_axis(index)
    reserved = ["name", "module", *ours.columns]
    theirs = var.set_axis(index).set_axis(make_unique([*reserved, *map(str, var.columns)])[len(reserved) :], axis=1)
    return pd.concat([theirs, ours], axis=1)
