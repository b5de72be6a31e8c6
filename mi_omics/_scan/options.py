"""The engine's options, checked once. Importing this loads no library."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

from .._utils.checks import check_choice, check_number, check_whole
from .._utils.types import BackendName, RankBy, Sign

if TYPE_CHECKING:
    from distributed import Client

    from .._utils.types import Features

SIGNS = {None: 0, "positive": 1, "negative": -1}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The options that say which pairs to keep."""

    top_k: int | None = None
    min_mi: float | None = None
    query: Features | None = None
    sign: Sign | None = None
    min_distance: int | None = None
    max_distance: int | None = None
    min_overlap: int | None = None
    rank_by: RankBy = "mi"

    def __post_init__(self) -> None:
        check_whole("top_k", self.top_k, least=1)
        for name in ("min_distance", "max_distance", "min_overlap"):
            check_whole(name, getattr(self, name), least=0)
        check_number("min_mi", self.min_mi, 0, 64)
        check_choice("sign", self.sign, SIGNS)
        check_choice("rank_by", self.rank_by, get_args(RankBy))
        if self.max_distance is not None and (self.min_distance or 0) > self.max_distance:
            raise ValueError("`min_distance` is above `max_distance`, so no pair is left. Swap them.")

    @property
    def is_sparse(self) -> bool:
        chosen = self.top_k, self.min_mi, self.query, self.sign, self.min_distance, self.max_distance
        return any(option is not None for option in chosen)


@dataclass(frozen=True, kw_only=True)
class Engine:
    """The options that say how to compute. None of them changes a bit of the result."""

    backend: BackendName = "auto"
    device: str | None = None
    n_jobs: int | None = None
    max_memory: int | str | None = None
    client: Client | None = None
