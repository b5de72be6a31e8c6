"""From ``condition_on`` to one stratum number per sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._engine.job import Strata
from .._utils.arrays import Array
from .._utils.messages import listing, warn
from .._utils.records import plain_values

if TYPE_CHECKING:
    import pandas as pd

    from .._utils.types import Labels

DEPTH = "depth"
_FEW_VALUES = 20  # a column of so few whole numbers holds labels, such as batch numbers


def column_names(condition_on: Labels, obs: pd.DataFrame) -> list[str] | None:
    """The columns that ``condition_on`` names, or None if it holds a label for each sample."""
    if isinstance(condition_on, str):
        return [condition_on]
    if isinstance(condition_on, list | tuple) and all(isinstance(name, str) for name in condition_on):
        known = all(name == DEPTH or name in obs.columns for name in condition_on)
        if known or len(condition_on) != len(obs):
            return list(dict.fromkeys(map(str, condition_on)))
    return None


def aligned_labels(labels: Labels, obs: pd.DataFrame) -> pd.Series:
    """One label per sample. A Series that is indexed by sample name is matched by name."""
    import pandas as pd

    if isinstance(labels, pd.Series) and not isinstance(labels.index, pd.RangeIndex):
        names = labels.index.astype(str)
        if names.is_unique and names.isin(obs.index).any():
            labels = labels.set_axis(names).reindex(obs.index)
    if np.ndim(labels) != 1 or len(labels) != len(obs):
        raise ValueError(
            f"`condition_on` must name columns of obs, or hold one label for each of the {len(obs):,} samples, "
            f"but its shape is {np.shape(labels)}."
        )
    series = pd.Series(labels).set_axis(obs.index)
    return series.astype("category") if series.dtype.kind in "iu" else series


def make_strata(condition_on: Labels, obs: pd.DataFrame, depth: Callable[[], Array], bins: int | None) -> Strata:
    """Numbered in order of first appearance."""
    import pandas as pd

    names = column_names(condition_on, obs)
    if names is None:
        columns = {"condition_on": aligned_labels(condition_on, obs)}
    else:
        columns = {name: _column(name, obs, depth) for name in names}
    for name, column in columns.items():
        if (unlabelled := column.isna().to_numpy()).any():
            raise ValueError(
                f"{unlabelled.sum():,} samples have no value for {name!r}: {listing(obs.index[unlabelled])}. "
                "Give them a label of their own, or leave them out (in an AnnData, with `mask_obs`)."
            )
    measured = [name for name, column in columns.items() if _is_measurement(name, column, bins)]
    n_bins = bins or default_bins(len(obs), len(measured))
    numbers = np.zeros(len(obs), np.int64)
    for name, column in columns.items():
        labels = _quantile_bins(column.to_numpy(float), n_bins) if name in measured else pd.factorize(column)[0]
        numbers = pd.factorize(numbers * (labels.max() + 1) + labels)[0]
    if (alone := int((np.bincount(numbers) == 1).sum())) > len(obs) / 2:
        warn(
            f"{alone:,} of {len(obs):,} samples are alone in their stratum, where they say nothing about any pair. "
            "Use fewer or coarser columns in `condition_on`."
        )
    parameters = {"condition_on": names or ["(labels)"], "condition_bins": bins, "n_strata": numbers.max() + 1}
    return Strata(numbers, plain_values(parameters))


def default_bins(n_samples: int, n_measurements: int) -> int:
    """Confounding left inside a bin must shrink faster than the tests gain power, hence the root."""
    return max(round(n_samples ** (1 / (n_measurements + 1)) / 2.6), 2)


def _column(name: str, obs: pd.DataFrame, depth: Callable[[], Array]) -> pd.Series:
    import pandas as pd

    if name == DEPTH:
        if DEPTH in obs.columns:
            warn(
                "'depth' in `condition_on` is the number of features present in each sample, not your column of "
                "that name. Rename the column to condition on it."
            )
        return pd.Series(depth())
    if name not in obs.columns:
        raise KeyError(f"`condition_on` names {name!r}, but the choices are {listing([DEPTH, *obs.columns], 30)}.")
    return obs[name]


def _is_measurement(name: str, column: pd.Series, bins: int | None) -> bool:
    if column.dtype.kind not in "iuf":
        import pandas as pd

        labels = pd.Series(column.unique()).astype(str)
        words = labels[pd.to_numeric(labels, errors="coerce").isna()]
        if len(labels) > _FEW_VALUES and 0 < len(words) < len(labels) / 2:
            warn(
                f"{name!r} holds mostly numbers, but also {listing(words, 3)}, so each value is a stratum. "
                "Correct those to get bins."
            )
        return False
    values = np.unique(column.to_numpy(float))
    return name == DEPTH or len(values) > (bins or _FEW_VALUES) or bool((values % 1).any())


def _quantile_bins(values: Array, n_bins: int) -> Array:
    """Equal values share a bin. If there are bins enough, each value has its own."""
    edges = np.unique(values)
    if len(edges) > n_bins:
        edges = np.unique(np.quantile(values, np.arange(1, n_bins) / n_bins, method="inverted_cdf"))
    return np.searchsorted(edges, values)
