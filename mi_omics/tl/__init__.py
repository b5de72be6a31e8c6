"""Tools, which add their results to an AnnData."""

from ._modules import modules
from ._mutual_info import mutual_info
from ._network import network
from ._score_modules import score_modules

__all__ = ["modules", "mutual_info", "network", "score_modules"]
