"""From ``condition_on`` to one stratum number per sample."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._matrix.bits import Bits
from .._utils.arrays import Array
from .._utils.messages import either, listing, note, warn
from .._utils.names import composed, warn_of_twins
from .._utils.types import Parameters, plain_values
from .depth import Depth, least_odds, measure_depth

if TYPE_CHECKING:
    import pandas as pd

    from .._utils.types import Labels

DEPTH, ANCESTRY = "depth", "ancestry"
LABELS, BINS = "labels", "bins"
FEW_VALUES = 20  # a column of so few whole numbers holds labels, however few its samples
MOST_STRATA = 1_000_000
_SMALLEST_USEFUL = 5


class Relaxation(NamedTuple):
    """Among a few features, depth hides co-occurrence too, which is therefore tested against odds ratios below 1."""

    odds: Array
    """For each stratum."""
    features: Array
    """Whether each may be so tested. A pair is if both may."""


class Strata(NamedTuple):
    """The groups of samples within which pairs are counted."""

    numbers: Array
    """Each sample's stratum, from 0 and without gaps."""
    parameters: Parameters
    """How they were made, to be stored with the result."""
    least_odds: Array | None = None
    """For each stratum, the odds ratio below 1 that the conditioning itself may give independent features."""
    n_reference: int | None = None
    """In a comparison, how many of the first strata make up the reference group."""
    relaxed: Relaxation | None = None


def sorted_by_stratum(bits: Bits, numbers: Array | None) -> tuple[Bits, Array]:
    """The samples in the order of their strata, and where each stratum starts and the last one ends."""
    if numbers is None:
        return bits, np.array([0, bits.n_samples])
    return bits.take_samples(np.argsort(numbers, kind="stable")), np.cumsum([0, *np.bincount(numbers).tolist()])


def column_names(condition_on: Labels, obs: pd.DataFrame) -> list[str] | None:
    """The columns that ``condition_on`` names, or None if it holds a label for each sample."""
    if isinstance(condition_on, str):
        return [condition_on]
    if isinstance(condition_on, list | tuple) and all(isinstance(name, str) for name in condition_on):
        names = list(dict.fromkeys(map(str, condition_on)))
        choices = {DEPTH, ANCESTRY, *obs.columns}
        if len(condition_on) != len(obs) or all(split_reading(name, choices)[0] in choices for name in names):
            return names
    return None


def split_reading(name: str, columns: Collection[str]) -> tuple[str, str | None]:
    """``"ST:labels"`` and ``"age:bins"`` name a column, and force how it is read."""
    column, _, reading = name.rpartition(":")
    return (column, reading) if column and reading in (LABELS, BINS) and name not in columns else (name, None)


def aligned_labels(labels: Labels, obs: pd.DataFrame, option: str = "condition_on") -> pd.Series:
    """One label per sample. A Series that is indexed by sample name is matched by name."""
    import pandas as pd

    if isinstance(labels, pd.Series) and not isinstance(labels.index, pd.RangeIndex):
        names = labels.index.astype(str)
        if names.is_unique and names.isin(obs.index).any():
            labels = labels.set_axis(names).reindex(obs.index)
    if np.ndim(labels) != 1 or len(labels) != len(obs):
        raise ValueError(
            f"`{option}` must name a column of obs, or hold one label for each of the {len(obs):,} samples, "
            f"but its shape is {np.shape(labels)}."
        )
    series = pd.Series(labels).set_axis(obs.index)
    return series.astype("category") if series.dtype.kind in "iu" else series


def uses_depth(condition_on: Labels | None, obs: pd.DataFrame) -> bool:
    names = None if condition_on is None else column_names(condition_on, obs)
    return any(split_reading(name, obs.columns)[0] == DEPTH for name in names or ())


