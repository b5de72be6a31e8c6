"""Rules that turn values into states."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._utils.arrays import Array

Features = Callable[[], Array | slice]
"""Gives the feature of each value. It is a function because few rules need it, and it costs memory."""


class Encoder(Protocol):
    """A rule that turns values into states."""

    n_states: int

    def __call__(self, values: Array, features: Features) -> list[Array]:
        """A boolean array like ``values`` for each state above 0. NaN is in none."""


class ZeroOrOne:
    """The encoder of values that are states already. It refuses any but 0, 1 and NaN."""

    n_states = 2

    def __call__(self, values: Array, features: Features) -> list[Array]:
        if values.dtype == bool:
            return [values]
        present = values == 1
        if not present.all() and np.count_nonzero(values != 0) > np.count_nonzero(present):
            others = values[~present & (values != 0) & ~np.isnan(values)]
            if others.size:
                raise ValueError(
                    f"The matrix is not binary: it holds the value {others[0]}, and only 0, 1, booleans and "
                    "NaN (missing) are allowed. Pass X > 0 for presence, or set `categorical=True` if the "
                    "values are a few distinct states."
                )
        return [present]


class Thresholds:
    """The encoder whose state is the number of ascending thresholds exceeded, each a number or one per feature."""

    def __init__(self, thresholds: Sequence[float | Array]) -> None:
        self.thresholds = thresholds
        self.n_states = len(thresholds) + 1

    def __call__(self, values: Array, features: Features) -> list[Array]:
        above = [values > (t[features()] if isinstance(t, np.ndarray) else t) for t in self.thresholds]
        for lower, higher in zip(above, above[1:], strict=False):  # noqa: RUF007
            lower &= ~higher
        return above
