"""Compute one share of a network, and join the shares."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._engine.job import Job, Strata
from .._engine.options import Engine, Selection
from .._engine.pairs import Pairs
from .._io.outputs import PathLike
from .._results.archive import read_matrix
from .._results.shards import features_of_shard, opened_shards, write_shard
from .._utils.records import plain_values
from .background import background
from .build import BYTES_PER_EDGE, build_network
from .network import Network
from .options import Refinement

_BYTES_PER_PAIR = 36


def compute_shard(job: Job, refinement: Refinement, number: tuple[int, int], path: Path) -> int:
    """``number`` is ``(index, count)``, from 1. Gives the number of pairs kept."""
    pairs = job.pairs(_BYTES_PER_PAIR, share=(number[0] - 1, number[1]))
    order = np.lexsort((pairs.target, pairs.source))
    arrays = {name: column[order] for name, column in pairs._asdict().items()}
    if refinement.clr:
        arrays["background"] = background(job, np.r_[features_of_shard(job.matrix, number)])
    arrays |= {name: array for name, array in (("strata", job.strata), ("query", job.query)) if array is not None}
    parameters = {**job.parameters(), **plain_values(vars(refinement))}
    write_shard(path, job.matrix, number, parameters, arrays, [job.strata, job.window.places if job.window else None])
    return len(order)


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
        strata = Strata(first.array("strata"), {}) if "condition_on" in parameters else None
        job = Job(read_matrix(archives), selection, Engine(), strata)
        sink, _ = job.planned_sink(job.layout, BYTES_PER_EDGE)
        for archive in archives:
            sink.merge(Pairs(*map(archive.array, Pairs._fields)))
        backgrounds = np.vstack([archive.array("background") for archive in archives]) if refinement.clr else None
    network = build_network(job, refinement, sink.pairs(), backgrounds)
    network.parameters = {**parameters, "n_pairs_examined": network.parameters["n_pairs_examined"]}
    return network
