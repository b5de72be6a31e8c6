"""Presets: for each kind of data, a table of ordinary options. docs/choosing.md has the reasons for each."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ._utils.checks import check_choice
from ._utils.types import Parameters

P = ParamSpec("P")
R = TypeVar("R")

PRESETS: dict[str, Parameters] = {
    "cells": {"normalize": True, "threshold": "mean", "condition_on": ["depth"], "fdr": 0.05},
    "linkage": {
        "encoding": "dosage",
        "counted_allele": "minor",
        "min_freq": 0.05,
        "max_distance": 100_000,
        "fdr": 0.05,
    },
    "pangenome": {"tree": "infer", "collapse": True, "rank_by": "pvalue", "fdr": 0.05},
    "tumours": {"min_freq": 0.03, "condition_on": ["depth"], "fdr": 0.05},
    "microbiome": {"min_freq": 0.05, "condition_on": ["depth"], "fdr": 0.05},
    "text": {
        "unit": "auto",
        "stop_words": "auto",
        "drop_boilerplate": True,
        "min_count": 5,
        "condition_on": ["depth"],
        "fdr": 0.05,
    },
}
READING = ("normalize", "threshold", "encoding", "counted_allele", "unit", "stop_words", "drop_boilerplate")
"""The options that act while an input is read."""

_GIVES_WAY_TO = {
    "tree": ("condition_on", "replicates", "compare"),
    "condition_on": ("tree",),
    "collapse": ("max_distance",),
    "max_distance": ("min_distance", "collapse"),
    "encoding": ("group_by", "tree", "compare"),
    "threshold": ("n_bins",),
    "min_freq": ("min_count",),
    "min_count": ("min_freq", "min_df"),
}
"""A preset's option is left out where the user sets one that it would clash with, or that does the same job."""


def preset_options(preset: str | None, known: Collection[str], given: Mapping[str, Any]) -> Parameters:
    """What a preset adds to the options ``given``, of those ``known`` to the function or command."""
    check_choice("preset", preset, (None, *PRESETS))
    chosen = {name for name, value in given.items() if value is not None and value is not False}
    return {
        name: value
        for name, value in PRESETS.get(preset or "", {}).items()
        if name in known and name not in given and chosen.isdisjoint(_GIVES_WAY_TO.get(name, ()))
    }


def takes_preset(function: Callable[P, R]) -> Callable[P, R]:
    """Fill in a function's arguments from its ``preset``. One that the caller passes wins, even the default."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def with_preset(*arguments: Any, **given: Any) -> R:
        return function(*arguments, **preset_options(given.get("preset"), known, given), **given)

    return with_preset  # type: ignore[return-value]


def spelled(options: Mapping[str, Any]) -> str:
    """As messages write options, for the command line to respell."""

    def text(value: object) -> str:
        if isinstance(value, list):
            return f'"{",".join(value)}"' if len(value) <= 5 else f"({len(value):,} words)"
        return f'"{value}"' if isinstance(value, str) else str(value)

    return ", ".join(f"`{name}={text(value)}`" for name, value in options.items())
