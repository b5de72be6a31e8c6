"""Find a network's edges and test them: all in one run, or as shares that are merged."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._scan.layout import Layout
from .._scan.pairs import Pairs
from .._scan.sinks import BestPairs
from .._stats.fdr.limits import Limits, find_limits
from .._stats.fdr.qvalues import qvalues
from .._stats.fdr.search import Found, Search, SignificantPairs, Tested
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import progress
from .._utils.records import Parameters
from .._utils.threads import for_spans
from .prepare import NetworkJob

BYTES_PER_EDGE = 256
"""The table's columns, and the copies made while it is sorted."""

_BYTES_PER_PAIR_OF_SHARE = 36
_MOST_HELD = 1_000_000

Share = Callable[[str], Array]
"""Gives the arrays of one share's result, by name."""


class Findings(NamedTuple):
    """A network's pairs in the order of their features, with their tests."""

    edges: Tested
    qvalues: Array
    parameters: Parameters
    left_out: dict[str, int]


class Finder(ABC):
    """A way to find the edges of a job."""

    def __init__(self, job: NetworkJob, n_tests: int | None = None) -> None:
        self.job, self.judge = job, job.judge
        self.n_tests = job.n_examined(np.flatnonzero(self.judge.varies)) if n_tests is None else n_tests

    @abstractmethod
    def find(self) -> Findings: ...

    @abstractmethod
    def find_share(self, index: int, count: int) -> dict[str, Array]:
        """The result of one of ``count`` shares of the work, from 0. It has at least the arrays of ``Pairs``."""

    @abstractmethod
    def merge(self, shares: Iterable[Share]) -> Findings: ...


def finder_for(job: NetworkJob, fdr: float | None) -> Finder:
    return ByScore(job) if fdr is None else BySignificance(job, fdr)


class ByScore(Finder):
    """The finder that keeps pairs by their MI, and tests those alone."""

    def _goal(self, bytes_per_pair: int = BYTES_PER_EDGE) -> BestPairs:
        return BestPairs(self.job.selection.top_k, self.job.selection.min_mi, bytes_per_pair)

    def find(self) -> Findings:
        return self._tested(self.job.pairs(BYTES_PER_EDGE))

    def find_share(self, index: int, count: int) -> dict[str, Array]:
        layout = self.job.layout.share(index, count, self.job.scorer.pair_costs())
        return self.job.run(self._goal(_BYTES_PER_PAIR_OF_SHARE), layout).pairs().in_order()._asdict()

    def merge(self, shares: Iterable[Share]) -> Findings:
        sink, _ = self.job.planned_sink(self._goal(), self.job.layout)
        for share in shares:
            sink.merge(Pairs(*map(share, Pairs._fields)))
        return self._tested(sink.pairs())

    def _tested(self, pairs: Pairs) -> Findings:
        edges = Tested(*pairs.in_order(), np.empty(len(pairs.score)))

        def test(span: slice) -> None:
            edges.log_pvalue[span] = self.judge.log_pvalues(edges.source[span], edges.target[span])
            advance(span.stop - span.start)

        with progress("Testing", len(edges.score), "edges") as advance:
            for_spans(test, len(edges.score), self.judge.pairs_at_once, resources.current().threads)
        return Findings(edges, qvalues(np.exp(edges.log_pvalue), self.n_tests), {"n_pairs_examined": self.n_tests}, {})


class BySignificance(Finder):
    """The finder that judges every pair, and chooses by MI among those that pass."""

    def __init__(self, job: NetworkJob, fdr: float) -> None:
        super().__init__(job)
        self.fdr = fdr

    def find(self) -> Findings:
        return self._judged(self.job.run(*self._goal_and_layout(self._limits())))

    def find_share(self, index: int, count: int) -> dict[str, Array]:
        goal, layout = self._goal_and_layout(self._limits())
        found = self.job.run(goal, layout.share(index, count, self.job.scorer.pair_costs())).found()
        limits = np.array([limit for limit in goal.limits if limit is not None])
        return {**found.tested._asdict(), "histogram": found.histogram, "limits": limits}

    def merge(self, shares: Iterable[Share]) -> Findings:
        shares = list(shares)
        limits = shares[0]("limits")
        if any(share("limits").shape != limits.shape or not np.allclose(share("limits"), limits) for share in shares):
            raise ValueError("The shards sampled different pairs. Compute them all with one version of NumPy.")
        search, _ = self.job.planned_sink(*self._goal_and_layout(Limits(*limits.tolist())))
        for share in shares:
            search.merge(Found(Tested(*map(share, Tested._fields)), share("histogram")))
        return self._judged(search)

    def _limits(self) -> Limits:
        selection, layout = self.job.selection, self.job.layout
        most_held = max(_MOST_HELD, 4 * (selection.top_k or 0) * layout.n_queries)
        wants_all = selection.top_k is None and not selection.min_mi
        return find_limits(self.judge, layout, self.fdr, self.n_tests, math.inf if wants_all else most_held)

    def _goal_and_layout(self, limits: Limits) -> tuple[SignificantPairs, Layout]:
        goal = SignificantPairs(self.job.judge_of, limits, self.job.selection.top_k, self.job.selection.min_mi)
        return goal, self.job.layout_of(self.judge.can_pass(limits.upper))

    def _judged(self, search: Search) -> Findings:
        edges, q, n_significant, are_bounds = search.verdict(self.fdr, self.n_tests)
        resources.current().require({f"{len(q):,} edges": BYTES_PER_EDGE * len(q)}, SignificantPairs.fix)
        parameters = {
            "n_pairs_examined": self.n_tests,
            "n_significant": n_significant,
            "qvalues_are_bounds": are_bounds,
        }
        left_out = {
            "edges above the false discovery rate": self.n_tests - n_significant,
            "significant edges beyond the strongest": n_significant - len(q),
        }
        return Findings(edges, q, parameters, left_out)
