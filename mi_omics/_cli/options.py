"""The options that several commands share, each defined once. Their names are those of the Python arguments."""

import re
from collections.abc import Callable
from typing import Any

import click
from click import Choice, Option

FILE = click.Path(dir_okay=False)


class Grouped(click.Command):
    """A command that lists its options under the headings in ``sections``."""

    sections: dict[str, list[click.Parameter]]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, parameters in self.sections.items():
            if rows := [
                row
                for parameter in parameters
                if isinstance(parameter, Option) and (row := parameter.get_help_record(ctx))
            ]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def converting(convert: Callable[[str], Any], expected: str) -> Callable[..., Any]:
    def callback(_: click.Context, __: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else convert(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not {expected}.") from None

    return callback


def comma_separated(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return [name.strip() for value in values for name in value.split(",") if name.strip()] or None


def _shard(text: str) -> tuple[int, int]:
    index, count = map(int, text.split("/"))
    if not 1 <= index <= count:
        raise ValueError
    return index, count


def _bases(text: str) -> int:
    if not (match := re.fullmatch(r"([\d.e]+) *(?:([km])b?|bp)?", text.lower().replace(",", ""))):
        raise ValueError
    return round(float(match[1]) * {"k": 1e3, "m": 1e6, None: 1}[match[2]])


_BASES = converting(_bases, "a distance such as 5000, 50kb or 1Mb")

SAMPLES: list[click.Parameter] = [
    Option(["--metadata"], type=FILE, help="A sample sheet, matched by sample name, with columns for --condition-on."),
    Option(["--charset"], metavar="NAME", help="The character set of files that are not Unicode, such as cp1251."),
]

PAIRS: list[click.Parameter] = [
    Option(["--top-k"], type=int, metavar="K", help="Keep each feature's K best partners.  [default: 20]"),
    Option(["--all", "every_pair"], is_flag=True, help="Keep every pair with some MI, not the best K."),
    Option(["--min-mi"], type=float, metavar="BITS", help="Keep pairs with at least this MI."),
    Option(["--query"], multiple=True, metavar="NAME", help="Score only this feature against all. Repeatable."),
    Option(["--sign"], type=Choice(["positive", "negative"]), help="Keep co-occurring or exclusive pairs only."),
    Option(
        ["--min-distance"],
        metavar="BASES",
        callback=_BASES,
        help="Keep variants at least this far apart, such as 50kb.",
    ),
    Option(
        ["--max-distance"], metavar="BASES", callback=_BASES, help="Keep variants at most this far apart; far quicker."
    ),
    Option(["--min-overlap"], type=int, metavar="N", help="Need N samples observed for both.  [default: 20, or half]"),
    Option(
        ["--condition-on"],
        multiple=True,
        metavar="COLUMN",
        callback=comma_separated,
        help="Compute MI within the strata of this column, or of 'depth', a sample's number of features. "
        "COLUMN:labels or COLUMN:bins forces how numbers are read. Repeatable.",
    ),
    Option(["--condition-bins"], type=int, metavar="N", help="Bins for a numeric column.  [default: by sample count]"),
    Option(
        ["--drop-unlabelled"],
        is_flag=True,
        help="Leave out the samples that lack a value to condition on, or a tip in --tree.",
    ),
    Option(
        ["--tree"],
        metavar="FILE|infer",
        help="Compare gains and losses along this Newick tree of the samples, or along one built from the data.",
    ),
    Option(["--collapse"], is_flag=True, help="Make one node of features that are the same in every sample."),
    Option(["--fdr"], type=float, metavar="Q", help="Keep edges with a q-value of at most Q."),
    Option(["--prune"], type=Choice(["aracne"]), help="Drop the weakest edge of every triangle."),
    Option(
        ["--prune-tolerance"], type=float, default=0.0, metavar="X", help="Spare it within this fraction of the next."
    ),
    Option(["--clr"], is_flag=True, help="Add the CLR score against each feature's background."),
]

OUTPUT: list[click.Parameter] = [
    Option(
        ["-o", "--output"],
        type=click.Path(dir_okay=False, allow_dash=True),
        default="-",
        help="The edges: .tsv, .csv (either .gz), .parquet, .graphml or .h5ad.  [default: TSV on standard output]",
    ),
    Option(["--nodes"], type=FILE, help="Also write the table of features."),
    Option(["--save-tree"], type=FILE, help="Also write the tree that was used, as Newick."),
    Option(["--save-strata"], type=FILE, help="Also write each sample's stratum."),
    Option(["--modules"], is_flag=True, help="Find modules (Leiden), and add them to every output."),
    Option(["--resolution"], type=float, metavar="X", help="Higher gives smaller modules.  [default: 1]"),
    Option(["--plot"], type=FILE, help="Also draw a picture: .png, .pdf or .svg."),
    Option(
        ["--plot-kind"],
        type=Choice(["network", "heatmap", "linkage"]),
        help="[default: linkage for variants, otherwise network]",
    ),
]

INSTEAD: list[click.Parameter] = [
    Option(["--compare"], metavar="COLUMN", help="Find the pairs that differ between the groups in this column."),
    Option(["--group"], metavar="NAME", help="For --compare: the group of interest.  [default: the later of two]"),
    Option(["--reference"], metavar="NAME", help="The group to compare it with.  [default: the other, or the rest]"),
    Option(["--trait"], metavar="COLUMN", help="Rank single features by their MI with this column, in place of edges."),
    Option(["--each-class"], is_flag=True, help="For --trait: rank for each class against the rest, as for markers."),
    Option(["--trait-bins"], type=int, metavar="N", help="Bins for a numeric trait.  [default: 4]"),
    Option(["--matrix"], is_flag=True, help="Write the full MI matrix in place of edges."),
    Option(
        ["--shard"],
        metavar="I/N",
        callback=converting(_shard, "a share such as 2/8, counting from 1"),
        help="Compute one of N shares, for 'mi-omics merge'.",
    ),
]

ENGINE: list[click.Parameter] = [
    Option(
        ["--backend"],
        type=Choice(["auto", "numba", "numpy", "sparse", "torch"]),
        default="auto",
        help="All give the same result.  [default: auto]",
    ),
    Option(["--device"], metavar="NAME", help="For torch: cpu, cuda or mps."),
    Option(["--scheduler"], metavar="ADDRESS", help="Score the pairs on this Dask cluster."),
]

RUNNING: list[click.Parameter] = [
    Option(["-t", "--threads", "n_jobs"], type=int, metavar="N", help="[default: all CPUs that may be used]"),
    Option(
        ["--max-memory"], metavar="SIZE", help="Such as 4GB, besides Python itself.  [default: 80% of what is free]"
    ),
    Option(["-q", "--quiet"], is_flag=True, help="Show warnings and errors only."),
    Option(["-v", "--verbose"], is_flag=True, help="Also show the plan, and where an error arose."),
]
