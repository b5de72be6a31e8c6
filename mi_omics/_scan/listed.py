"""Work on listed pairs of features: on threads, or block by block if the matrix is not held here."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._matrix.bits import Bits
from .._matrix.remote import RemoteBits, Task
from .._stats.margins import Margins
from .._stats.testing.base import MakeTest, PairTest
from .._utils import resources
from .._utils.arrays import Array
from .._utils.messages import progress
from .._utils.threads import for_spans

Columns = dict[str, Array]
"""By name, a value for each pair."""
Work = Callable[[PairTest, Array, Array], Columns]
"""Gives the columns of some sources and targets. A worker must be able to import it."""


def on_threads(work: Callable[[Array, Array], Columns], source: Array, target: Array, at_once: int) -> Columns:
    def fill(span: slice) -> None:
        for name, values in work(source[span], target[span]).items():
            columns[name][span] = values
        advance(span.stop - span.start)

    columns = {name: np.empty(len(source), values.dtype) for name, values in work(source[:0], target[:0]).items()}
    with progress("Testing", len(source), "pairs") as advance:
        for_spans(fill, len(source), at_once, resources.current().threads)
    return columns


def for_pairs(work: Work, test: PairTest, make_test: MakeTest, source: Array, target: Array) -> Columns:
    """If the features lie elsewhere, the pairs are sorted by their two blocks, and each lot gets a test of its own."""
    margins, bits = test.margins, test.margins.bits
    if not isinstance(bits, RemoteBits):
        return on_threads(partial(work, test), source, target, test.pairs_at_once)
    starts = [run.start for run in bits.cut(np.arange(bits.n_features))]
    first, second = (np.searchsorted(starts, end, side="right") for end in (source, target))
    keys = np.minimum(first, second) * (len(starts) + 1) + np.maximum(first, second)
    order = np.argsort(keys, kind="stable")
    lots, tasks = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), []
    make_margins = partial(Margins, bounds=margins.bounds, sign=margins.sign, min_overlap=margins.min_overlap)
    for lot in lots:
        features, ends = np.unique(np.append(source[lot], target[lot]), return_inverse=True)
        block = features if len(lot) else np.zeros(1, np.int64)  # no pairs still give the columns
        tasks.append(Task([block], (work, make_test, make_margins, *np.split(ends, 2))))
    columns: Columns = {}
    for number, answers in bits.run(_in_block, tasks):
        for name, values in answers.items():
            if name not in columns:
                columns[name] = np.empty(len(source), values.dtype)
            columns[name][lots[number]] = values
    return columns


def _in_block(
    work: Work, make_test: MakeTest, make_margins: Callable[[Bits], Margins], source: Array, target: Array, bits: Bits
) -> Columns:
    test = make_test(make_margins(bits))
    return on_threads(partial(work, test), source, target, test.pairs_at_once)


def exact_tests(test: PairTest, source: Array, target: Array) -> Columns:
    return {"log_pvalue": test.log_pvalues(source, target)}


def estimated_tests(test: PairTest, source: Array, target: Array, log_limit: float) -> Columns:
    return {"log_pvalue": test.estimates(source, target, log_limit)[0]}


def scores(test: PairTest, source: Array, target: Array) -> Columns:
    return {"score": test.scores(source, target)}


def measures(test: PairTest, source: Array, target: Array) -> Columns:
    return test.measures(source, target)