def make_strata(condition_on: Labels, obs: pd.DataFrame, whole: Bits, bins: int | None, counted: Bits) -> Strata:
    """Numbered in order of first appearance. Ancestry comes from the ``whole``, and depth from the ``counted``."""
    import pandas as pd

    depth = measure_depth(counted) if uses_depth(condition_on, obs) else None
    names = column_names(condition_on, obs)
    if names is None:
        forced, columns = {}, {"condition_on": aligned_labels(condition_on, obs)}
    else:
        forced = dict(split_reading(name, obs.columns) for name in names)
        columns = {name: _column(name, obs, depth) for name in forced if name != ANCESTRY or name in obs.columns}
    for name, column in columns.items():
        require_labels(name, column, obs)
    finds_ancestry = ANCESTRY in forced and ANCESTRY not in columns
    measured = _measurements(columns, forced, None if finds_ancestry else bins)
    n_bins = bins or default_bins(len(obs), len(measured) + finds_ancestry)
    if finds_ancestry:
        from .lineage.ancestry import ancestry_strata

        columns[ANCESTRY] = pd.Series(ancestry_strata(whole, n_bins))
    numbers, uses = np.zeros(len(obs), np.int64), []
    for name, column in columns.items():
        if name not in measured:
            labels, use = label_numbers(name, column)[0], LABELS
        elif name == DEPTH and depth is not None:  # it keeps the bins that it would have alone
            labels, use = depth_bins(depth, bins), BINS
        else:
            labels, use = quantile_bins(column.to_numpy(float), n_bins), BINS
        numbers = pd.factorize(numbers * (labels.max() + 1) + labels)[0]
        uses.append(f"{name} as {len(np.unique(labels)):,} {use}")
        if name == DEPTH and depth is not None and (n_panels := len(np.unique(depth.panels))) > 1:
            uses[-1] += f" in {n_panels} groups by what is missing"
    if numbers.max() >= MOST_STRATA:
        raise ValueError(
            f"`condition_on` makes {numbers.max() + 1:,} strata, but the limit is {MOST_STRATA:,}. Use coarser columns."
        )
    if (alone := int((np.bincount(numbers) == 1).sum())) > len(obs) / 2:
        warn(
            f"{alone:,} of {len(obs):,} samples are alone in their stratum, where they say nothing about any pair. "
            "Use fewer or coarser columns in `condition_on`."
        )
    sizes = np.bincount(numbers)
    note("Made %s, from %s.", f"{len(sizes):,} strata" if len(sizes) > 1 else "one stratum", " and ".join(uses))
    for name, column in columns.items():
        if name in (DEPTH, ANCESTRY) or forced.get(name) or column.dtype.kind not in "iuf" or not is_whole(column):
            continue
        if name in measured and not bins:
            note("Few samples share a value of %r. If its numbers are names, condition on '%s:labels'.", name, name)
        elif name not in measured and np.median(sizes[numbers]) < 2 * _SMALLEST_USEFUL:
            note("Small strata cost power and time. If %r is a measurement, condition on '%s:bins'.", name, name)
    parameters = {
        "condition_on": names or ["(labels)"],
        "condition_bins": bins,
        "n_strata": numbers.max() + 1,
        "strata_from": uses,
        "ancestry": columns[ANCESTRY].to_numpy() if finds_ancestry else None,
    }
    return Strata(numbers, plain_values(parameters), None if depth is None else least_odds(counted, numbers))


def require_labels(name: str, column: pd.Series, obs: pd.DataFrame) -> None:
    if (unlabelled := column.isna().to_numpy()).any():
        raise ValueError(
            f"{unlabelled.sum():,} samples have no value for {name!r}: {listing(obs.index[unlabelled])}. "
            "Give them a label of their own, or leave them out"
            + either(python=" (in an AnnData, with `mask_obs`).", shell=" with `drop_unlabelled`.")
        )


def depth_bins(depth: Depth, n_bins: int | None = None) -> Array:
    """Quantile bins within each panel, from 0 and without gaps."""
    n_bins, labels = n_bins or default_bins(len(depth.values), 1), np.zeros(len(depth.values), np.int64)
    for panel in np.unique(depth.panels):
        own = depth.panels == panel
        labels[own] = panel * (n_bins + 1) + quantile_bins(depth.values[own], n_bins)
    return np.unique(labels, return_inverse=True)[1]


