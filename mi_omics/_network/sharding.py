"""Compute one share of a network, and join the shares."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._io.outputs import PathLike
from .._results.archive import read_matrix
from .._results.shards import features_of_shard, opened_shards, write_shard
from .._scan.edges import Edges
from .._scan.options import Engine, Selection
from .._scan.sinks import Partial
from .._stats.strata import Strata
from .._stats.testing.difference import Difference
from .._stats.testing.qvalues import qvalues
from .._utils.messages import warn
from .._utils.records import Parameters, plain_values
from .background import background
from .build import tabulate
from .finding import chosen, find_share, merge_shares
from .network import Network
from .options import Preparation, Refinement
from .prepare import NetworkJob

_SHARED = ("source", "target", "score", "log_pvalue", "error", "histogram", "limits", "sampled", "background")
"""The arrays that a shard may hold of its own share."""


def compute_shard(job: NetworkJob, refinement: Refinement, number: tuple[int, int], path: Path) -> int:
    """``number`` is ``(index, count)``, from 1. Gives the number of pairs kept."""
    arrays = find_share(job, refinement.fdr, number[0] - 1, number[1])
    if refinement.clr:
        arrays["background"] = background(job, np.r_[features_of_shard(job.matrix, number)])
    optional = {"strata": job.sample_strata, "odds": job.least_odds, "query": job.given_query}
    if job.tree is not None:
        optional["tree"] = np.frombuffer(job.tree.encode(), np.uint8)
    arrays |= {name: array for name, array in optional.items() if array is not None}
    parameters = {**job.parameters(), **plain_values(vars(refinement))}
    decisive = [job.sample_strata, job.window.places if job.window else None, optional.get("tree")]
    write_shard(path, job.given, number, parameters, arrays, decisive)
    return len(arrays["score"])


def merge_shards(paths: Sequence[PathLike]) -> Network:
    with opened_shards(paths) as archives:
        first, parameters = archives[0], archives[0].header["shard"]["parameters"]
        selection = Selection(
            top_k=parameters.get("top_k"),
            min_mi=parameters.get("min_mi"),
            query=first.array("query") if "query" in parameters else None,
            sign=parameters.get("sign"),
            min_distance=parameters.get("min_distance"),
            max_distance=parameters.get("max_distance"),
            min_overlap=parameters["min_overlap"],
            rank_by=parameters.get("rank_by", "mi"),
        )
        refinement = Refinement(
            fdr=parameters.get("fdr"),
            prune=parameters.get("prune"),
            prune_tolerance=parameters["prune_tolerance"],
            clr=parameters["clr"],
        )
        strata = None
        if first.has("strata"):
            strata = Strata(first.array("strata"), parameters, first.array("odds") if first.has("odds") else None)
        tree = first.array("tree").tobytes().decode() if "tree" in parameters else None
        preparation = Preparation(tree=tree, collapse=parameters.get("collapse", False))
        make_test = None
        if "compare" in parameters:
            make_test = partial(Difference, n_reference=parameters["n_reference_strata"])
        job = NetworkJob(read_matrix(archives), preparation, selection, Engine(), strata, make_test=make_test)
        shares = [{name: archive.array(name) for name in _SHARED if archive.has(name)} for archive in archives]
        merge = _OLDER_MERGES.get(first.header["format_version"], merge_shares)
    backgrounds = np.vstack([share["background"] for share in shares]) if refinement.clr else None
    edges, record = merge(job, refinement.fdr, shares)
    network = tabulate(job, refinement, edges, record, backgrounds)
    network.parameters = {**parameters, **record}
    return network


def _merge_version_1(job: NetworkJob, fdr: float | None, shares: Sequence[Partial]) -> tuple[Edges, Parameters]:
    """Those shards hold the pairs with the most MI, and corrected for the pairs of constant features too."""
    job.n_tests = job.n_examined(np.arange(job.matrix.shape[1]))
    edges, record = merge_shares(job, None, shares)
    if fdr is None:
        return edges, record
    warn(
        "These shards are from mi_omics 0.1, which tested only the pairs with the most MI, and let depth make "
        "features look exclusive. They give the edges of that release. Compute them again to judge every pair."
    )
    return edges.at(edges.qvalue <= fdr), record


def _merge_version_2(job: NetworkJob, fdr: float | None, shares: Sequence[Partial]) -> tuple[Edges, Parameters]:
    """Those shards hold exact p-values. Where many pairs pass, they count upper bounds on all, in wider bins."""
    if fdr is not None:
        shares = [{**share, "error": np.zeros(len(share["score"]), np.float32)} for share in shares]
    if fdr is None or not len(shares[0]["histogram"]):
        return merge_shares(job, fdr, shares)
    edges = Edges.concatenate([Edges.from_arrays(share) for share in shares]).in_order()
    histogram, bins_per_unit = np.sum([share["histogram"] for share in shares], axis=0), 32
    ranks = np.cumsum(histogram[::-1])[::-1].clip(1)
    by_bin = np.minimum.accumulate(np.exp(-np.arange(len(ranks)) / bins_per_unit) * (job.n_tests / ranks)).clip(max=1)
    edges = replace(edges, qvalue=by_bin[np.minimum(edges.log_pvalue * -bins_per_unit, len(ranks) - 1).astype(int)])
    edges = chosen(job, edges.at(edges.qvalue <= fdr) if job.selection.top_k else edges)
    q = np.minimum(edges.qvalue, qvalues(np.exp(edges.log_pvalue), job.n_tests))  # both are upper bounds
    n_significant = max(int(histogram[by_bin <= fdr].sum()), int((q <= fdr).sum()))
    record = {"n_pairs_examined": job.n_tests, "n_significant": n_significant, "qvalues_are_bounds": True}
    return replace(edges, qvalue=q).at(q <= fdr), record


_OLDER_MERGES = {1: _merge_version_1, 2: _merge_version_2}
