"""Feature and sample names."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array
from .messages import listing

if TYPE_CHECKING:
    import pandas as pd

    from .types import Features


def make_unique(names: Iterable[str]) -> list[str]:
    """Give repeats the suffixes ``-1``, ``-2`` and so on, as anndata does, avoiding names in use."""
    unique = list(names)
    taken = set(unique)
    if len(taken) == len(unique):
        return unique
    last_suffix: dict[str, int] = {}
    for position, name in enumerate(unique):
        if name not in last_suffix:
            last_suffix[name] = 0
            continue
        while unique[position] in taken:
            last_suffix[name] += 1
            unique[position] = f"{name}-{last_suffix[name]}"
        taken.add(unique[position])
    return unique


def positions_of(wanted: Features, table: pd.DataFrame, option: str) -> Array:
    """The ascending rows in ``table`` of features given by name, by position or as a boolean mask."""
    names = table.index
    chosen = np.asarray(list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted])
    if chosen.dtype == bool:
        if chosen.shape != (len(names),):
            raise ValueError(f"As a mask, `{option}` needs {len(names):,} values, but it has {chosen.size:,}.")
        chosen = np.flatnonzero(chosen)
    if not chosen.size:
        raise ValueError(f"`{option}` is empty. Give at least one feature, or leave it out.")
    if chosen.dtype.kind in "iu":
        if (outside := (chosen < 0) | (chosen >= len(names))).any():
            raise IndexError(f"`{option}` holds position {chosen[outside][0]}, but there are {len(names):,} features.")
        return np.unique(chosen)
    asked = chosen.astype(str).tolist()
    found = np.flatnonzero(names.isin(asked))
    known = set(names[found])
    if unknown := [name for name in asked if name not in known]:
        raise KeyError(
            f"`{option}` names features that are not in the data: {listing(unknown)}. {_hint(unknown[0], names)}"
        )
    return found


def _hint(name: str, names: pd.Index) -> str:
    from difflib import get_close_matches

    by_folded = {candidate.casefold(): candidate for candidate in names[:100_000]}
    if close := get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.8):
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"The names look like {listing(names[:3])}."
