"""One view of the three things that can be plotted: a Network, a stored network and a stored matrix."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._adapters.expression.modalities import Modalities, from_container
from .._adapters.expression.presence import PER_GENE
from .._engine.job import Job, Strata
from .._engine.options import Engine, Selection
from .._matrix.blocks import is_sparse
from .._matrix.matrix import BinaryMatrix, feature_table, take
from .._network.network import Network, load_network, tables_of
from .._results.slots import load_names, load_nodes, result_key, warn_if_cells_changed
from .._results.tables import Data
from .._stats.measures import pair_measures
from .._utils import resources
from .._utils.arrays import Array
from .._utils.checks import check_whole
from .._utils.names import labels_of, make_unique, positions_of
from .._utils.threads import spans

if TYPE_CHECKING:
    from anndata import AnnData

    from .._utils.types import Features, Sparse

_MOST_PAIRS = 500_000


class Result:
    """The kept pairs of a result, as a plot needs them.

    ``source``, ``target``, ``mi`` and ``phi`` describe the pairs, strongest first. A matrix has no ``phi``: NaN.
    """

    def __init__(self, data: AnnData | Network, key: str | None, gene_symbols: str | None = None) -> None:
        self._given, self._gene_symbols = data, gene_symbols
        self._key = "" if isinstance(data, Network) else result_key(data, key, needs_edges=False)
        self._parameters = data.parameters if isinstance(data, Network) else dict(data.uns[self._key]["params"])
        if not isinstance(data, Network):
            warn_if_cells_changed(data, self._key)
        if isinstance(data, Network) or "edges" in data.uns[self._key]:
            network = load_network(data, self._key)
            self.nodes, (self.source, self.target) = network.nodes, tables_of(network).ends()
            self.mi, self.phi = network.edges["mi"].to_numpy(), network.edges["phi"].to_numpy()
        else:
            self.nodes = load_nodes(data, self._key)
            self.source, self.target, self.mi = _strongest(data.varp[self._key])
            self.phi = np.full(len(self.mi), np.nan)
        self.labels = pd.Index(make_unique(labels_of(self.nodes, gene_symbols)))
        if not len(self.mi):
            raise ValueError("There is nothing to plot: no pair was kept. Loosen `fdr` or `min_mi`.")

    def choose(self, names: Features | None, n: int) -> Array:
        """The named features, or the ends of the strongest pairs, with no one group taking over."""
        if names is not None:
            return positions_of(names, self.nodes, "names", self._gene_symbols)
        check_whole("n", n, least=2)
        group_size = max(n // 5, 4)
        for most in (group_size, n):
            groups: dict[int, set[int]] = {}
            for a, b in zip(self.source[:_MOST_PAIRS].tolist(), self.target[:_MOST_PAIRS].tolist(), strict=True):
                joined = groups.get(a, {a}) | groups.get(b, {b})
                if len(joined) > most:
                    continue
                if len(groups.keys() | joined) <= n:
                    groups.update(dict.fromkeys(joined, joined))
                if len(groups) == n:
                    break
            if len(groups) >= n - 1:
                break
        return np.array(sorted(groups))

    def among(self, features: Array) -> tuple[Array, Array]:
        """The kept pairs of these features as two square matrices, MI and phi, with NaN elsewhere."""
        place = np.full(len(self.nodes), -1)
        place[features] = np.arange(len(features))
        i, j = place[self.source], place[self.target]
        inside = (i >= 0) & (j >= 0)
        return _squares(len(features), i[inside], j[inside], self.mi[inside], self.phi[inside])

    def all_pairs(self, features: Array) -> tuple[Array, Array]:
        """As ``among``, but for every pair and with its sign, if the data is still as it was."""
        data = self._data()
        if data is None:
            return self.among(features)
        strata = None if data.strata is None else Strata(pd.factorize(data.strata)[0], {})
        with resources.limited():
            job = Job(take(data.matrix, features=features), Selection(), Engine(), strata)
        i, j = np.triu_indices(len(features), 1)
        found = pair_measures(job.scorer, i, j)
        return _squares(len(features), i, j, found["mi"], found["phi"])

    def _data(self) -> Data | None:
        """With a feature for each node. None with a tree, whose pairs are counted over branches, not samples."""
        if "tree" in self._parameters:
            return None
        if isinstance(self._given, Network):
            if (data := tables_of(self._given).data) is None:
                return None
            if (names := pd.Index(make_unique(data.matrix.var.index))).equals(self.nodes.index):
                return data
            rows = names.get_indexer(self.nodes.index)
            return Data(take(data.matrix, features=rows), data.strata) if (rows >= 0).all() else None
        adata, key, parameters = self._given, self._key, self._parameters
        strata = np.asarray(adata.obs[f"{key}_stratum"]) if f"{key}_stratum" in adata.obs else None
        cells = None if strata is None else strata >= 0
        with suppress(ValueError, KeyError):
            if "use_raw" in parameters or hasattr(adata, "mod"):
                per_gene = parameters["threshold"] == PER_GENE
                presence = Modalities(
                    modality=parameters.get("modality") if hasattr(adata, "mod") else None,
                    layer=parameters.get("layer"),
                    use_raw=parameters.get("use_raw"),
                    threshold=np.asarray(adata.var[f"{key}_threshold"]) if per_gene else parameters["threshold"],
                    n_bins=parameters.get("n_bins"),
                )
                matrix = from_container(adata, presence, cells)[0]
            else:
                matrix = BinaryMatrix(adata.X, categorical=parameters["n_states"] > 2)
            if len(self.nodes) < matrix.shape[1]:
                matrix = take(matrix, features=np.flatnonzero(~load_names(adata, key)["node"].duplicated()))
            same_counts = np.array_equal(feature_table(matrix)["count"], self.nodes["count"])
            if same_counts and matrix.shape[0] == parameters["n_samples"]:
                return Data(matrix, None if strata is None else strata[cells])
        return None

    def modules(self, features: Array) -> pd.Series | None:
        return self.nodes["module"].iloc[features] if "module" in self.nodes else None


def _squares(size: int, i: Array, j: Array, mi: Array, phi: Array) -> tuple[Array, Array]:
    squares = np.full((2, size, size), np.nan)
    squares[:, i, j] = squares[:, j, i] = mi, phi
    return squares[0], squares[1]


def _strongest(matrix: Array | Sparse) -> tuple[Array, Array, Array]:
    i = j = np.empty(0, np.int64)
    mi, floor = np.empty(0, np.float32), 0.0
    for rows in spans(0, matrix.shape[0], (1 << 22) // matrix.shape[0]):
        block: Sparse = matrix[rows]
        found = (block > floor).nonzero()
        above = found[1] > found[0] + rows.start
        new_i, new_j = found[0][above], found[1][above]
        if len(new_i):
            values = np.asarray((block.tocsr() if is_sparse(block) else block)[new_i, new_j]).ravel()
            i, j, mi = np.append(i, new_i + rows.start), np.append(j, new_j), np.append(mi, values)
        if len(mi) > 2 * _MOST_PAIRS:
            best = np.sort(np.argpartition(-mi, _MOST_PAIRS)[:_MOST_PAIRS])
            i, j, mi = i[best], j[best], mi[best]
            floor = float(mi.min())
    order = np.argsort(-mi, kind="stable")
    return i[order], j[order], mi[order]
