"""What the commands do. Heavy libraries load only once the arguments have passed their checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from .._io.formats import EDGE_OUTPUTS, MATRIX_FORMATS, TABLE_FORMATS
from .._io.outputs import Outputs, guarding_inputs
from .._network.options import Preparation, Refinement
from .._scan.options import Engine, Selection
from .._utils import resources
from .._utils.messages import log
from .conditioning import column_named, usable_samples
from .destinations import Destinations
from .options import OUTPUT, PAIRS
from .reading import input_copier, read_input, report_input, typed_flags

if TYPE_CHECKING:
    from distributed import Client

    from .._matrix.matrix import BinaryMatrix
    from .._network.prepare import NetworkJob
    from .._results.writers import CopyInput
    from .._scan.job import Job

_DEFAULT_TOP_K = 20
_COMPARISON_FDR = 0.05
_EXTRA_OUTPUTS = {str(option.name) for option in OUTPUT} - {"output"}
_EDGES_ONLY = {str(option.name) for option in PAIRS} - {"condition_on", "condition_bins", "drop_unlabelled"}
_NOT_FOR_TRAITS = (_EDGES_ONLY | _EXTRA_OUTPUTS | {"compare", "shard", "scheduler"}) - {
    *("tree", "collapse", "fdr", "sign", "rank_by", "plot")
}
_NEEDS = {
    "save_tree": "tree",
    "save_strata": "condition_on",
    "group": "compare",
    "reference": "compare",
    "each_class": "trait",
    "trait_bins": "trait",
}
_OTHER_INPUTS = ("metadata", "samples", "group_by", "vocabulary", "stop_words", "tree")


@guarding_inputs()
def analyse(kind: str, arguments: Mapping[str, Any]) -> None:
    _refuse_combinations(arguments)
    destinations, formats = _destinations(arguments), _formats(arguments)
    destinations.check(_read_paths(arguments), formats)
    preparation, selection, refinement = _preparation(arguments), _selection(arguments), _refinement(arguments)
    with _connected(arguments["scheduler"]) as client, resources.limited(client=client):
        matrix = read_input(kind, arguments)
        destinations.check(_read_paths(arguments), formats)  # again, as a reader may have found more files
        matrix, preparation = usable_samples(matrix, preparation, arguments["drop_unlabelled"])
        report_input(matrix)

        from .._network.build import build_network
        from .._network.prepare import network_job, scoring_job

        options = preparation, selection, _engine(arguments, client)
        if arguments["trait"]:
            _write_ranking(matrix, preparation, arguments, destinations)
        elif arguments["matrix"]:
            _write_matrix(scoring_job(matrix, *options), destinations, input_copier(kind, arguments))
        else:
            job = _comparison(matrix, arguments, *options) if arguments["compare"] else network_job(matrix, *options)
            if arguments["shard"]:
                _write_shard(job, refinement, arguments["shard"], destinations.output)
            else:
                destinations.deliver(build_network(job, refinement), input_copier(kind, arguments))


@guarding_inputs()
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


@guarding_inputs()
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


def _formats(arguments: Mapping[str, Any]) -> Sequence[str] | None:
    if arguments["shard"]:
        return None
    return TABLE_FORMATS if arguments["trait"] else MATRIX_FORMATS if arguments["matrix"] else EDGE_OUTPUTS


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
        rank_by=arguments["rank_by"],
    )


def _refinement(arguments: Mapping[str, Any]) -> Refinement:
    return Refinement(
        fdr=_COMPARISON_FDR if arguments["compare"] and arguments["fdr"] is None else arguments["fdr"],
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
    return Destinations(**{field.name: arguments[field.name] for field in fields(Destinations)})


def _read_paths(arguments: Mapping[str, Any]) -> list[str]:
    return [
        *arguments["inputs"],
        *arguments.get("panels", ()),
        *(path for name in _OTHER_INPUTS if isinstance(path := arguments.get(name), str)),
    ]


def _refuse_combinations(arguments: Mapping[str, Any]) -> None:
    clashes = (
        ("every_pair", {"top_k"}, "--all keeps every pair"),
        (
            "matrix",
            _EDGES_ONLY | _EXTRA_OUTPUTS | {"shard", "compare", "trait"},
            "--matrix writes every pair and no edges",
        ),
        ("trait", _NOT_FOR_TRAITS, "--trait ranks single features, not pairs"),
        ("compare", {"sign", "tree", "prune", "prune_tolerance", "clr"}, "--compare tests differences between groups"),
        ("shard", _EXTRA_OUTPUTS, "A shard is a partial result, which 'mi-omics merge' finishes"),
    )
    for name, others, reason in clashes:
        if arguments[name] and (given := typed_flags(others)):
            raise click.UsageError(f"{reason}, so {given} cannot apply. Leave one of them out.")
    if arguments["drop_unlabelled"] and not (arguments["condition_on"] or arguments["tree"]):
        raise click.UsageError("--drop-unlabelled has no effect without --condition-on or --tree.")
    for name, needed in _NEEDS.items():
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


def _comparison(
    matrix: BinaryMatrix, arguments: Mapping[str, Any], preparation: Preparation, selection: Selection, engine: Engine
) -> NetworkJob:
    from .._network.comparing import comparison_job
    from .._stats.traits import read_groups

    column = column_named(arguments["compare"], matrix, "--compare")
    groups = read_groups(column, matrix.obs, arguments["group"], arguments["reference"])
    return comparison_job(matrix, groups, preparation, selection, engine)


def _write_ranking(
    matrix: BinaryMatrix, preparation: Preparation, arguments: Mapping[str, Any], destinations: Destinations
) -> None:
    from .._network.ranking import rank
    from .._stats.traits import read_trait

    trait = read_trait(column_named(arguments["trait"], matrix, "--trait"), matrix.obs, arguments["trait_bins"])
    table, parameters = rank(matrix, trait, preparation, arguments["each_class"], arguments["rank_by"])
    log.info("Significant at a false discovery rate of 5%%: %s.", f"{(table['qvalue'] <= 0.05).sum():,}")
    if arguments["fdr"] is not None:
        table, parameters["fdr"] = table[table["qvalue"] <= arguments["fdr"]], arguments["fdr"]
    if arguments["sign"]:
        table, parameters["sign"] = table[table["direction"] == arguments["sign"]], arguments["sign"]
    destinations.deliver_ranking(table, parameters)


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
