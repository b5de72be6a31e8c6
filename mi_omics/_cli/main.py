"""The ``mi-omics`` command. Importing it loads click alone."""

import gc
import inspect
import os
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from .._options import Engine, gathered
from .._version import __version__
from . import options
from .destinations import Destinations
from .inputs import KINDS
from .reporting import reporting
from .request import Flags, Input, Task, options_of, refuse_combinations, with_preset

_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
_DISTANCES, _TREES = ("min_distance", "max_distance"), ("tree", "save_tree")
_UNLISTED = {
    "expression": _TREES,
    "text": (*_DISTANCES, *_TREES, "min_overlap"),
    "table": _DISTANCES,
    "maf": (*_DISTANCES, *_TREES),
}


class _InOrder(click.Group):
    """A group that lists its commands in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta.setdefault("command", shlex.join(["mi-omics", *args]))  # for the report
        return super().parse_args(ctx, args)


class _Pack(_InOrder):
    """The group of ``pack``, which finds the kind of input itself if none is named."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            from .._adapters.detection import detect
            from .._adapters.foreign import refuse_foreign

            with reporting(quiet=False, verbose=False):
                kind = detect(args[0]).name
                if kind is None:
                    refuse_foreign(args[0])
            if kind not in self.commands:
                problem = (
                    "is of no kind that can be told" if os.path.exists(args[0]) else "is neither a file nor a kind"
                )
                raise click.UsageError(f"{args[0]} {problem}. Start with one of {', '.join(self.commands)}.", ctx)
            args = [str(kind), *args]
        return super().parse_args(ctx, args)


def _example(command: str) -> str:
    return f"\b\nExample:\n  {command}"


@click.group(
    "mi-omics",
    cls=_InOrder,
    context_settings=_SETTINGS,
    epilog=_example("mi-omics expression cells.h5ad --preset cells -o report.html"),
)
@click.version_option(__version__, prog_name="mi-omics", message="%(prog)s %(version)s")
def cli() -> None:
    """Find the genes, variants or words that occur together or exclude each other, by exact mutual information."""


@click.group(
    cls=_Pack,
    subcommand_metavar="[KIND] INPUT... -o FILE.mipack",
    epilog=_example("mi-omics pack cohort.vcf.gz --preset linkage -o cohort.mipack"),
)
def pack() -> None:
    """Parse an input once, into a packed file.

    Every command reads that file quickly. Without KIND, it follows from the first INPUT.
    """


@contextmanager
def _running(flags: Flags) -> Iterator[None]:
    with reporting(quiet=flags["quiet"], verbose=flags["verbose"]):
        from .._utils import resources

        with resources.limited(flags["n_jobs"], flags["max_memory"]):
            yield


def _analyse(kind: str, **flags: Any) -> None:
    with _running(flags):
        from . import actions

        flags = dict(with_preset(flags))
        refuse_combinations(flags)
        task, engine, destinations = gathered(Task, flags), gathered(Engine, flags), gathered(Destinations, flags)
        actions.analyse(Input.of(kind, flags), task, options_of(flags), engine, destinations)


def _pack(kind: str, **flags: Any) -> None:
    with _running(flags):
        from . import actions

        actions.pack(Input.of(kind, with_preset(flags)), flags["output"])


def _merge(**flags: Any) -> None:
    with _running(flags):
        from . import actions

        actions.merge(flags["inputs"], gathered(Destinations, flags))


def _warm_up(**flags: Any) -> None:
    with _running(flags):
        from .._kernels.ahead import warm_up

        warm_up()


def _command(
    name: str, text: str, example: str, callback: Callable[..., None], sections: Mapping[str, list[click.Parameter]]
) -> click.Command:
    parameters = [parameter for section in sections.values() for parameter in section]
    command = options.Grouped(
        name, callback=callback, params=parameters, help=text, epilog=_example(example), no_args_is_help=True
    )
    command.sections, command.unlisted = dict(sections), _UNLISTED.get(name, ())
    return command


def _assemble() -> None:
    packed_file = click.Option(
        ["-o", "--output"], type=options.FILE, required=True, help="The packed file, such as data.mipack."
    )
    for name, kind in KINDS.items():
        text, example = (part.strip() for part in inspect.cleandoc(kind.help or "").partition("\b\nExample:")[::2])
        reading = {"Input": kind.params + options.SAMPLES}
        rest = {
            "Pairs": options.PAIRS,
            "Output": options.OUTPUT,
            "In place of a network": options.INSTEAD,
            "Running": options.ENGINE + options.RUNNING,
        }
        cli.add_command(_command(name, text, example, partial(_analyse, name), reading | rest))
        if name != "packed":
            rest = {"Output": [packed_file], "Running": options.RUNNING}
            example = " ".join(["mi-omics pack", *example.split()[1:3], "-o data.mipack"])
            pack.add_command(_command(name, text.partition("\n")[0], example, partial(_pack, name), reading | rest))
    cli.add_command(pack)
    shards: click.Parameter = click.Argument(["inputs"], nargs=-1, required=True, metavar="SHARD...")
    sections = {"Input": [shards], "Output": options.OUTPUT, "Running": options.RUNNING}
    text, example = "Join the files of --shard into one result.", "mi-omics merge 1.shard 2.shard -o edges.tsv"
    cli.add_command(_command("merge", text, example, _merge, sections))
    text = (
        "Compile everything now, so that no run has to.\n\n"
        "This is for container images and shared installations. The result serves any CPU with AVX2 or AVX-512, "
        "also from a read-only folder."
    )
    warm_up = _command("warm-up", text, "mi-omics warm-up", _warm_up, {"Running": options.RUNNING})
    warm_up.no_args_is_help = False
    cli.add_command(warm_up)


_assemble()


def main() -> None:
    gc.set_threshold(1_000_000)  # the libraries make many lasting objects, which collections would walk in vain
    try:
        cli(prog_name="mi-omics")
    finally:
        gc.freeze()  # as would the one at exit
