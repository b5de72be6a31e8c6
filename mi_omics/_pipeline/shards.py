"""What a shard holds of a network's run, and how the run is taken up again from all its shards."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._io.outputs import PathLike
from .._options import REFINING, SELECTING, Engine, Options
from .._results.archive import Archive, read_matrix
from .._results.shards import features_of_shard, opened_shards, write_shard
from .._scan.edges import Edges
from .._scan.sinks import Partial
from .._stats.strata import Relaxation, Strata
from .._stats.testing.qvalues import qvalues
from .._stats.traits import Classes
from .._utils.arrays import Array
from .._utils.messages import Remarks, warn
from .._utils.types import Parameters
from .clr import background
from .job import Job
from .prepare import Prepared, prepare
from .search import chosen, merge_shares

_OWN_ARRAYS = ("source", "target", "score", "log_pvalue", "error", "histogram", "limits", "sampled", "background")
"""Those that a shard may hold of its own share. The others are the same in all."""


class Shares(NamedTuple):
    """A run as its shards have it."""

    prepared: Prepared
    arrays: list[Partial]
    backgrounds: Array | None
    merge: Callable[[Job, Sequence[Partial]], tuple[Edges, Parameters]]
    """The one for the shards' format version."""


def store_share(prepared: Prepared, share: Partial, number: tuple[int, int], path: Path) -> None:
    job, strata, replicates = prepared.job, prepared.strata, prepared.replicates
    relaxed = None if strata is None else strata.relaxed
    optional = {
        "strata": None if strata is None else strata.numbers,
        "odds": None if strata is None else strata.least_odds,
        "relaxed_odds": None if relaxed is None else relaxed.odds,
        "relaxed": None if relaxed is None else relaxed.features,
        "replicates": None if replicates is None else replicates.codes,
        "replicate_labels": None if replicates is None else np.array(replicates.labels),
        "query": prepared.query,
        "tree": None if prepared.tree is None else np.frombuffer(prepared.tree.encode(), np.uint8),
        "background": background(job, np.r_[features_of_shard(job.matrix, number)]) if job.options.clr else None,
    }
    arrays = {**share, **{name: array for name, array in optional.items() if array is not None}}
    decisive = [optional["strata"], job.window.places if job.window else None, optional["tree"], optional["replicates"]]
    run = {"parameters": prepared.parameters, **prepared.said._asdict(), "caution": prepared.caution}
    write_shard(path, prepared.given, number, run, arrays, decisive)


def load_shares(paths: Sequence[PathLike]) -> Shares:
    with opened_shards(paths) as archives:
        first, run = archives[0], archives[0].header["shard"]
        design = _options_of(first), Engine(), _strata_of(first), _replicates_of(first)
        prepared = prepare(read_matrix(archives), *design, skips_overlaps=first.header["format_version"] >= 3)
        arrays: list[Partial] = [{name: one.array(name) for name in _OWN_ARRAYS if one.has(name)} for one in archives]
    prepared.parameters, prepared.caution = run["parameters"], run.get("caution")
    prepared.said = Remarks(run.get("notes", []), run.get("warnings", []))
    if first.header["format_version"] < 3:  # those kept pairs of nodes whose other members are too near
        arrays = [_admitted(share, prepared.job) for share in arrays]
    backgrounds = np.vstack([share["background"] for share in arrays]) if prepared.job.options.clr else None
    merge = {1: _merge_version_1, 2: _merge_version_2}.get(first.header["format_version"], merge_shares)
    return Shares(prepared, arrays, backgrounds, merge)


def _options_of(shard: Archive) -> Options:
    parameters = shard.header["shard"]["parameters"]
    given = {name: parameters[name] for name in (*SELECTING, *REFINING, "collapse") if name in parameters}
    if "query" in parameters:
        given["query"] = shard.array("query")
    if "tree" in parameters:
        given["tree"] = shard.array("tree").tobytes().decode()
    return Options(**given)


def _strata_of(shard: Archive) -> Strata | None:
    if not shard.has("strata"):
        return None
    parameters, least_odds = shard.header["shard"]["parameters"], shard.array("odds") if shard.has("odds") else None
    relaxed = Relaxation(shard.array("relaxed_odds"), shard.array("relaxed")) if shard.has("relaxed") else None
    return Strata(shard.array("strata"), parameters, least_odds, parameters.get("n_reference_strata"), relaxed)


def _replicates_of(shard: Archive) -> Classes | None:
    if not shard.has("replicates"):
        return None
    name = shard.header["shard"]["parameters"]["replicates"]
    return Classes(name, shard.array("replicates"), shard.array("replicate_labels").tolist())


def _admitted(share: Partial, job: Job) -> Partial:
    kept = np.ones(len(share["score"]), bool)
    for rule in job.rules:
        kept &= rule.admits(share["source"], share["target"])
    return {
        **share,
        **{name: share[name][kept] for name in ("source", "target", "score", "log_pvalue") if name in share},
    }


def _merge_version_1(job: Job, shares: Sequence[Partial]) -> tuple[Edges, Parameters]:
    """Those shards hold the pairs with the most MI, and corrected for the pairs of constant features too."""
    job.n_tests = job.n_examined(np.arange(job.matrix.shape[1]))
    fdr, job.options = job.options.fdr, replace(job.options, fdr=None)
    edges, record = merge_shares(job, shares)
    if fdr is None:
        return edges, record
    warn(
        "These shards are from mi_omics 0.1, which tested only the pairs with the most MI, and let depth make "
        "features look exclusive. They give the edges of that release. Compute them again to judge every pair."
    )
    return edges.at(edges.qvalue <= fdr), record


def _merge_version_2(job: Job, shares: Sequence[Partial]) -> tuple[Edges, Parameters]:
    """Those shards hold exact p-values. Where many pairs pass, they count upper bounds on all, in wider bins."""
    if (fdr := job.options.fdr) is not None:
        shares = [{**share, "error": np.zeros(len(share["score"]), np.float32)} for share in shares]
    if fdr is None or not len(shares[0]["histogram"]):
        return merge_shares(job, shares)
    edges = Edges.concatenate([Edges.from_arrays(share) for share in shares]).in_order()
    histogram, bins_per_unit = np.sum([share["histogram"] for share in shares], axis=0), 32
    ranks = np.cumsum(histogram[::-1])[::-1].clip(1)
    by_bin = np.minimum.accumulate(np.exp(-np.arange(len(ranks)) / bins_per_unit) * (job.n_tests / ranks)).clip(max=1)
    edges = replace(edges, qvalue=by_bin[np.minimum(edges.log_pvalue * -bins_per_unit, len(ranks) - 1).astype(int)])
    edges = chosen(job, edges.at(edges.qvalue <= fdr) if job.options.top_k else edges)
    q = np.minimum(edges.qvalue, qvalues(np.exp(edges.log_pvalue), job.n_tests))  # both are upper bounds
    n_significant = max(int(histogram[by_bin <= fdr].sum()), int((q <= fdr).sum()))
    record = {"n_pairs_examined": job.n_tests, "n_significant": n_significant, "qvalues_are_bounds": True}
    return replace(edges, qvalue=q).at(q <= fdr), record
