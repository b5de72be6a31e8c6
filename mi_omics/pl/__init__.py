"""Plots. Each takes an AnnData or a Network, and chooses a readable part of a large result."""

from ._compare import compare
from ._decay import decay
from ._heatmap import heatmap
from ._linkage import linkage
from ._network import network
from ._partners import partners
from ._presence import presence
from ._rank_features import rank_features
from ._replicates import replicates
from ._selection import selection

__all__ = [
    "compare",
    "decay",
    "heatmap",
    "linkage",
    "network",
    "partners",
    "presence",
    "rank_features",
    "replicates",
    "selection",
]
