"""What the commands do. Heavy libraries load only once the arguments have passed their checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from .._engine.options import Engine, Selection
from .._io.formats import MATRIX_FORMATS, NETWORK_FORMATS
from .._io.outputs import Outputs
from .._network.options import Preparation, Refinement
from .._utils.messages import log
from .conditioning import labelled_samples, samples_on_tree
from .destinations import Destinations
from .options import OUTPUT, PAIRS
from .reading import input_copier, read_input, report_input, typed_flags

if TYPE_CHECKING:
    from distributed import Client

    from .._engine.job import Job
    from .._network.prepare import NetworkJob
    from .._results.writers import CopyInput

_DEFAULT_TOP_K = 20
_EXTRA_OUTPUTS = {str(option.name) for option in OUTPUT} - {"output"}
_EDGES_ONLY = {str(option.name) for option in PAIRS} - {"condition_on", "condition_bins", "drop_unlabelled"}
_OTHER_INPUTS = ("metadata", "samples", "group_by", "vocabulary", "stop_words", "tree")


def analyse(kind: str, arguments: Mapping[str, Any]) -> None:
    _refuse_combinations(arguments)
    shard, destinations = arguments["shard"], _destinations(arguments)
    destinations.check(
        _read_paths(arguments), None if shard else MATRIX_FORMATS if arguments["matrix"] else NETWORK_FORMATS
    )
    preparation, selection, refinement = _preparation(arguments), _selection(arguments), _refinement(arguments)
    with _connected(arguments["scheduler"]) as client:
        matrix = read_input(kind, arguments)
        if arguments["condition_on"]:
            matrix, columns = labelled_samples(matrix, arguments["condition_on"], arguments["drop_unlabelled"])
            preparation = replace(preparation, condition_on=columns)
        if arguments["drop_unlabelled"] and arguments["tree"] not in (None, "infer"):
            from .._stats.lineage.option import load_tree

            tree = load_tree(arguments["tree"])
            matrix, preparation = samples_on_tree(matrix, tree), replace(preparation, tree=tree)
        report_input(matrix)

        from .._network.build import build_network
        from .._network.prepare import network_job, scoring_job

        options = preparation, selection, _engine(arguments, client)
        if arguments["matrix"]:
            _write_matrix(scoring_job(matrix, *options), destinations, input_copier(kind, arguments))
        elif shard:
            _write_shard(network_job(matrix, *options), refinement, shard, destinations.output)
        else:
            destinations.deliver(
                build_network(network_job(matrix, *options), refinement), input_copier(kind, arguments)
            )


def pack(kind: str, arguments: Mapping[str, Any]) -> None:
    Destinations(arguments["output"]).check(_read_paths(arguments), formats=None)
    from .._matrix.matrix import require_data
    from .._results.archive import write_archive

    matrix = read_input(kind, arguments)
    require_data(*matrix.shape)
    report_input(matrix)
    with Outputs() as outputs:
        write_archive(outputs.stage(arguments["output"]), matrix)
    log.info("Wrote %s.", arguments["output"])


def merge(arguments: Mapping[str, Any]) -> None:
    destinations = _destinations(arguments)
    destinations.check(arguments["inputs"])
    from .._network.sharding import merge_shards

    network = merge_shards(arguments["inputs"])
    log.info(
        "Read %d shards of %s.",
        len(arguments["inputs"]),
        "{n_samples:,} samples x {n_features:,} features".format(**network.parameters),
    )
    destinations.deliver(network)


def _preparation(arguments: Mapping[str, Any]) -> Preparation:
    return Preparation(
        condition_on=arguments["condition_on"],
        condition_bins=arguments["condition_bins"],
        tree=arguments["tree"],
        collapse=arguments["collapse"],
    )


def _selection(arguments: Mapping[str, Any]) -> Selection:
    by_default = arguments["top_k"] is None and not (arguments["every_pair"] or arguments["matrix"])
    return Selection(
        top_k=_DEFAULT_TOP_K if by_default else arguments["top_k"],
        min_mi=arguments["min_mi"],
        query=arguments["query"] or None,
        sign=arguments["sign"],
        min_distance=arguments["min_distance"],
        max_distance=arguments["max_distance"],
        min_overlap=arguments["min_overlap"],
    )


def _refinement(arguments: Mapping[str, Any]) -> Refinement:
    return Refinement(
        fdr=arguments["fdr"],
        prune=arguments["prune"],
        prune_tolerance=arguments["prune_tolerance"],
        clr=arguments["clr"],
    )


def _engine(arguments: Mapping[str, Any], client: Client | None) -> Engine:
    return Engine(
        backend=arguments["backend"],
        device=arguments["device"],
        n_jobs=arguments["n_jobs"],
        max_memory=arguments["max_memory"],
        client=client,
    )


def _destinations(arguments: Mapping[str, Any]) -> Destinations:
    return Destinations(
        output=arguments["output"],
        nodes=arguments["nodes"],
        modules=arguments["modules"],
        resolution=arguments["resolution"],
        plot=arguments["plot"],
        plot_kind=arguments["plot_kind"],
        save_tree=arguments["save_tree"],
        save_strata=arguments["save_strata"],
    )


def _read_paths(arguments: Mapping[str, Any]) -> list[str]:
    return [
        *arguments["inputs"],
        *arguments.get("panels", ()),
        *(path for name in _OTHER_INPUTS if isinstance(path := arguments.get(name), str)),
    ]


def _refuse_combinations(arguments: Mapping[str, Any]) -> None:
    clashes = (
        ("every_pair", {"top_k"}, "--all keeps every pair"),
        ("matrix", _EDGES_ONLY | _EXTRA_OUTPUTS | {"shard"}, "--matrix writes every pair and no edges"),
        ("shard", _EXTRA_OUTPUTS, "A shard is a partial result, which 'mi-omics merge' finishes"),
    )
    for name, others, reason in clashes:
        if arguments[name] and (given := typed_flags(others)):
            raise click.UsageError(f"{reason}, so {given} cannot apply. Leave one of them out.")
    if arguments["drop_unlabelled"] and not (arguments["condition_on"] or arguments["tree"]):
        raise click.UsageError("--drop-unlabelled has no effect without --condition-on or --tree.")
    for name, needed in (("save_tree", "tree"), ("save_strata", "condition_on")):
        if arguments[name] and not arguments[needed]:
            raise ValueError(f"`{name}` has no effect without `{needed}`.")


@contextmanager
def _connected(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one, or correct the address. ({error})"
        ) from None
    with client:
        yield client


def _write_matrix(job: Job, destinations: Destinations, copy_input: CopyInput | None) -> None:
    from .._results.tables import Data
    from .._results.writers import write_matrix

    values = job.full_matrix()
    with Outputs() as outputs:
        write_matrix(values, Data(job.matrix, job.strata), job.parameters(), destinations.output, outputs, copy_input)
    log.info("Wrote the %s x %s matrix to %s.", *(f"{size:,}" for size in values.shape), destinations.output_name)


def _write_shard(job: NetworkJob, refinement: Refinement, shard: tuple[int, int], path: str) -> None:
    from .._network.sharding import compute_shard

    with Outputs() as outputs:
        n_pairs = compute_shard(job, refinement, shard, outputs.stage(path))
    log.info("Wrote shard %d/%d, with %s candidate edges, to %s.", *shard, f"{n_pairs:,}", path)
