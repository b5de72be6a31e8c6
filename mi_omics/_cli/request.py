"""From a command's flags to typed options. Importing this loads no library but click."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from .._options import DEFAULT_FDR, DEFAULT_TOP_K, Options, gathered
from .._presets import preset_options
from .inputs import KINDS
from .options import OUTPUT, PAIRS

Flags = Mapping[str, Any]
"""The values of a command's parameters, as click gives them."""

_EXTRA_OUTPUTS = {str(option.name) for option in OUTPUT} - {"output"}
_EDGES_ONLY = {str(option.name) for option in PAIRS} - {"condition_on", "condition_bins", "drop_unlabelled"}
_NOT_FOR_TRAITS = (_EDGES_ONLY | _EXTRA_OUTPUTS | {"compare", "shard", "scheduler"}) - {
    *("tree", "collapse", "fdr", "sign", "rank_by", "replicates", "plot", "report")
}
_NEEDS = {
    "save_tree": "tree",
    "save_strata": "condition_on",
    "group": "compare",
    "reference": "compare",
    "each_class": "trait",
    "trait_bins": "trait",
}
_LEFT_TO_READER = {"min_count": None, "min_freq": None}
_OTHER_INPUTS = ("samples", "group_by", "genes", "vocabulary", "stop_words")


@dataclass(frozen=True)
class Input:
    """What to read, and how."""

    kind: str
    """The name of the command."""
    options: Flags
    """Those of that kind of input, with its paths as ``inputs``."""
    metadata: str | None
    charset: str | None
    preset: str | None

    @classmethod
    def of(cls, kind: str, flags: Flags) -> "Input":
        names = [str(parameter.name) for parameter in KINDS[kind].params]
        return cls(kind, {name: flags[name] for name in names}, flags["metadata"], flags["charset"], flags["preset"])

    @property
    def paths(self) -> tuple[str, ...]:
        return self.options["inputs"]

    def files(self) -> list[str]:
        """All that may name a file which is read."""
        others = [self.metadata, *map(self.options.get, _OTHER_INPUTS)]
        return [*self.paths, *self.options.get("panels", ()), *(path for path in others if isinstance(path, str))]


@dataclass(frozen=True)
class Task:
    """What to make of the matrix, if not a plain network, and where."""

    compare: str | None = None
    group: str | None = None
    reference: str | None = None
    trait: str | None = None
    each_class: bool = False
    trait_bins: int | None = None
    matrix: bool = False
    shard: tuple[int, int] | None = None
    drop_unlabelled: bool = False
    scheduler: str | None = None


def with_preset(flags: Flags) -> Flags:
    source = click.get_current_context().get_parameter_source
    typed = {name: value for name, value in flags.items() if source(name) == ParameterSource.COMMANDLINE}
    return {**flags, **preset_options(flags["preset"], flags, typed)}


def options_of(flags: Flags) -> Options:
    """With the defaults of the function that the command stands for."""
    top_k, fdr = flags["top_k"], flags["fdr"]
    if top_k is None and not (flags["every_pair"] or flags["matrix"] or flags["trait"]):
        top_k = DEFAULT_TOP_K
    if fdr is None and flags["compare"]:
        fdr = DEFAULT_FDR
    return gathered(Options, flags, top_k=top_k, fdr=fdr, query=flags["query"] or None, **_LEFT_TO_READER)


def refuse_combinations(flags: Flags) -> None:
    clashes = (
        ("every_pair", {"top_k"}, "--all keeps every pair"),
        (
            "matrix",
            _EDGES_ONLY | _EXTRA_OUTPUTS | {"shard", "compare", "trait", "preset"},
            "--matrix writes every pair and no edges",
        ),
        ("trait", _NOT_FOR_TRAITS, "--trait ranks single features, not pairs"),
        ("compare", {"sign", "tree", "prune", "prune_tolerance", "clr"}, "--compare tests differences between groups"),
        ("shard", _EXTRA_OUTPUTS, "A shard is a partial result, which 'mi-omics merge' finishes"),
    )
    for name, others, reason in clashes:
        if flags[name] and (given := typed_flags(others)):
            raise click.UsageError(f"{reason}, so {given} cannot apply. Leave one of them out.")
    if flags["drop_unlabelled"] and not (flags["condition_on"] or flags["replicates"] or flags["tree"]):
        raise click.UsageError("--drop-unlabelled has no effect without --condition-on, --replicates or --tree.")
    for name, needed in _NEEDS.items():
        if flags[name] and not flags[needed]:
            raise ValueError(f"`{name}` has no effect without `{needed}`.")


def typed_flags(names: set[str]) -> str:
    """Those of the named options that the user gave."""
    context = click.get_current_context()
    given = [
        p for p in context.command.params if context.get_parameter_source(str(p.name)) == ParameterSource.COMMANDLINE
    ]
    return ", ".join(parameter.opts[-1] for parameter in given if parameter.name in names)
