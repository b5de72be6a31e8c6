"""The options for the steps before and after the engine, checked once. Importing this loads no library."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, get_args

from .._utils.checks import check_choice, check_number, check_whole
from .._utils.types import Pruning

if TYPE_CHECKING:
    from .._io.outputs import PathLike
    from .._stats.lineage.tree import Tree
    from .._utils.types import Labels


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """The options that say what to do to the matrix before its pairs are counted."""

    condition_on: Labels | None = None
    condition_bins: int | None = None
    tree: PathLike | Tree | None = None
    collapse: bool = False

    def __post_init__(self) -> None:
        check_whole("condition_bins", self.condition_bins, least=1)
        if self.condition_bins is not None and self.condition_on is None:
            raise ValueError("`condition_bins` has no effect without `condition_on`. Set that too.")
        if self.tree is not None and self.condition_on is not None:
            raise ValueError(
                "`tree` compares branches, which have no labels, so `condition_on` cannot apply. Leave it out: "
                "the tree accounts for lineage."
            )


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The options that say what a network does with the kept pairs."""

    fdr: float | None = None
    prune: Pruning | None = None
    prune_tolerance: float = 0.0
    clr: bool = False

    def __post_init__(self) -> None:
        check_number("fdr", self.fdr, 0, 1)
        check_choice("prune", self.prune, (None, *get_args(Pruning)))
        check_number("prune_tolerance", self.prune_tolerance, 0, 1)
        if self.prune_tolerance and self.prune is None:
            raise ValueError('`prune_tolerance` has no effect without `prune="aracne"`. Set that too.')

    @classmethod
    def of_comparison(cls, fdr: float | None) -> Refinement:
        """Pairs can be compared only by testing them all, so no ``fdr`` is one of 1."""
        return cls(fdr=1.0 if fdr is None else fdr)
