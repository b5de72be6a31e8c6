"""One view of the three things that can be plotted: a Network, a stored network and a stored matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._matrix.blocks import is_sparse
from .._network.network import Network, load_network
from .._network.sketch import MOST_PAIRS, Sketch
from .._network.summary import level_of, module_strengths
from .._results.slots import load_nodes, load_parameters, result_key, warn_if_cells_changed
from .._utils.arrays import Array
from .._utils.checks import check_whole
from .._utils.messages import listing
from .._utils.names import labels_of, make_unique, positions_of, short_labels
from .._utils.threads import spans
from ..tl._stored import with_data

if TYPE_CHECKING:
    from anndata import AnnData

    from .._utils.types import Features, Sparse


class Result(Sketch):
    """The sketch of whatever a plot was given. The edges of a matrix are its strongest pairs, with no sign or test."""

    def __init__(self, data: AnnData | Network, key: str | None, gene_symbols: str | None = None) -> None:
        super().__init__(data if isinstance(data, Network) else _stored(data, key))
        self._gene_symbols = gene_symbols
        self.names = pd.Index(make_unique(labels_of(self.nodes, gene_symbols)))

    def named_or_best(self, names: Features | None, n: int, module: str | int | None = None) -> tuple[Array, list[str]]:
        """Distinct features, and their labels. One that stands for others says how many."""
        check_whole("n", n, least=2)
        if module is not None and names is not None:
            raise ValueError("Give `names` or `module`, not both.")
        if module is not None:
            features = self._hubs(module)[:n]
        elif names is not None:
            features = positions_of(names, self.nodes, "names", self._gene_symbols)
        elif self.edges.empty:
            raise ValueError("There is nothing to plot: no pair was kept. Loosen `fdr` or `min_mi`.")
        else:
            features = self.choose(n)
        features = features[np.sort(np.unique(self.first_copy[features], return_index=True)[1])]
        return features, [self._label(feature) for feature in features]

    def _hubs(self, module: str | int) -> Array:
        members = module_strengths(self.network)
        rows = members["row"][members["module"] == str(module)].to_numpy()
        if not len(rows):
            raise KeyError(f"There is no module {module!r}. There are {listing(members['module'].cat.categories)}.")
        return pd.unique(self.first_copy[rows])

    @property
    def is_of_tumours(self) -> bool:
        """Whether a MAF was read. Its readers expect the most often mutated genes, linked or not."""
        return "classes" in self.parameters

    def _label(self, feature: int) -> str:
        label = short_labels([self.names[feature]], self.nodes.iloc[[feature]])[0]
        first = self.first_copy[feature]
        copies = self.n_copies(first)
        if copies == 1 and len(pair := " = ".join(self.names[self.first_copy == first])) <= 20 and pair != label:
            return pair
        return f"{label} +{copies}" if copies else label

    def verdict(self, features: Array) -> str:
        """For a title: what is known of the edges among the features that are drawn."""
        if "qvalue" not in self.edges:
            return "no pair was tested"
        significant = self.kept_pairs(features)["significant"]
        if significant.empty:
            return "no edge joins them"
        edges = f"{len(significant):,} edge{'s' * (len(significant) > 1)} among them"
        level = f"significant at q ≤ {level_of(self.parameters):g}"
        if significant.all():
            return f"{edges}, {'all ' * (len(significant) > 1)}{level}"
        return f"{f'{significant.sum():,}' if significant.any() else 'none'} of the {edges} {level}"


def _stored(adata: AnnData, key: str | None) -> Network:
    key = result_key(adata, key, needs_edges=False)
    warn_if_cells_changed(adata, key)
    if "edges" in adata.uns[key]:
        return with_data(load_network(adata, key), adata, key)
    nodes, (source, target, mi) = load_nodes(adata, key), _strongest(adata.varp[key])
    edges = pd.DataFrame({"source": nodes.index[source], "target": nodes.index[target], "mi": mi, "phi": np.nan})
    return with_data(Network(edges, nodes, load_parameters(adata, key)), adata, key)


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
        if len(mi) > 2 * MOST_PAIRS:
            best = np.sort(np.argpartition(-mi, MOST_PAIRS)[:MOST_PAIRS])
            i, j, mi = i[best], j[best], mi[best]
            floor = float(mi.min())
    order = np.argsort(-mi, kind="stable")
    return i[order], j[order], mi[order]
