"""From a job's kept pairs to a Network."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, feature_table
from .._results.tables import Data
from .._scan.scorer import Scorer
from .._stats.lineage.changes import Changes
from .._stats.measures import pair_measures
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import make_unique
from .._utils.records import plain_values
from .._utils.threads import for_each, for_spans
from .background import background, clr_scores
from .collapsing import member_distances
from .finding import Findings, finder_for
from .network import Network
from .options import Refinement
from .prepare import NetworkJob
from .pruning import indirect_edges

_EDGES_AT_ONCE = 1 << 14


def build_network(
    job: NetworkJob, refinement: Refinement, findings: Findings | None = None, backgrounds: Array | None = None
) -> Network:
    """``findings`` and ``backgrounds`` are computed here, unless shards bring them."""
    findings = findings or finder_for(job, refinement.fdr).find()
    n_features, left_out = job.matrix.shape[1], dict(findings.left_out)
    kept, distances = np.arange(len(findings.qvalues)), _distances(job, *findings.edges[:2])
    if job.node_of is not None and distances is not None:  # the engine knew each node's first member only
        kept = np.flatnonzero(~(distances < (job.selection.min_distance or 0)))
        left_out["edges between nodes with nearer members"] = len(distances) - len(kept)
    if refinement.prune:
        indirect = indirect_edges(findings.edges.at(kept).pairs, n_features, refinement.prune_tolerance)
        kept, left_out["indirect edges"] = kept[~indirect], int(indirect.sum())

    columns = measured(job.judge.measures, *findings.edges.at(kept)[:2], max(job.judge.pairs_at_once, _EDGES_AT_ONCE))
    strongest_first = np.argsort(-columns["mi"], kind="stable")
    _reorder(columns, strongest_first)
    kept, odds_ratio = kept[strongest_first], columns.pop("odds_ratio", None)
    source, target, _, logs = findings.edges.at(kept)
    columns |= {"pvalue": np.exp(logs), "qvalue": findings.qvalues[kept], "neg_log10_pvalue": np.abs(logs) / np.log(10)}
    if distances is not None:
        columns["distance"] = distances[kept]
    if refinement.clr:
        if backgrounds is None:
            linked, backgrounds = np.union1d(source, target).astype(np.int64), np.zeros((n_features, 2))
            backgrounds[linked] = background(job, linked)
        columns["clr"] = clr_scores(columns["mi"], backgrounds[source], backgrounds[target])
    if "rsid" in job.matrix.var and (ids := job.matrix.var["rsid"].astype(object).fillna("").astype(str)).ne("").any():
        columns |= {"source_rsid": pd.Index(ids).take(source), "target_rsid": pd.Index(ids).take(target)}
    if job.changes is not None:
        columns |= tree_columns(job.changes, job.nodes, source, target)
    elif odds_ratio is not None:
        columns["odds_ratio"] = odds_ratio

    nodes = _nodes(job.nodes, np.bincount(source, minlength=n_features) + np.bincount(target, minlength=n_features))
    names = nodes.index
    edges = pd.DataFrame({"source": names.take(source), "target": names.take(target), **columns}, copy=False)
    parameters = {**job.parameters(), **plain_values(vars(refinement)), **findings.parameters}
    return Network(
        edges,
        nodes,
        parameters,
        left_out,
        _data=Data(job.given, job.sample_strata),
        tree=job.tree,
        _caution=job.caution,
    )


def _reorder(columns: dict[str, Array], order: Array) -> None:
    def reorder(name: str) -> None:
        columns[name] = columns[name].take(order)

    for_each(reorder, list(columns), min(resources.current().threads, 1 + len(order) // _EDGES_AT_ONCE))


def _distances(job: NetworkJob, source: Array, target: Array) -> Array | None:
    if not (job.window or genome.are_variants(job.given.var)):
        return None
    places = genome.places(job.given.var)
    if job.node_of is None:
        return genome.distances(places[source], places[target])
    return member_distances(places, job.node_of, source, target)


def measured(
    measures: Callable[[Array, Array], dict[str, Array]], source: Array, target: Array, at_once: int = _EDGES_AT_ONCE
) -> dict[str, Array]:
    """The measures of all these pairs, computed on threads."""

    def fill(span: slice) -> None:
        for name, values in measures(source[span], target[span]).items():
            columns[name][span] = values

    columns = {name: np.empty(len(source), values.dtype) for name, values in measures(source[:0], target[:0]).items()}
    for_spans(fill, len(source), at_once, resources.current().threads)
    return columns


def tree_columns(changes: Changes, matrix: BinaryMatrix, source: Array, target: Array) -> dict[str, Array]:
    """The direction of the shared changes, and the plain table over the samples."""
    plain = measured(partial(pair_measures, Scorer(bits_of(matrix), np.array([0, matrix.shape[0]]))), source, target)
    cells = {f"samples_{cell}": plain[cell] for cell in ("n11", "n10", "n01", "n00")}
    return changes.directions(source, target) | cells | {"odds_ratio": plain["odds_ratio"]}


def _nodes(matrix: BinaryMatrix, degree: Array) -> pd.DataFrame:
    var = matrix.var
    index = pd.Index(make_unique(var.index.tolist()), name="name")
    ours = feature_table(matrix).assign(degree=degree).set_axis(index)
    reserved = ["name", "module", *ours.columns]
    theirs = var.set_axis(index).set_axis(make_unique([*reserved, *map(str, var.columns)])[len(reserved) :], axis=1)
    return pd.concat([theirs, ours], axis=1)
