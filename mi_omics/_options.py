"""The options of an analysis, checked once for all three front doors. Importing this loads no library."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from ._utils.checks import check_choice, check_number, check_whole
from ._utils.types import BackendName, Parameters, Preset, Pruning, RankBy, Sign, plain_values

if TYPE_CHECKING:
    from distributed import Client

    from ._io.outputs import PathLike
    from ._stats.lineage.tree import Tree
    from ._utils.types import Features, Labels

T = TypeVar("T")

MOST_SHARDS = 1_000_000
DEFAULT_TOP_K = 20
DEFAULT_FDR = 0.05
"""Of a comparison, which always tests every pair."""
SIGNS = {None: 0, "positive": 1, "negative": -1}

SELECTING = ("top_k", "min_mi", "query", "sign", "min_distance", "max_distance", "min_overlap", "rank_by")
REFINING = ("fdr", "prune", "prune_tolerance", "clr")


@dataclass(frozen=True, kw_only=True)
class Options:
    """All that decides a result, besides the matrix. The names are those of the public arguments and flags."""

    preset: Preset | None = None
    """Only for the record: its options are among the others by now."""

    # What is done to the matrix before its pairs are counted.
    min_count: int | None = None
    min_freq: float | None = None
    condition_on: Labels | None = None
    condition_bins: int | None = None
    tree: PathLike | Tree | None = None
    collapse: bool = False
    replicates: Labels | None = None

    # Which pairs are kept.
    top_k: int | None = None
    min_mi: float | None = None
    query: Features | None = None
    sign: Sign | None = None
    min_distance: int | None = None
    max_distance: int | None = None
    min_overlap: int | None = None
    rank_by: RankBy = "mi"

    # What a network does with them.
    fdr: float | None = None
    prune: Pruning | None = None
    prune_tolerance: float = 0.0
    clr: bool = False

    def __post_init__(self) -> None:
        for name in ("condition_bins", "top_k"):
            check_whole(name, getattr(self, name), least=1)
        for name in ("min_distance", "max_distance", "min_overlap"):
            check_whole(name, getattr(self, name), least=0)
        check_number("min_mi", self.min_mi, 0, 64)
        check_number("fdr", self.fdr, 0, 1)
        check_number("prune_tolerance", self.prune_tolerance, 0, 1)
        check_choice("sign", self.sign, SIGNS)
        check_choice("rank_by", self.rank_by, get_args(RankBy))
        check_choice("prune", self.prune, (None, *get_args(Pruning)))
        if self.condition_bins is not None and self.condition_on is None:
            raise ValueError("`condition_bins` has no effect without `condition_on`. Set that too.")
        if self.prune_tolerance and self.prune is None:
            raise ValueError('`prune_tolerance` has no effect without `prune="aracne"`. Set that too.')
        if self.max_distance is not None and (self.min_distance or 0) > self.max_distance:
            raise ValueError("`min_distance` is above `max_distance`, so no pair is left. Swap them.")
        if self.tree is not None and self.condition_on is not None:
            raise ValueError(
                "`tree` compares branches, which have no labels, so `condition_on` cannot apply. Leave it out: "
                "the tree accounts for lineage."
            )
        if self.tree is not None and self.replicates is not None:
            raise ValueError("`tree` already allows for related samples, so `replicates` cannot apply. Leave one out.")

    @property
    def selects_pairs(self) -> bool:
        chosen = self.top_k, self.min_mi, self.query, self.sign, self.min_distance, self.max_distance
        return any(option is not None for option in chosen)

    def record(self, names: tuple[str, ...]) -> Parameters:
        """Those of some options that are set."""
        values = {name: getattr(self, name) for name in names}
        if values.get("rank_by") == "mi":  # the default goes without saying
            del values["rank_by"]
        return plain_values(values)


@dataclass(frozen=True, kw_only=True)
class Engine:
    """The options that say how to compute. None of them changes a bit of the result."""

    backend: BackendName = "auto"
    device: str | None = None
    n_jobs: int | None = None
    max_memory: int | str | None = None
    client: Client | None = None


def gathered(cls: type[T], arguments: Mapping[str, Any], **overrides: Any) -> T:
    """A dataclass of options, filled from those of a function's arguments or a command's flags that have its names."""
    names = {field.name for field in fields(cls)}  # type: ignore[arg-type]
    return cls(**{name: value for name, value in {**arguments, **overrides}.items() if name in names})
