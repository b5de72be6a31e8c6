"""The screens as operations on tensors, in float32 and integers alone. None loses a pair that the CPU would keep.

``strata`` gives each stratum's tables as ``int32[state, state, row, column]``.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from .screens import SLACK

_ROUNDING = 2.0**-23
"""Twice the most that one float32 operation is off, as a share of its result."""


def plain(counts: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """The test of a ``Screen``."""
    (size, scale, limit), (share, variance, limits) = rows[:, :, None], columns
    excess = counts.to(torch.float32).sub_(size * share).abs_().add_(size * float(SLACK))
    return excess.square_().mul_(scale) >= torch.minimum(limit, limits).mul_(variance)


def mi_at_most(strata: Iterable[Tensor], noise: float) -> Tensor:
    """MI in bits, plus the most that rounding can have taken from it. ``noise`` is the scorer's, times the samples."""
    total, magnitude, overlap, n_terms = torch.zeros(()), torch.zeros(()), torch.zeros(()), 0
    for cells in strata:
        n, expected, excess = _against_independence(cells)
        # The clamp only raises a logarithm, and keeps it finite for an empty cell.
        terms = (excess / expected.clamp_(min=1e-30)).clamp_(min=8 * _ROUNDING - 1).log1p_().mul_(cells)
        total, overlap, n_terms = total + terms.sum((0, 1)), overlap + n, n_terms + len(cells) ** 2
        magnitude = magnitude + terms.abs_().add_(excess.abs_()).sum((0, 1))
    nats = total + magnitude * (_ROUNDING * (2 * n_terms + 32))
    return (nats / math.log(2) + 2 * noise) / overlap.clamp_(min=1)


def may_be_significant(strata: Iterable[Tensor], evidence: Tensor | float, sign: int) -> Tensor:
    """The screen of ``_scan/screen.py``, for 2x2 tables."""
    means, gap, variance, rounding = torch.zeros(()), torch.zeros(()), torch.zeros(()), 16 * _ROUNDING
    for cells in strata:
        n, expected, excess = _against_independence(cells)
        means, gap, rounding = means + expected, gap + excess[1, 1], rounding + 2 * _ROUNDING
        variance = variance + expected[0, 0] * expected[1, 1] / (n - 1).clamp_(min=1)
    alike, unlike = torch.minimum(means[0, 0], means[1, 1]), torch.minimum(means[0, 1], means[1, 0])
    grows, shrinks = (torch.where(gap > 0, *cells) * (1 + rounding) for cells in ((alike, unlike), (unlike, alike)))
    slack = rounding * (gap.abs() + torch.minimum(alike, unlike))
    return _may_reach(gap.abs() + slack, grows, shrinks, variance * (1 - rounding), evidence) & (gap * sign >= -slack)


def _against_independence(cells: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The samples, and each cell's expectation and excess over it. Integers keep a small excess precise."""
    a, b = cells.sum(1, keepdim=True), cells.sum(0, keepdim=True)
    n, products = a.sum((0, 1)), a * b
    divisor = n.clamp(min=1).float()
    return n.float(), products.float().div_(divisor), (cells * n).sub_(products).float().div_(divisor)


def _may_reach(excess: Tensor, grows: Tensor, shrinks: Tensor, variance: Tensor, evidence: Tensor | float) -> Tensor:
    """As ``_may_reach`` there. The logarithms are raised by more than their rounding."""
    used, ratio = excess * (grows - variance) / (grows * variance), excess / grows
    rate = torch.minimum(0.5 * excess * ratio, (grows + excess) * (ratio.log1p() + 1e-4) - excess)
    spread = 0.5 * ((12 * (variance + excess)).log1p() + 1e-4)
    is_far = (used > 1) | ((rate + spread - evidence) * (2 - used) + excess * used >= 0)
    squares = shrinks - variance
    empty_is_likely = (squares < 0.64) & (shrinks + 2.5 * squares < evidence)
    return is_far & ~empty_is_likely & (variance > 0)
