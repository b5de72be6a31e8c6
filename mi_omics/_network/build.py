"""From a job's kept pairs to a Network."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, feature_table
from .._results.tables import Data
from .._scan import listed
from .._scan.edges import Edges
from .._stats.lineage.changes import Changes
from .._stats.margins import Margins
from .._stats.measures import pair_measures
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import make_unique
from .._utils.records import Parameters, plain_values
from .._utils.threads import for_each
from .background import background, clr_scores
from .collapsing import member_distances
from .finding import find_edges
from .network import Network
from .options import Refinement
from .prepare import NetworkJob
from .pruning import indirect_edges

_EDGES_AT_ONCE = 1 << 14


def build_network(job: NetworkJob, refinement: Refinement) -> Network:
    return tabulate(job, refinement, *find_edges(job, refinement.fdr))


def tabulate(
    job: NetworkJob, refinement: Refinement, edges: Edges, record: Parameters, backgrounds: Array | None = None
) -> Network:
    """``record`` is what the search noted. ``backgrounds`` are computed here, unless shards bring them."""
    n_features, left_out = job.matrix.shape[1], {}
    if "n_significant" in record:
        left_out["edges above the false discovery rate"] = record["n_pairs_examined"] - record["n_significant"]
        left_out["significant edges beyond the strongest"] = record["n_significant"] - len(edges)
    kept, distances = np.arange(len(edges)), _distances(job, edges.source, edges.target)
    if job.node_of is not None and distances is not None:  # the engine knew each node's first member only
        kept = np.flatnonzero(~(distances < (job.selection.min_distance or 0)))
        left_out["edges between nodes with nearer members"] = len(distances) - len(kept)
    if refinement.prune:
        indirect = indirect_edges(_with_scores(job, edges.at(kept)), n_features, refinement.prune_tolerance)
        kept, left_out["indirect edges"] = kept[~indirect], int(indirect.sum())

    columns = job.for_pairs(listed.measures, edges.source[kept], edges.target[kept])
    best_first = np.argsort(-columns["mi"], kind="stable")
    if job.selection.rank_by == "pvalue":
        best_first = best_first[np.argsort(edges.log_pvalue[kept[best_first]], kind="stable")]
    _reorder(columns, best_first)
    kept, odds_ratio = kept[best_first], columns.pop("odds_ratio", None)
    source, target, logs = edges.source[kept], edges.target[kept], edges.log_pvalue[kept]
    columns |= {"pvalue": np.exp(logs), "qvalue": edges.qvalue[kept], "neg_log10_pvalue": np.abs(logs) / np.log(10)}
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
    table = pd.DataFrame({"source": names.take(source), "target": names.take(target), **columns}, copy=False)
    parameters = {**job.parameters(), **plain_values(vars(refinement)), **record}
    return Network(
        table,
        nodes,
        parameters,
        left_out,
        _data=Data(job.given, job.sample_strata),
        tree=job.tree,
        _caution=job.caution,
    )


def _with_scores(job: NetworkJob, edges: Edges) -> Edges:
    if not np.isnan(edges.score).any():
        return edges
    return replace(edges, score=job.for_pairs(listed.scores, edges.source, edges.target)["score"])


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


def tree_columns(changes: Changes, matrix: BinaryMatrix, source: Array, target: Array) -> dict[str, Array]:
    """The direction of the shared changes, and the plain table over the samples."""
    margins = Margins(bits_of(matrix), np.array([0, matrix.shape[0]]))
    plain = listed.on_threads(partial(pair_measures, margins), source, target, _EDGES_AT_ONCE)
    cells = {f"samples_{cell}": plain[cell] for cell in ("n11", "n10", "n01", "n00")}
    return changes.directions(source, target) | cells | {"odds_ratio": plain["odds_ratio"]}


def _nodes(matrix: BinaryMatrix, degree: Array) -> pd.DataFrame:
    var = matrix.var
    index = pd.Index(make_unique(var.index.tolist()), name="name")
    ours = feature_table(matrix).assign(degree=degree).set_axis(index)
    reserved = ["name", "module", *ours.columns]
    theirs = var.set_axis(index).set_axis(make_unique([*reserved, *map(str, var.columns)])[len(reserved) :], axis=1)
    return pd.concat([theirs, ours], axis=1)
