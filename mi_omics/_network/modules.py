"""Modules: Leiden communities of the significant positive edges."""

from __future__ import annotations

import os
import random
import threading
from numbers import Integral
from typing import TYPE_CHECKING

import igraph
import numpy as np
import pandas as pd

from .._utils.checks import check_number, check_whole
from .._utils.names import edge_ends
from .._utils.types import Parameters

if TYPE_CHECKING:
    from .._utils.types import Seed
    from .network import Network

_GENERATOR = threading.Lock()  # igraph has one random number generator for the whole process
_ITERATIONS = 4

if hasattr(os, "register_at_fork"):  # or a child would wait for a thread that it does not have
    os.register_at_fork(
        before=_GENERATOR.acquire, after_in_parent=_GENERATOR.release, after_in_child=_GENERATOR.release
    )


def leiden_modules(
    network: Network, resolution: float, min_size: int, rng: Seed, fdr: float | None
) -> tuple[pd.Categorical, Parameters]:
    """Each node's module, numbered from the largest, and the parameters to record."""
    check_number("resolution", resolution, 0, float("inf"))
    check_whole("min_size", min_size, least=1)
    check_number("fdr", fdr, 0, 1)
    seed = int(rng if isinstance(rng, Integral) else np.random.default_rng(rng).integers(2**31))
    positive = (network.edges["phi"] > 0).to_numpy()
    if fdr is not None and fdr < 1:
        positive = positive & (network.edges["qvalue"].to_numpy() <= fdr)
    ends = np.column_stack(edge_ends(network))[positive]
    linked, numbered = np.unique(ends, return_inverse=True)
    graph = igraph.Graph(n=len(linked), edges=numbered.reshape(-1, 2).tolist())
    with _GENERATOR:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            weights = network.edges["mi"].to_numpy()[positive].tolist()
            found = graph.community_leiden(
                "modularity", weights=weights, resolution=resolution, n_iterations=_ITERATIONS
            )
        finally:
            igraph.set_random_number_generator(random)
    membership = np.array(found.membership, np.int64)
    sizes = np.bincount(membership)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    codes = np.full(len(network.nodes), -1)
    codes[linked] = np.where(sizes[membership] >= min_size, rank[membership], -1)
    modules = pd.Categorical.from_codes(codes, [str(k) for k in range(codes.max(initial=-1) + 1)])
    return modules, {
        "resolution": float(resolution),
        "min_size": int(min_size),
        "seed": seed,
        "fdr": 1.0 if fdr is None else float(fdr),
    }