def _measurements(columns: dict[str, pd.Series], forced: dict[str, str | None], bins: int | None) -> list[str]:
    """The columns to cut into bins.

    Whole numbers may be names, which bins would pool, so they are labels unless that leaves strata too small. If
    ``bins`` is given and no other column takes it, it is meant for them.
    """
    import pandas as pd

    measured: list[str] = []
    undecided: list[str] = []
    for name, column in columns.items():
        if forced.get(name) == LABELS:
            continue
        if column.dtype.kind in "iuf":
            is_measured = forced.get(name) or name == DEPTH or not is_whole(column)
            (measured if is_measured else undecided).append(name)
        elif forced.get(name):
            raise ValueError(f"{name!r} holds text or categories, which have no bins. Make it a column of numbers.")
        else:
            _warn_of_stray_words(name, column)
    if bins and not measured:
        return [name for name in undecided if columns[name].nunique() > bins]
    labels = np.zeros(1, np.int64)
    for name in sorted(undecided, key=lambda name: columns[name].nunique()):
        own = pd.factorize(columns[name])[0]
        finer = pd.factorize(labels * (own.max() + 1) + own)[0]
        if own.max() < FEW_VALUES or np.median(np.bincount(finer)[finer]) >= _SMALLEST_USEFUL:
            labels = finer
        else:
            measured.append(name)
    return measured


def is_whole(column: pd.Series) -> bool:
    values = column.to_numpy(float)
    return bool((values == np.floor(values)).all())


def label_numbers(name: str, column: pd.Series) -> tuple[Array, list[object]]:
    """Each sample's number in the distinct labels. Those that differ only in their Unicode form are one."""
    import pandas as pd

    numbers, distinct = pd.factorize(column)
    spellings = [composed(label) if isinstance(label, str) else label for label in distinct]
    merged, distinct = pd.factorize(pd.Series(spellings, dtype=object))
    warn_of_twins((label for label in distinct if isinstance(label, str)), f"labels of {name!r}")
    return merged[numbers], list(distinct)


def default_bins(n_samples: int, n_measurements: int) -> int:
    """Confounding left inside a bin must shrink faster than the tests gain power, hence the root."""
    return max(round(n_samples ** (1 / (n_measurements + 1)) / 2.6), 2)


def _column(name: str, obs: pd.DataFrame, depth: Depth | None) -> pd.Series:
    import pandas as pd

    if name == DEPTH and depth is not None:
        if DEPTH in obs.columns:
            warn(
                "'depth' in `condition_on` is the number of features present in each sample, not your column of "
                "that name. Rename the column to condition on it."
            )
        return pd.Series(depth.values)
    if name not in obs.columns:
        choices = dict.fromkeys([DEPTH, *obs.columns, ANCESTRY])
        raise KeyError(f"`condition_on` names {name!r}, but the choices are {listing(choices, 30)}.")
    return obs[name]


def _warn_of_stray_words(name: str, column: pd.Series) -> None:
    import pandas as pd

    labels = pd.Series(column.unique()).astype(str)
    words = labels[pd.to_numeric(labels, errors="coerce").isna()]
    if len(labels) > FEW_VALUES and 0 < len(words) < len(labels) / 2:
        warn(
            f"{name!r} holds mostly numbers, but also {listing(words, 3)}, so each value is a stratum. "
            "Correct those to get bins."
        )


def quantile_bins(values: Array, n_bins: int) -> Array:
    """Equal values share a bin. If there are bins enough, each value has its own."""
    edges = np.unique(values)
    if len(edges) > n_bins:
        edges = np.unique(np.quantile(values, np.arange(1, n_bins) / n_bins, method="inverted_cdf"))
    return np.searchsorted(edges, values)
