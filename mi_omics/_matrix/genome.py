"""What names a chromosome, which positions are known, and which pairs of variants are at a wanted distance."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# Chromosomes lie this far apart on one axis, so that no window spans two.
_CHROMOSOME_SPAN = 1 << 36
_LONGEST_DISTANCE = _CHROMOSOME_SPAN // 2
_ANY_DISTANCE = 1 << 62

CIRCUMFERENCE = "circumference"
"""The column of ``var`` with the length of a feature's chromosome, if that is circular."""
ROW_NUMBERS = "variant"
"""The chromosome of variants that have only their row number, from 0, for a position."""
_SYNONYMS = {"X": "X", "Y": "Y", "XY": "XY", "M": "MT", "MT": "MT", "PAR1": "X", "PAR2": "X"}
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}


def bare(name: str) -> str:
    """Without the prefix of ``chr1``. A bacterium's ``chr`` or ``chromosome`` has none."""
    return re.sub(r"(?i)^chr(?!om|$)", "", name)


@dataclass(frozen=True)
class Naming:
    """Gives all names of one chromosome one key: ``chr1`` and ``1``, ``M`` and ``MT``, and PLINK's ``23`` and ``X``."""

    human_codes: bool = True

    @classmethod
    def among(cls, names: Iterable[str]) -> Naming:
        """In cattle or sheep, 23 is an autosome. Such a genome counts beyond 26, or has X beside 23, 24 and 25."""
        keys = set(map(cls(human_codes=False).key, names))
        return cls(not ("27" in keys or {"23", "24", "25", "X"} <= keys))

    def key(self, name: str) -> str:
        name = bare(name)
        return _SYNONYMS.get(name.upper(), _HUMAN_CODES.get(name, name) if self.human_codes else name)


def chromosomes(var: pd.DataFrame, naming: Naming | None = None) -> pd.Categorical:
    """The key of each feature's chromosome, or NaN where its place is unknown. Variants count from 1."""
    import pandas as pd

    var = _located(var)
    codes, found = pd.factorize(var["chrom"])
    names = [str(name) for name in found]
    naming = naming or Naming.among(names)
    keys, distinct = pd.factorize(np.array([*(naming.key(name) or None for name in names), None], object))
    first = np.array([are_variants(var) and name != ROW_NUMBERS for name in [*names, ""]], int)
    return pd.Categorical.from_codes(np.where(_positions(var) >= first[codes], keys[codes], -1), distinct)


def _located(var: pd.DataFrame) -> pd.DataFrame:
    """With ``chrom`` and ``pos``. A peak, named as ``chr1:100-600`` or ``chr1_100_600``, lies at its middle."""
    if {"chrom", "pos"} <= set(var.columns):
        return var
    peaks = var.index.to_series().str.extract(r"^(.+)[:_-](\d{1,10})[_-](\d{1,10})$")
    if 2 * peaks[0].count() <= len(var):
        raise ValueError(
            "Distances need variants, peaks named as chr1:100-600, or the columns 'chrom' and 'pos' in var."
        )
    return var.assign(chrom=peaks[0].to_numpy(), pos=peaks[[1, 2]].astype(float).mean(axis=1).to_numpy() // 1)


def _positions(var: pd.DataFrame) -> Array:
    import pandas as pd

    return pd.to_numeric(var["pos"], errors="coerce").to_numpy(float, na_value=np.nan)


def are_variants(var: pd.DataFrame) -> bool:
    return {"chrom", "pos", "alt"} <= set(var.columns)


def places(var: pd.DataFrame) -> Array:
    """Each feature's coordinate on an axis that strings the chromosomes together.

    A feature whose place is unknown is near no other, as if it had a chromosome to itself.
    """
    var = _located(var)
    chromosome, position = chromosomes(var).codes.astype(np.int64), _positions(var)
    if (invalid := (position >= _LONGEST_DISTANCE) | (np.isnan(position) & var["pos"].notna().to_numpy())).any():
        raise ValueError(f"Feature {var.index[invalid][0]!r} lacks a valid 'chrom' or 'pos' in var.")
    unknown = chromosome < 0
    chromosome[unknown] = chromosome.max(initial=-1) + 1 + np.arange(unknown.sum())
    return chromosome * _CHROMOSOME_SPAN + np.where(unknown, 0, position).astype(np.int64)


def places_twice_around(var: pd.DataFrame, owners: Array) -> tuple[Array, Array]:
    """The features' places and their owners. On a circle each comes again one turn later, so the least gap is right."""
    if CIRCUMFERENCE not in var:
        return places(var), owners
    return np.r_[places(var), places(var) + var[CIRCUMFERENCE].to_numpy(np.int64)], np.tile(owners, 2)


def distances(gaps: Array) -> Array:
    """Bases, from the gaps between places; NaN across chromosomes, and where one is unknown."""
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

    def folded(self, circumferences: Array) -> Window:
        """A window that holds this one's pairs on circles, and others: folding a circle flat moves nothing apart."""
        position = self.places % _CHROMOSOME_SPAN
        return Window(
            self.places - position + np.minimum(position, np.abs(circumferences - position)), 0, self.farthest
        )

    @property
    def is_bounded(self) -> bool:
        return self.farthest < _ANY_DISTANCE

    def count_pairs(self, features: Array) -> int:
        ordered = np.sort(self.places[features])

        def within(distance: int) -> int:
            reach = np.searchsorted(ordered, ordered + distance, side="right")
            return int((reach - np.arange(1, len(ordered) + 1)).clip(0).sum())

        return within(self.farthest) - within(self.nearest - 1)
