"""Tools, which add their results to an AnnData."""

from ._modules import modules
from ._mutual_info import mutual_info
from ._network import network

__all__ = ["modules", "mutual_info", "network"]
