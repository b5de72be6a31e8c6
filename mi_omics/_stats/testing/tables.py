"""The 2x2 tables of listed pairs, one for each stratum, in the form that the tests take."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, read_only
from ..margins import Counted, Margins, shared_counts, shared_totals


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

    def at(self, pairs: Array) -> "Tables":
        n = self.n if len(self.n) == 1 else self.n[pairs]
        return _frozen(self.both[pairs], self.a, self.a_rows[pairs], self.b, self.b_rows[pairs], n)


def tabulate(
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
