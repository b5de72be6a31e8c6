"""From a value for each sample to classes: those of a trait, the two groups of a comparison, or replicates."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._matrix.bits import Bits
from .._utils import resources
from .._utils.arrays import Array
from .._utils.checks import check_whole
from .._utils.messages import listing, note
from .._utils.names import composed
from .._utils.threads import spans
from .strata import (
    BINS,
    FEW_VALUES,
    LABELS,
    aligned_labels,
    is_whole,
    label_numbers,
    quantile_bins,
    require_labels,
    split_reading,
)

if TYPE_CHECKING:
    from .._utils.types import Labels

REST = "rest"
MOST_CLASSES = 10_000
_NO_VALUE = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan")
_DEFAULT_BINS = 4
_COUNTS_AT_ONCE = 1 << 21


class Classes(NamedTuple):
    """The classes into which samples fall."""

    name: str
    codes: Array
    """Each sample's place in ``labels``, or -1 if it has no value."""
    labels: list[str]
    are_bins: bool = False


def read_trait(trait: Labels, obs: pd.DataFrame, bins: int | None) -> Classes:
    """Text, categories and a few whole numbers are classes. Other numbers are cut into quantile bins."""
    check_whole("trait_bins", bins, least=2)
    name, column, reading = _column(trait, obs, "trait")
    if bins and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iu":
        column = column.astype(float)
    if column.dtype.kind not in "iuf" and (reading == BINS or bins):
        raise ValueError(f"{name!r} holds text or categories, which have no bins. Make it a column of numbers.")
    if reading == LABELS:
        classes = _labelled(name, column)
    elif column.dtype.kind in "iuf" and (reading or bins or column.nunique() > FEW_VALUES):
        classes = _binned(name, column, bins or _DEFAULT_BINS)
    else:
        classes = read_classes(name, column)
    if len(classes.labels) < 2:
        raise ValueError(f"The trait {name!r} does not vary: its values are {listing(classes.labels)}. Choose another.")
    if len(classes.labels) > max(column.count() / 2, 2):
        raise ValueError(
            f"The trait {name!r} has {len(classes.labels):,} values for {column.count():,} samples, so it names "
            "samples rather than classes. Choose another, or if it is a measurement, give it as floats."
        )
    if len(classes.labels) > MOST_CLASSES:
        raise ValueError(
            f"The trait {name!r} has {len(classes.labels):,} classes, but the limit is {MOST_CLASSES:,}. Merge some."
        )
    kind = "bins" if classes.are_bins else "classes"
    note("The trait %r has %d %s: %s.", name, len(classes.labels), kind, listing(classes.labels, 15))
    return classes


def read_classes(name: str, column: pd.Series) -> Classes:
    """Bins of numbers with fractions, and otherwise labels."""
    is_measured = column.dtype.kind == "f" and column.nunique() > 2 and not is_whole(column.dropna())
    return _binned(name, column, _DEFAULT_BINS) if is_measured else _labelled(name, column)


def read_groups(groups: Labels, obs: pd.DataFrame, group: object, reference: object) -> Classes:
    """The reference as class 0 and the group as class 1. Samples in neither have none."""
    name, column, _ = _column(groups, obs, "groups")
    _, codes, labels, _ = _labelled(name, column)
    if len(labels) < 2:
        raise ValueError(f"A comparison needs two groups, but {name!r} has {listing(labels)}.")
    sides = [None if side is None else _spelled(side) for side in (reference, group)]
    if unknown := [side for side in sides if side not in (None, REST, *labels)]:
        raise ValueError(f"{name!r} has no group {unknown[0]!r}. Choose from {listing(labels, 20)}, or {REST!r}.")
    named = [side for side in sides if side in labels]
    if len(labels) == 2:
        others = iter(label for label in labels if label not in named)
        sides = [side if side in named else next(others) for side in sides]
    elif not named:
        raise ValueError(
            f"{name!r} has {len(labels):,} groups: {listing(labels)}. Name two as `group` and `reference`, "
            "or one as `group` to compare it with the rest."
        )
    if sides[0] == sides[1]:
        raise ValueError(f"`group` and `reference` are both {sides[0]!r}. Name two different groups.")
    side_of = np.full(len(labels) + 1, -1)
    for k, side in enumerate(sides):
        side_of[:-1][np.isin(labels, [side]) if side in labels else ~np.isin(labels, named)] = k
    return Classes(name, side_of[codes], [side or REST for side in sides])


