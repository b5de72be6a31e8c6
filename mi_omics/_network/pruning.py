"""ARACNE: drop the edges that two stronger ones explain."""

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
    indptr: Array,
    neighbours: Array,
    scores: Array,
    edges: Array,
    hub: Array,
    other: Array,
    factor: float,
    to_hub: Array,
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
