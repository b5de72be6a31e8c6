"""The plain tables in which a result is handed to storage, and comes back from it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._matrix.matrix import BinaryMatrix
from .._utils.arrays import Array
from .._utils.records import Parameters


class Data(NamedTuple):
    """What a result was computed from."""

    matrix: BinaryMatrix
    strata: Array | None


class NetworkTables(NamedTuple):
    """A network's edges, nodes and parameters, with its data if that is still at hand."""

    edges: pd.DataFrame
    nodes: pd.DataFrame
    parameters: Parameters
    data: Data | None = None
    tree: str | None = None

    def ends(self) -> tuple[Array, Array]:
        """Each edge's two rows of ``nodes``."""
        source, target = (self.nodes.index.get_indexer(self.edges[end]) for end in ("source", "target"))
        if (np.minimum(source, target) < 0).any():
            raise ValueError("Some edges name features that are not in nodes. Drop those edges too.")
        return source, target
