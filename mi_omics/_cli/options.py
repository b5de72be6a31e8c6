"""The options that several commands share, each defined once. Their names are those of the Python arguments."""

import re
from collections.abc import Callable, Collection
from typing import Any

import click
from click import Choice, Option

from .._options import DEFAULT_TOP_K, MOST_SHARDS
from .._presets import PRESETS

FILE = click.Path(dir_okay=False)


class Grouped(click.Command):
    """A command that lists its options under the headings in ``sections``. Those named in ``unlisted`` only work."""

    sections: dict[str, list[click.Parameter]]
    unlisted: Collection[str] = ()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, parameters in self.sections.items():
            if rows := [
                row
                for parameter in parameters
                if isinstance(parameter, Option)
                and parameter.name not in self.unlisted
                and (row := parameter.get_help_record(ctx))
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
    if not 1 <= index <= count <= MOST_SHARDS:
        raise ValueError
    return index, count


def _bases(text: str) -> int:
    if not (match := re.fullmatch(r"([\d.e]+) *(?:([km])b?|bp)?", text.lower().replace(",", ""))):
        raise ValueError
    return round(float(match[1]) * {"k": 1e3, "m": 1e6, None: 1}[match[2]])


_BASES = converting(_bases, "a distance such as 5000, 50kb or 1Mb")

SAMPLES: list[click.Parameter] = [
    Option(
        ["--preset"],
        type=Choice(list(PRESETS)),
        metavar="NAME",
        help=f"The recommended options for {', '.join(PRESETS)}. An option that you set wins.",
    ),
    Option(
        ["--metadata"], type=FILE, help="A table of the samples, with columns for --condition-on, --compare or --trait."
    ),
    Option(["--charset"], metavar="NAME", help="The character set of files that are not Unicode, such as cp1251."),
]

PAIRS: list[click.Parameter] = [
    Option(
        ["--top-k"], type=int, metavar="K", help=f"Keep each feature's K best partners.  [default: {DEFAULT_TOP_K}]"
    ),
    Option(
        ["--all", "every_pair"],
        is_flag=True,
        help="Keep every pair that passes the other options, not only the best K.",
    ),
    Option(
        ["--rank-by"],
        type=Choice(["mi", "pvalue"]),
        default="mi",
        help="What makes a partner the best, and orders the rows. With many strata, use pvalue.  [default: mi]",
    ),
    Option(
        ["--min-mi"], type=float, metavar="BITS", help="Keep pairs with at least this much mutual information (MI)."
    ),
    Option(["--query"], multiple=True, metavar="NAME", help="Look only for the partners of this feature. Repeatable."),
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
    Option(
        ["--min-overlap"],
        type=int,
        metavar="N",
        help="Skip pairs that are both observed in fewer than N samples.  [default: 20, or half of the samples]",
    ),
    Option(
        ["--condition-on"],
        multiple=True,
        metavar="COLUMN",
        callback=comma_separated,
        help="Remove a confounder, by comparing only samples that are alike in this column. Two need no column: "
        "'depth', a sample's number of features, and 'ancestry', which is found from the data. "
        "COLUMN:labels or COLUMN:bins says how to read numbers. Repeatable.",
    ),
    Option(
        ["--condition-bins"],
        type=int,
        metavar="N",
        help="Cut a column of numbers into N bins.  [default: more for more samples]",
    ),
    Option(
        ["--replicates"],
        metavar="COLUMN",
        help="The donor, family or subject of each sample. A finding must hold across those, not only across samples.",
    ),
    Option(
        ["--drop-unlabelled"],
        is_flag=True,
        help="Leave out the samples that lack a value for --condition-on or --replicates, or a tip in --tree.",
    ),
    Option(
        ["--tree"],
        metavar="FILE|infer",
        help="For related isolates: link features that are gained and lost together on this Newick tree, or on one"
        " inferred from the data.",
    ),
    Option(
        ["--collapse/--no-collapse"], default=False, help="Make one node of features that are the same in every sample."
    ),
    Option(
        ["--fdr"],
        type=float,
        metavar="Q",
        help="Test every pair, and keep those that are significant at this false discovery rate, such as 0.05.",
    ),
    Option(
        ["--prune"], type=Choice(["aracne"]), help="Drop the weakest edge of every triangle, as it may be indirect."
    ),
    Option(
        ["--prune-tolerance"],
        type=float,
        default=0.0,
        metavar="X",
        help="With --prune: keep an edge that is nearly as strong as the second weakest; 0.1 means within 10%.",
    ),
    Option(["--clr"], is_flag=True, help="Add the CLR score, which discounts features that are linked to everything."),
]

OUTPUT: list[click.Parameter] = [
    Option(
        ["-o", "--output"],
        type=click.Path(dir_okay=False, allow_dash=True),
        default="-",
        help="The edges: .tsv, .csv (either .gz), .parquet, .graphml or .h5ad. Or a report: .html.  [default: TSV "
        "on standard output]",
    ),
    Option(["--report"], type=FILE, help="Also write a report to explore in a browser: .html."),
    Option(["--nodes"], type=FILE, help="Also write the table of features."),
    Option(["--save-tree"], type=FILE, help="Also write the tree that was used, as Newick."),
    Option(["--save-strata"], type=FILE, help="Also write the group in which --condition-on put each sample."),
    Option(
        ["--modules"],
        is_flag=True,
        help="Find modules, groups of features that occur together, and add them to every output.",
    ),
    Option(["--resolution"], type=float, metavar="X", help="Higher gives smaller modules.  [default: 1]"),
    Option(
        ["--module-fdr"],
        type=float,
        metavar="Q",
        help="Find modules from the edges with a q-value of at most Q; 1 uses all.  [default: 0.05]",
    ),
    Option(["--plot"], type=FILE, help="Also draw a picture: .png, .pdf or .svg."),
    Option(
        ["--plot-kind"],
        type=Choice(["network", "heatmap", "presence", "linkage", "decay"]),
        metavar="KIND",
        help="network, heatmap, presence (an oncoplot), or for variants linkage or decay.  [default: to"
        " suit the result]",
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
        callback=converting(_shard, "a share such as 2/8, counting from 1, of at most a million"),
        help="Compute one of N shares, for 'mi-omics merge'.",
    ),
]

ENGINE: list[click.Parameter] = [
    Option(
        ["--backend"],
        type=Choice(["auto", "numba", "numpy", "sparse", "torch"]),
        default="auto",
        help="What does the counting. All give the same result.  [default: auto]",
    ),
    Option(["--device"], metavar="NAME", help="For torch: cpu, cuda or mps."),
    Option(["--scheduler"], metavar="ADDRESS", help="Score the pairs on this Dask cluster."),
]

RUNNING: list[click.Parameter] = [
    Option(["-t", "--threads", "n_jobs"], type=int, metavar="N", help="How many CPUs to use.  [default: all]"),
    Option(
        ["--max-memory"],
        metavar="SIZE",
        help="The most memory to take, such as 4GB, besides Python itself.  [default: 80% of what is free]",
    ),
    Option(["-q", "--quiet"], is_flag=True, help="Show warnings and errors only."),
    Option(["-v", "--verbose"], is_flag=True, help="Also show the plan, and where an error arose."),
]
