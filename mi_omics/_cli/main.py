"""The ``mi-omics`` command. Importing it loads click alone."""

import gc
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import click

from .._version import __version__
from . import options
from .inputs import KINDS

_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}


class _InOrder(click.Group):
    """A group that lists its commands in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


class _Pack(_InOrder):
    """The group of ``pack``, which finds the kind of input itself if none is named."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            from .._adapters.detection import detect
            from .reporting import reporting

            with reporting(quiet=False, verbose=False):
                kind = detect(args[0]).name
            if kind not in self.commands:
                problem = (
                    "is of no kind that can be told" if os.path.exists(args[0]) else "is neither a file nor a kind"
                )
                raise click.UsageError(f"{args[0]} {problem}. Start with one of {', '.join(self.commands)}.", ctx)
            args = [str(kind), *args]
        return super().parse_args(ctx, args)


@click.group("mi-omics", cls=_InOrder, context_settings=_SETTINGS)
@click.version_option(__version__, prog_name="mi-omics", message="%(prog)s %(version)s")
def cli() -> None:
    """Exact mutual information between all pairs of features, as a tested network.

    \b
    Example:
      mi-omics vcf cohort.vcf.gz -o edges.tsv
    """


@click.group(cls=_Pack, subcommand_metavar="[KIND] INPUT... -o FILE.mipack")
def pack() -> None:
    """Parse an input once, into a packed file.

    Every command reads that file quickly. Without KIND, it follows from the first INPUT.
    """


def _run(action: str, *leading: str, **arguments: Any) -> None:
    from .reporting import reporting

    with reporting(quiet=arguments["quiet"], verbose=arguments["verbose"]):
        from .._utils import resources
        from . import actions

        with resources.limited(arguments["n_jobs"], arguments["max_memory"]):
            getattr(actions, action)(*leading, arguments)


def _command(
    name: str, text: str | None, callback: Callable[..., None], sections: Mapping[str, list[click.Parameter]]
) -> click.Command:
    parameters = [parameter for section in sections.values() for parameter in section]
    command = options.Grouped(name, callback=callback, params=parameters, help=text, no_args_is_help=True)
    command.sections = dict(sections)
    return command


def _assemble() -> None:
    packed_file = click.Option(
        ["-o", "--output"], type=options.FILE, required=True, help="The packed file, such as data.mipack."
    )
    for name, kind in KINDS.items():
        reading = {"Input": kind.params + options.SAMPLES}
        rest = {
            "Pairs": options.PAIRS,
            "Output": options.OUTPUT + options.INSTEAD,
            "Running": options.ENGINE + options.RUNNING,
        }
        cli.add_command(_command(name, kind.help, partial(_run, "analyse", name), reading | rest))
        if name != "packed":
            rest = {"Output": [packed_file], "Running": options.RUNNING}
            pack.add_command(_command(name, kind.get_short_help_str(100), partial(_run, "pack", name), reading | rest))
    cli.add_command(pack)
    shards: click.Parameter = click.Argument(["inputs"], nargs=-1, required=True, metavar="SHARD...")
    sections = {"Input": [shards], "Output": options.OUTPUT, "Running": options.RUNNING}
    cli.add_command(
        _command("merge", "Join the files of --shard into the unsharded result.", partial(_run, "merge"), sections)
    )


_assemble()


def main() -> None:
    gc.set_threshold(1_000_000)  # the libraries make many lasting objects, which collections would walk in vain
    try:
        cli(prog_name="mi-omics")
    finally:
        gc.freeze()  # as would the one at exit
