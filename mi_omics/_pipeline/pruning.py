"""ARACNE: drop the edges that two stronger ones explain.

If two features are linked only through a third, their MI is the least of the three: the data processing inequality.
Margolin et al. (2006), BMC Bioinformatics 7:S7, doi:10.1186/1471-2105-7-S1-S7.
"""

import numpy as np

from .._kernels.jit import kernel
from .._scan.edges import Edges
from .._utils.arrays import Array
from .._utils.threads import spans

_EDGES_AT_ONCE = 100_000


def indirect_edges(pairs: Edges, n_features: int, tolerance: float) -> Array:
    """Whether each pair is below ``1 - tolerance`` times both other sides of some triangle."""
    graph = pairs.to_csr(n_features)
    degree = np.diff(graph.indptr)
    swap = degree[pairs.source] < degree[pairs.target]
    hub, other = np.where(swap, pairs.target, pairs.source), np.where(swap, pairs.source, pairs.target)
    indirect, to_hub = np.zeros(len(hub), bool), np.zeros(n_features, np.float32)
    order = np.argsort(hub)
    for span in spans(0, len(order), _EDGES_AT_ONCE):
        _find(graph.indptr, graph.indices, graph.data, order[span], hub, other, 1.0 - tolerance, to_hub, indirect)
    return indirect


@kernel
def _find(
    indptr: Array,  # this and the next two are the network as a symmetric CSR matrix
    neighbours: Array,
    scores: Array,
    edges: Array,  # int64: the places in hub, other and indirect to look at
    hub: Array,  # int32[edge]: the end with more neighbours
    other: Array,
    factor: float,
    to_hub: Array,  # float32[feature]: a buffer of zeros
    indirect: Array,
) -> None:
    """Mark the edges that are the weakest of some triangle.

    Edges come grouped by their busier end, whose scores are spread out once in ``to_hub``.
    """
    for position, edge in enumerate(edges):
        i, j = hub[edge], other[edge]
        if position == 0 or hub[edges[position - 1]] != i:
            for k in range(indptr[i], indptr[i + 1]):
                to_hub[neighbours[k]] = scores[k]
        for k in range(indptr[j], indptr[j + 1]):
            if to_hub[j] < factor * min(scores[k], to_hub[neighbours[k]]):
                indirect[edge] = True
                break
        if position == len(edges) - 1 or hub[edges[position + 1]] != i:
            for k in range(indptr[i], indptr[i + 1]):
                to_hub[neighbours[k]] = 0
