"""The second step: scan for a network's edges and test them: all in one run, or as shares that are merged."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._options import Options
from .._scan.edges import Edges
from .._scan.layout import Layout
from .._scan.limits import Limits, find_limits
from .._scan.search import Choice, SignificantPairs, ranks_of, sampling_cost
from .._scan.shortlists import Shortlists
from .._scan.sinks import MakeSink, Partial, Sink, StrongestPairs
from .._stats.testing.base import Columns, PairTest, exact_tests
from .._stats.testing.qvalues import qvalues_among
from .._utils import resources
from .._utils.arrays import Array
from .._utils.types import Parameters
from .job import Job

BYTES_PER_EDGE = 256
"""The table's columns, and the copies made while it is sorted."""
_BYTES_PER_PAIR_OF_SHARE = 36

EdgeSink = StrongestPairs | SignificantPairs


def find_edges(job: Job) -> tuple[Edges, Parameters]:
    """The edges in the order of their features, with their tests, and what there is to record of the search."""
    return _tested(job, job.run(*_sink_and_layout(job, _limits(job), BYTES_PER_EDGE)))


def find_share(job: Job, index: int, count: int) -> dict[str, Array]:
    """The result of one of ``count`` shares of the work, counting from 1."""
    limits = _limits(job)
    make_sink, layout = _sink_and_layout(job, limits, _BYTES_PER_PAIR_OF_SHARE)
    sink = job.run(make_sink, layout.share(index - 1, count, job.scorer.pair_costs()))
    arrays = dict(sink.partial(np.arange(job.matrix.shape[1], dtype=np.int32)))
    return arrays if limits is None else arrays | limits.arrays()


def merge_shares(job: Job, shares: Sequence[Partial]) -> tuple[Edges, Parameters]:
    """As ``find_edges``, from the results of all shares."""
    limits = None
    if job.options.fdr is not None:
        first = shares[0]["limits"]
        if any(share["limits"].shape != first.shape or not np.allclose(share["limits"], first) for share in shares):
            raise ValueError("The shards sampled different pairs. Compute them all with one version of NumPy.")
        limits = Limits.from_arrays(shares[0])
    make_sink, layout = _sink_and_layout(job, limits, BYTES_PER_EDGE)
    sink = make_sink(job.scorer, layout)
    job.open(sink)
    for share in shares:
        sink.merge(share)
    return _tested(job, sink)


def _choice(job: Job) -> Choice:
    return Choice(job.options.top_k, job.options.min_mi, job.options.rank_by)


def _limits(job: Job) -> Limits | None:
    if (fdr := job.options.fdr) is None:
        return None
    choice = _choice(job)
    most_held = math.inf if choice.top_k is None and not choice.min_mi else job.test.most_exact

    def estimate(source: Array, target: Array, log_limit: float) -> Array:
        return job.for_pairs(partial(_estimated_tests, log_limit=log_limit), source, target)["log_pvalue"]

    return find_limits(job.layout, estimate, fdr, job.n_tests, most_held, sampling_cost(job.scorer, choice))


def _estimated_tests(test: PairTest, source: Array, target: Array, log_limit: float) -> Columns:
    return {"log_pvalue": test.estimates(source, target, log_limit)[0]}


def _sink_and_layout(job: Job, limits: Limits | None, bytes_per_pair: int) -> tuple[MakeSink[EdgeSink], Layout]:
    choice = _choice(job)
    if limits is None and (choice.rank_by != "pvalue" or choice.top_k is None):
        return job.strongest(bytes_per_pair), job.layout
    make_test = (lambda _: job.test) if job.is_local else job.make_test
    make_sink = partial(SignificantPairs, make_test=make_test, choice=choice, limits=limits)
    return make_sink, job.layout if limits is None else job.layout_of(job.test.can_pass(limits.upper))


def _tested(job: Job, sink: EdgeSink) -> tuple[Edges, Parameters]:
    fdr, record = job.options.fdr, Parameters(n_pairs_examined=job.n_tests)
    if isinstance(sink, SignificantPairs):
        held, others = sink.finalists(fdr, job.n_tests)
    else:
        held, others = sink.edges().in_order(), np.zeros(0, np.int64)
    edges = _with_exact_tests(job, held)
    if fdr is None:  # the pairs that are not kept count as p = 1
        edges = chosen(job, edges) if isinstance(sink, SignificantPairs) else edges
        return replace(edges, qvalue=qvalues_among(edges.log_pvalue, others, job.n_tests, 1)[0]), record
    q, n_significant = qvalues_among(edges.log_pvalue, others, job.n_tests, fdr)
    edges = chosen(job, replace(edges, qvalue=q).at(q <= fdr))
    resources.current().require({f"{len(edges):,} edges": BYTES_PER_EDGE * len(edges)}, Sink.fix)
    precision = {"qvalues_are_bounds": False, "qvalues_are_estimates": bool(others.any())}
    return edges, record | {"n_significant": n_significant} | precision


def _with_exact_tests(job: Job, edges: Edges) -> Edges:
    if len(edges.error):
        untested, log_pvalues = np.flatnonzero(edges.error), edges.log_pvalue.copy()
    else:
        untested, log_pvalues = np.arange(len(edges)), np.empty(len(edges))
    tests = job.for_pairs(exact_tests, edges.source[untested], edges.target[untested])
    log_pvalues[untested] = tests["log_pvalue"]
    return replace(edges, log_pvalue=log_pvalues, error=np.zeros(len(edges), np.float32))


def chosen(job: Job, edges: Edges) -> Edges:
    """Those that ``min_mi`` and ``top_k`` keep, of tested pairs in the order of their features."""
    choice = _choice(job)
    if choice.top_k is None:
        return edges.at(ranks_of(edges, choice._replace(rank_by="mi")) != 0)
    best = Shortlists(job.layout, choice.top_k, None)
    best.offer(edges, ranks_of(edges, choice))
    return edges.at(np.searchsorted(edges.keys(), np.sort(best.chosen().keys())))


def late_kernels(options: Options) -> list[str]:
    """What a search calls in its second half, and so what a second core can compile during the first."""
    measuring = ["_stats.measures._sum_binary_moments", "_stats.measures._sum_binary_information"]
    choosing = ["_scan.shortlists._list_pairs", "_scan.shortlists._settle", "_scan.shortlists._offer_pairs"]
    if options.fdr is not None or options.rank_by == "pvalue":  # a sample of pairs is tested before any are counted
        return ["_backends.gather._count_tile", "_scan.screen._flag_complete", *measuring, *choosing]
    has_strata = options.condition_on is not None or options.tree is not None
    test = "_stats.testing.exact._test_associations" if has_strata else "_stats.testing.fisher._test_pairs"
    return [test, "_stats.margins._count_pairs", *measuring, *choosing]
