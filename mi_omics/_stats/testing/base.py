"""What a scan asks of the test of a pair, and the 2x2 tables that the tests take."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils import resources
from ..._utils.arrays import Array, read_only
from ..._utils.messages import progress
from ..._utils.threads import for_spans
from ..margins import Counted, Margins, shared_counts, shared_totals


class Screened(NamedTuple):
    """Some samples, in which a pair is a candidate if the p-value of its association may reach a power of the limit."""

    margins: Margins
    cuts: Sequence[Counted]
    """For each way to divide the states in two, the samples on one side."""
    power: float


class PairTest(ABC):
    """A test of any listed pairs of one matrix. All p-values are natural logarithms."""

    margins: Margins
    varies: Array
    """Whether each feature varies enough for its pairs to count as tests."""
    pairs_at_once: int
    """Enough to repay a call, and few enough to share among threads and to notice Ctrl-C."""
    most_exact: int
    """How many significant pairs it can test exactly in a few seconds."""

    @abstractmethod
    def can_pass(self, log_limit: float) -> Array:
        """For each feature, False only if none of its pairs reaches the limit."""

    @abstractmethod
    def screened(self) -> list[Screened]:
        """A pair can reach a limit only if it is a candidate in one of these."""

    @abstractmethod
    def log_pvalues(self, source: Array, target: Array) -> Array:
        """The exact values."""

    @abstractmethod
    def estimates(
        self, source: Array, target: Array, log_limit: float, both: Array | None = None
    ) -> tuple[Array, Array]:
        """Quick values, and the most that each is off. An error of 0 marks an exact one.

        A pair that is far above the limit may get p = 1, and so does one that ``sign`` or ``min_overlap`` rules out.
        ``both`` has the samples in which both features are present, if the screen has counted them.
        """

    @abstractmethod
    def scores(self, source: Array, target: Array) -> Array:
        """The float32 MI by which ``top_k`` and ``min_mi`` choose, or 0 for a pair that the options rule out."""

    @abstractmethod
    def measures(self, source: Array, target: Array) -> dict[str, Array]:
        """The columns of an edge before its test."""

    def apply(self, work: Work, source: Array, target: Array) -> Columns:
        """Do some work on any number of pairs, in batches on all threads."""
        empty = work(self, source[:0], target[:0])
        columns = {name: np.empty(len(source), values.dtype) for name, values in empty.items()}

        def fill(batch: slice) -> None:
            for name, values in work(self, source[batch], target[batch]).items():
                columns[name][batch] = values
            advance(batch.stop - batch.start)

        with progress("Testing", len(source), "pairs") as advance:
            for_spans(fill, len(source), self.pairs_at_once, resources.current().threads)
        return columns


MakeTest = Callable[[Margins], PairTest]
"""Gives the test of a matrix, here or for some of its features on a worker."""
Columns = dict[str, Array]
"""By name, a value for each pair."""
Work = Callable[[PairTest, Array, Array], Columns]
"""Gives the columns of some sources and targets. A worker must be able to import it."""


def exact_tests(test: PairTest, source: Array, target: Array) -> Columns:
    return {"log_pvalue": test.log_pvalues(source, target)}


def scores(test: PairTest, source: Array, target: Array) -> Columns:
    return {"score": test.scores(source, target)}


def measures(test: PairTest, source: Array, target: Array) -> Columns:
    return test.measures(source, target)


class Tables(NamedTuple):
    """Each pair's count over all strata, and its margins in each. Given the margins, a test needs no other count.

    Without missing values, a row of margins belongs to a feature. With them, each pair has rows of its own.
    """

    both: Array
    """``int32[pair]``: the samples that have both features."""
    a: Array
    """``uint32[row, stratum]``: the samples that have the first feature."""
    a_rows: Array
    """``int32[pair]``: each pair's row of ``a``."""
    b: Array
    b_rows: Array
    n: Array
    """``uint32[pair, stratum]``: the samples in which both are observed. All pairs may share one row."""

    def at(self, pairs: Array) -> Tables:
        n = self.n if len(self.n) == 1 else self.n[pairs]
        return _frozen(self.both[pairs], self.a, self.a_rows[pairs], self.b, self.b_rows[pairs], n)


def count_tables(
    margins: Margins, a: Counted, source: Array, b: Counted, target: Array, both: Array | None = None
) -> Tables:
    """For the sources in plane ``a`` and the targets in plane ``b``. ``both`` spares counting them again."""
    if both is None:
        both = shared_totals(a, source, b, target)
    sizes = np.diff(margins.bounds).astype(np.uint32)[None]
    if not (margins.bits.has_missing and (margins.has_gaps[source].any() or margins.has_gaps[target].any())):
        return _frozen(both, a.ones, source, b.ones, target, sizes)

    def shared(first: Counted, second: Counted) -> Array:
        return shared_counts(first, source, second, target, margins.bounds)

    gaps, rows = margins.counted[-1], np.arange(len(source))
    observed = sizes + shared(gaps, gaps) - gaps.ones[source] - gaps.ones[target]
    return _frozen(both, a.ones[source] - shared(a, gaps), rows, b.ones[target] - shared(gaps, b), rows, observed)


def _frozen(both: Array, a: Array, a_rows: Array, b: Array, b_rows: Array, n: Array) -> Tables:
    """Always of the same types, so that each kernel is compiled once."""
    both, a_rows, b_rows = (np.asarray(values, np.int32) for values in (both, a_rows, b_rows))
    return Tables(*map(read_only, (both, a, a_rows, b, b_rows, n)))
