"""What the commands do. Heavy libraries load only once the arguments have passed their checks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from .._io.outputs import EDGE_OUTPUTS, MATRIX_FORMATS, REPORT_FORMATS, TABLE_FORMATS, Outputs, guarding_inputs
from .._options import Engine, Options
from .._utils import resources
from .._utils.messages import log, remarks
from .destinations import Destinations
from .reading import column_named, input_copier, read_input, report_input, usable_samples
from .request import Input, Task

if TYPE_CHECKING:
    from distributed import Client

    from .._matrix.matrix import BinaryMatrix
    from .._stats.traits import Classes


@guarding_inputs()
def analyse(source: Input, task: Task, options: Options, engine: Engine, destinations: Destinations) -> None:
    of_rankings = (*TABLE_FORMATS, *REPORT_FORMATS)
    formats = None if task.shard else of_rankings if task.trait else MATRIX_FORMATS if task.matrix else EDGE_OUTPUTS
    files = [*source.files(), *([options.tree] if isinstance(options.tree, str) else [])]
    destinations.check(files, formats)
    from .._kernels.ahead import compiling_ahead
    from .._pipeline.search import late_kernels

    # The reader has kernels to compile too, so the second core starts here.
    ahead = [] if task.trait or task.matrix or task.shard else late_kernels(options)
    with _connected(task.scheduler) as client, resources.limited(client=client), compiling_ahead(ahead):
        matrix = read_input(source)
        destinations.check(files, formats)  # again, as a reader may have found more files
        matrix, options = usable_samples(matrix, options, task.drop_unlabelled)
        report_input(matrix)

        from .. import _pipeline

        engine = replace(engine, client=client)
        if task.trait:
            from .._matrix.matrix import with_remarks
            from .._pipeline.ranking import rank_features
            from .._stats.traits import read_trait

            trait = read_trait(column_named(task.trait, matrix, "--trait"), matrix.obs, task.trait_bins)
            with remarks() as said:
                ranking = rank_features(matrix, options, trait, task.each_class)
            destinations.deliver_ranking(ranking, with_remarks(matrix, said))
        elif task.matrix:
            destinations.deliver_matrix(*_pipeline.mutual_info(matrix, options, engine), input_copier(source))
        elif task.shard:
            with Outputs() as outputs:
                path = outputs.stage(destinations.output)
                n_pairs = _pipeline.shard(matrix, options, engine, _groups(matrix, task), task.shard, path)
            log.info(
                "Wrote shard %d/%d, with %s candidate edges, to %s.", *task.shard, f"{n_pairs:,}", destinations.output
            )
        else:
            network = _pipeline.network(matrix, options, engine, groups=_groups(matrix, task))
            destinations.deliver(network, input_copier(source))


@guarding_inputs()
def pack(source: Input, output: str) -> None:
    Destinations(output).check(source.files(), formats=None)
    from .._matrix.matrix import require_data
    from .._results.archive import write_archive

    matrix = read_input(source)
    require_data(*matrix.shape)
    report_input(matrix)
    with Outputs() as outputs:
        write_archive(outputs.stage(output), matrix)
    log.info("Wrote %s.", output)


@guarding_inputs()
def merge(shards: Sequence[str], destinations: Destinations) -> None:
    destinations.check(shards)
    from .. import _pipeline

    network = _pipeline.merge(shards)
    shape = "{n_samples:,} samples x {n_features:,} features".format(**network.parameters)
    log.info("Read %d shards of %s.", len(shards), shape)
    destinations.deliver(network)


def _groups(matrix: BinaryMatrix, task: Task) -> Classes | None:
    from .._stats.traits import read_groups

    if task.compare is None:
        return None
    return read_groups(column_named(task.compare, matrix, "--compare"), matrix.obs, task.group, task.reference)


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
