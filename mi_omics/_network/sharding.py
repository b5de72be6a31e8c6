"""Compute one share of a network, and join the shares."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._io.outputs import PathLike
from .._results.archive import read_matrix
from .._results.shards import features_of_shard, opened_shards, write_shard
from .._scan.options import Engine, Selection
from .._stats.strata import Strata
from .._utils.messages import warn
from .._utils.records import plain_values
from .background import background
from .build import build_network
from .finding import ByScore, Findings, Share, finder_for
from .network import Network
from .options import Preparation, Refinement
from .prepare import NetworkJob


def compute_shard(job: NetworkJob, refinement: Refinement, number: tuple[int, int], path: Path) -> int:
    """``number`` is ``(index, count)``, from 1. Gives the number of pairs kept."""
    arrays = finder_for(job, refinement.fdr).find_share(number[0] - 1, number[1])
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
        job = NetworkJob(read_matrix(archives), preparation, selection, Engine(), strata)
        shares = [archive.array for archive in archives]
        if first.header["format_version"] == 1:
            findings = _as_in_version_1(job, refinement.fdr, shares)
        else:
            findings = finder_for(job, refinement.fdr).merge(shares)
        backgrounds = np.vstack([share("background") for share in shares]) if refinement.clr else None
    network = build_network(job, refinement, findings, backgrounds)
    network.parameters = {**parameters, **findings.parameters}
    return network


def _as_in_version_1(job: NetworkJob, fdr: float | None, shares: Sequence[Share]) -> Findings:
    """Those shards hold the pairs with the most MI, and corrected for the pairs of constant features too."""
    findings = ByScore(job, job.n_examined(np.arange(job.matrix.shape[1]))).merge(shares)
    if fdr is None:
        return findings
    warn(
        "These shards are from mi_omics 0.1, which tested only the pairs with the most MI, and let depth make "
        "features look exclusive. They give the edges of that release. Compute them again to judge every pair."
    )
    passes = findings.qvalues <= fdr
    left_out = {"edges above the false discovery rate": int((~passes).sum())}
    return Findings(findings.edges.at(passes), findings.qvalues[passes], findings.parameters, left_out)