def read_replicates(replicates: Labels, obs: pd.DataFrame) -> Classes:
    """Whatever the column holds are labels, also numbers and ``NA``."""
    is_named = isinstance(replicates, str) and replicates in obs.columns
    name, column = (str(replicates), obs[replicates]) if is_named else _column(replicates, obs, "replicates")[:2]
    require_labels(name, column, obs)
    return _labelled(name, column)


def class_information(bits: Bits, codes: Array, strata: Array | None) -> Array:
    """Each feature's MI with any number of classes, within strata, over the samples in which it is observed."""
    n_classes = int(codes.max()) + 1
    cells, cell = np.unique(codes if strata is None else strata * n_classes + codes, return_inverse=True)
    sizes, starts = np.bincount(cell), np.flatnonzero(np.diff(cells // n_classes, prepend=-1))
    ordered = bits.take_samples(np.argsort(cell, kind="stable"))
    terms = np.arange(bits.n_samples + 1.0)
    terms[1:] *= np.log2(terms[1:])

    def spread(by_state: Array) -> Array:
        """The samples times their entropy within groups, from ``[state, group, feature]``."""
        return terms[by_state.sum(axis=0)].sum(axis=0) - terms[by_state].sum(axis=(0, 1))

    information = np.empty(bits.n_features)
    for span in spans(0, bits.n_features, min(_COUNTS_AT_ONCE, resources.current().memory // 200) // len(cells)):
        some = ordered if span == slice(0, bits.n_features) else ordered.take_features(np.r_[span])
        counts = some.counts(np.cumsum([0, *sizes])).astype(np.intp)
        by_state = np.concatenate([[sizes[:, None] - counts.sum(axis=0)], counts[: bits.n_states - 1]])
        shared = spread(np.add.reduceat(by_state, starts, axis=1)) - spread(by_state)
        information[span] = shared / np.maximum(by_state.sum(axis=(0, 1)), 1)
    return np.where(information > 1e-13, information, 0.0)


def _column(given: Labels, obs: pd.DataFrame, option: str) -> tuple[str, pd.Series, str | None]:
    if not isinstance(given, str):
        return str(getattr(given, "name", None) or option), aligned_labels(given, obs, option), None
    name, reading = split_reading(given, obs.columns)
    if name not in obs.columns:
        raise KeyError(f"There is no column {name!r} of the samples; there are {listing(obs.columns, 30)}.")
    column = obs[name]
    if reading != LABELS and (unknown := column.isin(_NO_VALUE)).any():
        spelled = listing(column[unknown].unique())
        note("In %r, %s was taken for no value. If it is a class, write '%s:labels'.", name, spelled, name)
        column = column.mask(unknown)
    return name, column, reading


def _labelled(name: str, column: pd.Series) -> Classes:
    """In the order of their categories, or else sorted."""
    known = np.flatnonzero(column.notna())
    ranks = pd.Categorical(column.iloc[known]).codes
    known = known[np.argsort(ranks, kind="stable")]
    codes = np.full(len(column), -1)
    codes[known], labels = label_numbers(name, column.iloc[known])
    return Classes(name, codes, [_spelled(label) for label in labels])


def _spelled(label: object) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else composed(str(label))


def _binned(name: str, column: pd.Series, n_bins: int) -> Classes:
    known = column.notna().to_numpy()
    values, codes = column[known].to_numpy(float), np.full(len(column), -1)
    codes[known] = np.unique(quantile_bins(values, n_bins), return_inverse=True)[1]
    if codes.max() == 0:  # most samples have the highest value
        codes[known] = values == values.max()
    ordered, ends = np.sort(values), np.cumsum([0, *np.bincount(codes[known])])
    return Classes(name, codes, [f"{ordered[a]:.6g} to {ordered[b - 1]:.6g}" for a, b in pairwise(ends)], are_bins=True)
