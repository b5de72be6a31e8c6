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
from .._stats.lineage.newick import parse_newick
from .._stats.strata import Relaxation, Strata
from .._stats.testing.qvalues import N_BINS, qvalues
from .._stats.traits import Classes
from .._utils.arrays import Array
from .._utils.messages import Remarks, warn
from .._utils.types import Parameters
from .clr import background
from .job import Job
from .prepare import Prepared, prepare
from .search import chosen, merge_shares

_BINS_OF_VERSION_2 = 22_400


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
        matrix, options = read_matrix(archives), _options_of(first)
        design = options, Engine(), _strata_of(first), _replicates_of(first)
        prepared = prepare(matrix, *design, skips_overlaps=first.header["format_version"] >= 3)
        arrays = [_share_of(one, options, prepared.nodes.shape[1]) for one in archives]
    for name, value in prepared.parameters.items():
        first.check(type(run["parameters"].get(name, value)) is type(value), f"its parameter {name}")
    first.check({"n_samples", "n_features", "n_states"} <= run["parameters"].keys(), "its header")
    if options.clr:
        first.check(sum(len(share["background"]) for share in arrays) == prepared.nodes.shape[1], "background.npy")
    prepared.parameters, prepared.caution = run["parameters"], run.get("caution")
    prepared.said = Remarks(run.get("notes", []), run.get("warnings", []))
    _check_pairs(arrays, prepared.job)
    if first.header["format_version"] < 3:  # those kept pairs of nodes whose other members are too near
        arrays = [_admitted(share, prepared.job) for share in arrays]
    backgrounds = np.vstack([share["background"] for share in arrays]) if prepared.job.options.clr else None
    merge = {1: _merge_version_1, 2: _merge_version_2}.get(first.header["format_version"], merge_shares)
    return Shares(prepared, arrays, backgrounds, merge)


def _check_pairs(shares: Sequence[Partial], job: Job) -> None:
    source, target = (np.concatenate([share[end] for share in shares]) for end in ("source", "target"))
    keys, varies = np.sort(source.astype(np.int64) << 32 | target), job.scorer.rarity > 0
    if not ((source < target) & varies[source] & varies[target]).all() or (keys[1:] == keys[:-1]).any():
        raise ValueError("One of the shards is damaged: it holds pairs that no run would keep. Compute them again.")


def _options_of(shard: Archive) -> Options:
    parameters = shard.header["shard"]["parameters"]
    given = {name: parameters[name] for name in (*SELECTING, *REFINING, "collapse") if name in parameters}
    if "query" in parameters:
        given["query"] = shard.array("query", np.int64, within=(0, shard.header["shape"][1] - 1))
    if "tree" in parameters:
        newick = shard.array("tree", np.uint8, within=(0, 255)).tobytes().decode(errors="replace")
        given["tree"] = parse_newick(newick, f"The tree in {shard.source}")
    try:
        return Options(**given)
    except (ValueError, TypeError) as error:
        raise shard.source.truncated(f"its parameters are impossible ({error})") from None


def _strata_of(shard: Archive) -> Strata | None:
    parameters, (n_samples, n_features) = shard.header["shard"]["parameters"], shard.header["shape"]
    if not {"condition_on", "compare"} & parameters.keys():
        return None
    numbers = shard.array("strata", np.int64, (n_samples,), (0, n_samples - 1))
    n_strata, n_reference = int(numbers.max()) + 1, parameters.get("n_reference_strata")
    shard.check(np.bincount(numbers).all(), "strata.npy")
    is_split = type(n_reference) is int and 0 < n_reference < n_strata
    shard.check(is_split if "compare" in parameters else n_reference is None, "its header")

    def odds(name: str) -> Array:
        return shard.array(name, np.float64, (n_strata,), (1e-9, 1))

    least_odds, relaxed = odds("odds") if shard.has("odds") else None, None
    if shard.has("relaxed"):
        shard.check(least_odds is not None and shard.header["n_planes"] == 1, "relaxed.npy")
        relaxed = Relaxation(odds("relaxed_odds"), shard.array("relaxed", bool, (n_features,)) != 0)
    return Strata(numbers, parameters, least_odds, n_reference, relaxed)


def _replicates_of(shard: Archive) -> Classes | None:
    if (name := shard.header["shard"]["parameters"].get("replicates")) is None:
        return None
    labels = shard.array("replicate_labels", str).tolist()
    codes = shard.array("replicates", np.int64, (shard.header["shape"][0],), (0, len(labels) - 1))
    shard.check(len(np.unique(codes)) == len(set(labels)) == len(labels), "replicates.npy")
    return Classes(str(name), codes, labels)


def _share_of(shard: Archive, options: Options, n_nodes: int) -> Partial:
    """What a shard found, as these options and its format version have it."""
    version, nodes, logarithms = shard.header["format_version"], (0, n_nodes - 1), (-np.inf, 1)
    source = shard.array("source", np.int32, within=nodes)
    pairs = (len(source),)
    share = {"source": source, "target": shard.array("target", np.int32, pairs, nodes)}
    share["score"] = shard.array("score", np.float32, pairs)
    shard.check(not (np.signbit(share["score"]) & ~np.isnan(share["score"])).any(), "a value of score.npy")
    has_fdr = options.fdr is not None and version > 1
    if has_fdr or (options.rank_by == "pvalue" and options.top_k is not None):
        share["log_pvalue"] = shard.array("log_pvalue", np.float64, pairs, (-1e30, 1))
        if version > 2:
            share["error"] = shard.array("error", np.float32, pairs, (0, np.inf))
    if has_fdr:
        share["limits"] = shard.array("limits", np.float64, within=logarithms)
        is_counting, counts = len(share["limits"]) > 1, (0, n_nodes**2)
        shard.check(len(share["limits"]) in (1, version), "limits.npy")
        n_bins = N_BINS if version > 2 else _BINS_OF_VERSION_2
        share["histogram"] = shard.array("histogram", np.int64, (n_bins * is_counting,), counts)
        if version > 2:
            share["sampled"] = shard.array("sampled", np.int64, within=counts)
            shard.check(len(share["sampled"]) in (0, N_BINS), "sampled.npy")
    if options.clr:
        share["background"] = shard.array("background", np.float64, (None, 2), (0, 64))
    return share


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
