"""The last step: from the tested pairs to the tables of a Network."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._matrix import genome
from .._matrix.matrix import BinaryMatrix, bits_of, feature_table
from .._network.network import Network
from .._scan.edges import Edges
from .._stats.lineage.changes import Changes
from .._stats.margins import Margins
from .._stats.rules import Apart
from .._stats.testing.association import Association
from .._stats.testing.base import Columns, measures, scores
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import make_unique
from .._utils.threads import for_each
from .._utils.types import Parameters
from .clr import background, clr_scores
from .job import Job
from .prepare import Prepared
from .pruning import indirect_edges

REPLICATE_COLUMNS = ("n_replicates", "n_agreeing")
_EDGES_AT_ONCE = 1 << 14


def tabulate(prepared: Prepared, edges: Edges, record: Parameters, backgrounds: Array | None = None) -> Network:
    """``record`` is what the search noted. The ``backgrounds`` for CLR are computed here, unless shards bring them."""
    job, given, n_features = prepared.job, prepared.given, prepared.nodes.shape[1]
    left_out = {}
    if "n_significant" in record:
        left_out["edges above the false discovery rate"] = record["n_pairs_examined"] - record["n_significant"]
        left_out["significant edges beyond the strongest"] = record["n_significant"] - len(edges)
    if job.options.prune:
        indirect = indirect_edges(_with_scores(job, edges), n_features, job.options.prune_tolerance)
        edges, left_out["indirect edges"] = edges.at(~indirect), int(indirect.sum())

    edges, columns = _measured_best_first(job, edges)
    degree = np.bincount(edges.source, minlength=n_features) + np.bincount(edges.target, minlength=n_features)
    nodes = _nodes(prepared.nodes, degree)
    ends = {"source": nodes.index.take(edges.source), "target": nodes.index.take(edges.target)}
    return Network(
        pd.DataFrame(ends | _all_columns(prepared, edges, columns, backgrounds), copy=False),
        nodes,
        prepared.parameters | record,
        left_out,
        tree=prepared.tree,
        notes=[*given.notes, *prepared.said.notes],
        warnings=[*given.warnings, *prepared.said.warnings],
        _matrix=given,
        _strata=None if prepared.strata is None else prepared.strata.numbers,
        _replicates=None if prepared.replicates is None else pd.Categorical.from_codes(*prepared.replicates[1:3]),
        _caution=prepared.caution,
    )


def _measured_best_first(job: Job, edges: Edges) -> tuple[Edges, Columns]:
    columns = job.for_pairs(measures, edges.source, edges.target)
    order = np.argsort(-columns["mi"], kind="stable")
    if job.options.rank_by == "pvalue":
        order = order[np.argsort(edges.log_pvalue[order], kind="stable")]

    def reorder(name: str) -> None:
        columns[name] = columns[name].take(order)

    for_each(reorder, list(columns), min(resources.current().threads, 1 + len(order) // _EDGES_AT_ONCE))
    return edges.at(order), columns


def _all_columns(prepared: Prepared, edges: Edges, columns: Columns, backgrounds: Array | None) -> Columns:
    """In the order of docs/outputs.md. Released columns keep their places, so a new one goes last."""
    job, var, source, target = prepared.job, prepared.nodes.var, edges.source, edges.target
    odds_ratio = columns.pop("odds_ratio", None)
    of_replicates = {name: columns.pop(name) for name in REPLICATE_COLUMNS if name in columns}
    columns["pvalue"] = np.exp(edges.log_pvalue)
    columns["qvalue"] = edges.qvalue
    columns["neg_log10_pvalue"] = np.abs(edges.log_pvalue) / np.log(10)
    if (distances := _distances(prepared, edges)) is not None:
        columns["distance"] = distances
    if job.options.clr:
        if backgrounds is None:
            linked, backgrounds = np.union1d(source, target).astype(np.int64), np.zeros((len(var), 2))
            backgrounds[linked] = background(job, linked)
        columns["clr"] = clr_scores(columns["mi"], backgrounds[source], backgrounds[target])
    if "rsid" in var and (var["rsid"].dropna().astype(str) != "").any():
        columns |= _of_both_ends(var, "rsid", edges)
    if prepared.changes is not None:
        columns |= tree_columns(prepared.changes, prepared.nodes, source, target)
    elif odds_ratio is not None:
        columns["odds_ratio"] = odds_ratio
    if genome.are_variants(var) and prepared.changes is None and "change" not in columns:
        columns["r2"] = columns["phi"] ** 2
    columns |= of_replicates
    if genome.are_variants(var) and "gene" in var:
        columns |= _of_both_ends(var, "gene", edges)
    return columns


def _of_both_ends(var: pd.DataFrame, column: str, edges: Edges) -> Columns:
    texts = pd.Index(var[column].astype(object).fillna("").astype(str))
    return {f"source_{column}": texts.take(edges.source), f"target_{column}": texts.take(edges.target)}


def _with_scores(job: Job, edges: Edges) -> Edges:
    if not np.isnan(edges.score).any():
        return edges
    return replace(edges, score=job.for_pairs(scores, edges.source, edges.target)["score"])


def _distances(prepared: Prepared, edges: Edges) -> Array | None:
    if not (prepared.job.window or prepared.job.options.min_distance or genome.are_variants(prepared.given.var)):
        return None
    var = prepared.given.var
    if prepared.node_of is None and genome.CIRCUMFERENCE not in var:
        places = genome.places(var)
        return genome.distances(np.abs(places[edges.source] - places[edges.target]))
    owners = np.arange(len(var)) if prepared.node_of is None else prepared.node_of
    members = Apart.of(*genome.places_twice_around(var, owners), prepared.nodes.shape[1], 0)
    return genome.distances(members.gaps(edges.source, edges.target))


def tree_columns(changes: Changes, matrix: BinaryMatrix, source: Array, target: Array) -> dict[str, Array]:
    """The direction of the shared changes, and the plain table over the samples."""
    margins = Margins(bits_of(matrix), np.array([0, matrix.shape[0]]))
    plain = Association(margins).apply(measures, source, target)
    cells = {f"samples_{cell}": plain[cell] for cell in ("n11", "n10", "n01", "n00")}
    return changes.directions(source, target) | cells | {"odds_ratio": plain["odds_ratio"]}


def _nodes(matrix: BinaryMatrix, degree: Array) -> pd.DataFrame:
    var = matrix.var
    index = pd.Index(make_unique(var.index.tolist()), name="name")
    ours = feature_table(matrix).assign(degree=degree).set_axis(index)
    reserved = ["name", "module", *ours.columns]
    theirs = var.set_axis(index).set_axis(make_unique([*reserved, *map(str, var.columns)])[len(reserved) :], axis=1)
    return pd.concat([theirs, ours], axis=1)
