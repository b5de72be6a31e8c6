"""Tools, which add their results to an AnnData."""

from ._compare import compare
from ._modules import modules
from ._mutual_info import mutual_info
from ._network import network
from ._rank_features import rank_features
from ._score_modules import score_modules

__all__ = ["compare", "modules", "mutual_info", "network", "rank_features", "score_modules"]
