"""The part of a network that a picture shows, and where it goes. Plots and the report share it."""

from __future__ import annotations

from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from .._matrix.copies import first_copies
from .._matrix.matrix import BinaryMatrix, bits_of, take
from .._options import SIGNS
from .._results.slots import rows_of_nodes
from .._stats.margins import Margins
from .._stats.measures import pair_measures
from .._stats.strata import sorted_by_stratum
from .._utils import resources
from .._utils.arrays import Array
from .._utils.names import edge_ends, make_unique
from .._utils.types import Parameters
from .summary import RARE, are_significant, module_table

if TYPE_CHECKING:
    from .network import Network

MOST_PAIRS = 500_000
_FEW_NODES, _WITH_FILLING = 10, 25
_STRONG = 1 / 3  # of the full scale
_FARTHEST = 5.0
PALETTE = "#8dd3c7 #fdb462 #bebada #fb8072 #80b1d3 #b3de69 #fccde5 #ffed6f #bc80bd #d2a679 #ccebc5".split()
"""Light enough to write on. All but one are from ColorBrewer's Set3."""


class Sketch:
    """A network as pictures see it, with identical features as one node. Features are rows of its ``nodes``."""

    def __init__(self, network: Network) -> None:
        self.network, self.parameters = network, network.parameters
        self.edges, self.nodes = network.edges, network.nodes
        self.source, self.target = edge_ends(network)
        self.significant = are_significant(network.edges, network.parameters)

    def matrix(self, features: Array) -> BinaryMatrix | None:
        """The values of these features, if the data is at hand."""
        if self.network._matrix is None or self._columns is None:
            return None
        return take(self.network._matrix, features=self._columns[features])

    @cached_property
    def _columns(self) -> Array | None:
        if self.network._matrix is None:
            return None
        columns = rows_of_nodes(pd.Index(make_unique(self.network._matrix.var.index)), self.nodes, self.parameters)
        return columns if (columns >= 0).all() else None

    @cached_property
    def first_copy(self) -> Array:
        """For each feature with an edge, the first that equals it in every sample. For the others, itself."""
        firsts, linked = np.arange(len(self.nodes)), np.union1d(self.source, self.target)
        if len(linked) and (matrix := self.matrix(linked)) is not None:
            firsts[linked] = linked[first_copies(bits_of(matrix))]
        return firsts

    def n_copies(self, features: Array | int) -> Array:
        """How many other features each stands for."""
        return np.bincount(self.first_copy, self.nodes.get("n_members"), len(self.nodes))[features].astype(int) - 1

    def choose(self, n: int) -> Array:
        """The ends of the strongest significant edges. If few, those that came nearest; if none, the commonest too."""
        chosen = self._ends(np.flatnonzero(self.significant), n)
        if len(chosen) >= min(n, _FEW_NODES) or self.significant.all():
            return chosen
        counts = self.nodes["count"].to_numpy()
        is_common = np.minimum(counts, self.parameters["n_samples"] - counts) >= RARE
        worthy = self.significant | (is_common[self.source] & is_common[self.target])
        order = np.argsort(self.edges["pvalue"].to_numpy(), kind="stable")
        n = min(n, _WITH_FILLING)
        chosen = self._ends(order[worthy[order]] if worthy.any() else order, n)
        commonest = pd.unique(self.first_copy[np.argsort(-self.nodes["entropy"].to_numpy(), kind="stable")])
        others = commonest[is_common[commonest] & ~np.isin(commonest, chosen)]
        return chosen if self.significant.any() else np.union1d(chosen, others[: n - len(chosen)])

    def commonest(self, n: int) -> Array:
        """The features that the most samples have, of those that vary."""
        order = np.argsort(-self.nodes["count"].to_numpy(), kind="stable")
        return pd.unique(self.first_copy[order[self.nodes["entropy"].to_numpy()[order] > 0]])[:n]

    def module_colours(self, features: Array) -> dict[str, str]:
        """The colours of these features' modules, which are the same in every picture of the network.

        Modules take the palette in turn, in the order of their strongest edges. Of two with one colour, the later
        goes without. So do the loose ones, unless all are loose.
        """
        if "module" not in self.nodes:
            return {}
        table, modules = module_table(self.network), self.nodes["module"]
        coloured = set(table.index if table["is_loose"].all() else table.index[~table["is_loose"]])
        in_turn = pd.unique(modules.iloc[np.c_[self.source, self.target].ravel()])
        shown, module_of = set(modules.iloc[features]), dict[str, str]()
        for colour, module in zip(cycle(PALETTE), (module for module in in_turn if module in coloured)):
            if module in shown:
                module_of.setdefault(colour, module)
        return {module: colour for colour, module in module_of.items()}

    def _ends(self, rows: Array, n: int) -> Array:
        """Take these edges in turn, letting no one group fill the picture while others wait."""
        ends = self.first_copy[np.c_[self.source[rows[:MOST_PAIRS]], self.target[rows[:MOST_PAIRS]]]]
        within = ends[:, 0] == ends[:, 1]
        waits = within & ~np.isin(ends[:, 0], pd.unique(ends[within, 0])[: n // 10])  # or lone nodes would fill it
        pairs = ends[np.argsort(waits, kind="stable")].tolist()
        for most in (max(n // 5, 4), n):
            groups: dict[int, set[int]] = {}
            for a, b in pairs:
                joined = groups.get(a, {a}) | groups.get(b, {b})
                if len(joined) <= most and len(groups) + sum(end not in groups for end in {a, b}) <= n:
                    groups.update(dict.fromkeys(joined, joined))
                if len(groups) == n:
                    break
            if len(groups) >= n - 1:
                break
        return np.array(sorted(groups), np.int64)

    @property
    def strata(self) -> Array | None:
        """Each sample's stratum, from 0 and without gaps."""
        return None if self.network._strata is None else pd.factorize(self.network._strata)[0]

    def kept_pairs(self, features: Array) -> pd.DataFrame:
        """The edges among distinct features: their places ``i`` < ``j`` in it, their ``row``, and how they scored."""
        place = np.full(len(self.nodes), -1)
        place[self.first_copy[features]] = np.arange(len(features))
        i, j = np.sort(place[self.first_copy[[self.source, self.target]]], axis=0)
        pairs = self.edges[["mi", "phi"]].assign(i=i, j=j, significant=self.significant, kept=True, row=range(len(i)))
        return pairs[(i >= 0) & (i != j)].drop_duplicates(["i", "j"])

    def all_pairs(self, features: Array) -> pd.DataFrame:
        """As ``kept_pairs``, with the others too if they can be computed."""
        kept = self.kept_pairs(features)
        with resources.limited():
            if len(features) < 2 or not can_score_pairs(self.parameters) or (matrix := self.matrix(features)) is None:
                return kept
            i, j = np.triu_indices(len(features), 1)
            found = pair_measures(Margins(*sorted_by_stratum(bits_of(matrix), self.strata)), i, j)
        rows = np.full((len(features), len(features)), -1)
        rows[kept["i"], kept["j"]] = kept["row"]
        pairs = pd.DataFrame({"i": i, "j": j, "mi": found["mi"], "phi": found["phi"], "row": rows[i, j]})
        pairs = pairs.assign(kept=pairs["row"] >= 0, significant=np.append(self.significant, False)[rows[i, j]])
        overlap = found["n"] if "n" in found else found["n11"] + found["n10"] + found["n01"] + found["n00"]
        return pairs[overlap >= self.parameters.get("min_overlap", 0)]

    def links(self, features: Array) -> pd.DataFrame:
        """What to draw, weakest first: all edges, and the pairs without which ``top_k`` would invent gaps."""
        pairs, options = self.all_pairs(features), self.parameters
        filters = {"prune", "query", "max_distance", "replicates"} & options.keys() or options.get(
            "min_distance", 0
        ) > 1
        filters = filters or options.get("ngram_range", (1, 1))[1] > 1
        filters = filters or np.size(options.get("modality", "")) == 2
        drawn, mi = pairs["kept"], pairs["mi"]
        if "top_k" in options and not filters and pairs["significant"].any():
            wanted = mi >= min(mi[pairs["significant"]].median(), _STRONG * full_scale(pairs))
            if "module" in self.nodes:
                wanted |= _ties_of_modules(pairs, pd.factorize(self.nodes["module"].iloc[features])[0])
            degrees = options.get("n_strata", 1) * (options["n_states"] - 1) ** 2
            wanted &= 2 * np.log(2) * options["n_samples"] * mi > chdtri(degrees, 1e-6)  # far beyond chance, by G
            drawn = drawn | (
                wanted & (pairs["phi"] * SIGNS[options.get("sign")] >= 0) & (mi >= options.get("min_mi", 0))
            )
        return pairs[drawn].sort_values(["significant", "mi"], kind="stable")


def can_score_pairs(parameters: Parameters) -> bool:
    """A tree's counts and a comparison's differences do not follow from the samples and strata alone."""
    return not {"tree", "compare"} & parameters.keys()


def _ties_of_modules(pairs: pd.DataFrame, modules: Array) -> Array:
    """A mask of the strongest positive pairs that hold each module together."""
    i, j = pairs["i"].to_numpy(), pairs["j"].to_numpy()
    weights = np.zeros((len(modules), len(modules)))
    weights[i, j] = -pairs["mi"] * ((modules[i] == modules[j]) & (modules[i] >= 0) & (pairs["phi"] > 0))
    return minimum_spanning_tree(weights).toarray()[i, j] < 0


def full_scale(pairs: pd.DataFrame) -> float:
    """The MI of the widest line or the deepest colour. One outstanding pair must not wash out the others."""
    best = pairs.melt("mi", ["i", "j"]).groupby("value")["mi"].max()
    return max(min(best.max(), 2.5 * best.median()), 1e-12) if len(best) else 1.0


def layout(n_nodes: int, links: pd.DataFrame) -> Array:
    """Places in the unit square, near for strong co-occurrence. Unconnected parts keep a fixed distance."""
    i, j, mi = links["i"].to_numpy(), links["j"].to_numpy(), links["mi"].to_numpy()
    best, lengths = np.zeros(n_nodes), np.zeros((n_nodes, n_nodes))
    np.maximum.at(best, np.r_[i, j], np.r_[mi, mi])
    weakness = 1 - mi / np.sqrt(best[i] * best[j] + 1e-30) + 0.7 * (links["kept"] & ~links["significant"])
    lengths[i, j] = np.where(links["phi"] < 0, 4, 1 + 2 * weakness)
    wanted = np.minimum(shortest_path(lengths, directed=False), max(_FARTHEST, 0.8 * n_nodes**0.5)) + np.eye(n_nodes)

    # Stress majorisation, from a start by classical scaling.
    centring = np.eye(n_nodes) - 1 / n_nodes
    xy = np.random.default_rng(0).normal(0, 0.01, (n_nodes, 2))
    xy += np.linalg.eigh(-centring @ wanted**2 @ centring)[1][:, -2:]
    weights = (1 - np.eye(n_nodes)) / wanted**2
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(300):
        pull = weights * wanted / np.maximum(cdist(xy, xy), 1e-9)
        xy = solver @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return (xy - (xy.min(axis=0) + xy.max(axis=0)) / 2) / np.maximum(np.ptp(xy, axis=0), 1e-9) + 0.5
