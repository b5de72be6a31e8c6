"""The judge of a matrix that is not held here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._backends.base import Backend
from ..._matrix.bits import Bits
from ..._matrix.remote import RemoteBits, Task
from ..._scan.scorer import Scorer
from ..._utils import resources
from ..._utils.arrays import Array, Scratch
from ..._utils.threads import for_spans
from .judges import Judge


def judge_for(scorer: Scorer, judge_of: Callable[[Scorer], Judge]) -> Judge:
    return InBlocks(scorer, scorer.bits, judge_of) if isinstance(scorer.bits, RemoteBits) else judge_of(scorer)


class InBlocks(Judge):
    """The judge that sorts pairs by their two blocks, and has each lot judged with just its own features."""

    pairs_at_once = 1 << 20

    def __init__(self, scorer: Scorer, bits: RemoteBits, judge_of: Callable[[Scorer], Judge]) -> None:
        self.scorer, self._bits, self._judge_of = scorer, bits, judge_of
        self._of_margins = judge_of(scorer)
        self.varies = self._of_margins.varies
        self._starts = np.array([run.start for run in bits.cut(np.arange(bits.n_features))])

    def can_pass(self, log_limit: float) -> Array:
        return self._of_margins.can_pass(log_limit)

    def promising(
        self, rows: Array, columns: Array, log_limit: float, backend: Backend, scratch: Scratch
    ) -> tuple[Array, Array]:
        raise NotImplementedError("Tiles are screened by the judges of their blocks.")

    def log_pvalues(self, source: Array, target: Array, log_limit: float = 0.0) -> Array:
        return self._ask("log_pvalues", source, target, log_limit)[""]

    def lower_bounds(self, source: Array, target: Array) -> Array:
        return self._ask("lower_bounds", source, target)[""]

    def upper_bounds(self, source: Array, target: Array, log_limit: float) -> Array:
        return self._ask("upper_bounds", source, target, log_limit)[""]

    def scores(self, source: Array, target: Array) -> Array:
        return self._ask("scores", source, target)[""]

    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        return self._ask("measures", source, target)

    def _ask(self, question: str, source: Array, target: Array, *more: float) -> dict[str, Array]:
        """The answers as columns. A plain array is the one column without a name."""
        first, second = (np.searchsorted(self._starts, end, side="right") for end in (source, target))
        keys = np.minimum(first, second) * (len(self._starts) + 1) + np.maximum(first, second)
        order = np.argsort(keys, kind="stable")
        lots, tasks = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), []
        recipe = self._judge_of, self.scorer.bounds, self.scorer.sign, self.scorer.min_overlap
        for lot in lots:
            features, ends = np.unique(np.append(source[lot], target[lot]), return_inverse=True)
            block = features if len(lot) else np.zeros(1, np.int64)  # no pairs still give the columns
            tasks.append(Task([block], (recipe, question, *np.split(ends, 2), more)))
        columns: dict[str, Array] = {}
        for number, answers in self._bits.run(_answer, tasks):
            for name, values in answers.items():
                if name not in columns:
                    columns[name] = np.empty(len(source), values.dtype)
                columns[name][lots[number]] = values
        return columns


def _answer(
    recipe: tuple[Any, ...], question: str, source: Array, target: Array, more: tuple[float, ...], bits: Bits
) -> dict[str, Array]:
    judge_of, bounds, sign, min_overlap = recipe
    judge = judge_of(Scorer(bits, bounds, sign=sign, min_overlap=min_overlap))
    parts: dict[int, dict[str, Array]] = {}

    def answer(span: slice) -> None:
        found = getattr(judge, question)(source[span], target[span], *more)
        parts[span.start] = found if isinstance(found, dict) else {"": found}

    for_spans(answer, max(len(source), 1), judge.pairs_at_once, resources.current().threads)
    return {name: np.concatenate([parts[start][name] for start in sorted(parts)]) for name in parts[0]}
