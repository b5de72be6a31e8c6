"""Which pairs of variants are at a wanted distance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# Chromosomes lie this far apart on one axis, so that no window spans two.
_CHROMOSOME_SPAN = 1 << 40
_LONGEST_DISTANCE = _CHROMOSOME_SPAN // 2
_ANY_DISTANCE = 1 << 62


def are_variants(var: pd.DataFrame) -> bool:
    return {"chrom", "pos", "alt"} <= set(var.columns)


def places(var: pd.DataFrame) -> Array:
    """Each feature's coordinate on an axis that strings the chromosomes together."""
    import pandas as pd

    if not {"chrom", "pos"} <= set(var.columns):
        raise ValueError("Distances need variants, or features with the columns 'chrom' and 'pos' in var.")
    chromosome = pd.factorize(var["chrom"])[0]
    position = pd.to_numeric(var["pos"], errors="coerce").to_numpy(float, na_value=np.nan)
    if (unplaced := (chromosome < 0) | ~((position >= 0) & (position < _LONGEST_DISTANCE))).any():
        raise ValueError(f"Feature {var.index[unplaced][0]!r} lacks a valid 'chrom' or 'pos' in var.")
    return chromosome.astype(np.int64) * _CHROMOSOME_SPAN + position.astype(np.int64)


def distances(a: Array, b: Array) -> Array:
    """Bases between places; NaN across chromosomes."""
    gaps = np.abs(a - b)
    return np.where(gaps <= _LONGEST_DISTANCE, gaps, np.nan)


@dataclass(frozen=True)
class Window:
    """The pairs from ``nearest`` to ``farthest`` bases apart. Other chromosomes are farther than any maximum."""

    places: Array
    nearest: int
    farthest: int

    @classmethod
    def between(cls, places: Array, min_distance: int, max_distance: int | None) -> Window:
        farthest = _ANY_DISTANCE if max_distance is None else min(max_distance, _LONGEST_DISTANCE)
        return cls(places, min(min_distance, _LONGEST_DISTANCE), farthest)

    @property
    def is_bounded(self) -> bool:
        return self.farthest < _ANY_DISTANCE

    def count_pairs(self, features: Array) -> int:
        ordered = np.sort(self.places[features])

        def within(distance: int) -> int:
            reach = np.searchsorted(ordered, ordered + distance, side="right")
            return int((reach - np.arange(1, len(ordered) + 1)).clip(0).sum())

        return within(self.farthest) - within(self.nearest - 1)
