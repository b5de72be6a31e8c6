"""Plots. Each takes an AnnData or a Network, and chooses a readable part of a large result."""

from ._heatmap import heatmap
from ._linkage import linkage
from ._network import network
from ._partners import partners
from ._presence import presence

__all__ = ["heatmap", "linkage", "network", "partners", "presence"]
