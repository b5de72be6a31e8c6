"""The result of a network analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .._io.formats import EDGE_OUTPUTS, REPORT_FORMATS, output_format
from .._io.outputs import Outputs, PathLike
from .._results.slots import load_tables
from .._results.tables import Data, NetworkTables
from .._utils.records import Parameters
from .views.summary import summary

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from .._utils.types import Seed


@dataclass(eq=False, repr=False)
class Network:
    """Features, and the pairs of them that were kept. :func:`network` returns one.

    Attributes
    ----------
    edges
        One row per pair, strongest first: ``source``, ``target``, ``mi``, and the pair's table and tests.
    nodes
        One row per feature, indexed by name: its annotations, ``count``, ``missing``, ``entropy`` and ``degree``.
    parameters
        The options that decided the result.
    left_out
        The number of edges that ``fdr`` and ``prune`` dropped, by reason.
    tree
        With ``tree``, the one that was used, as Newick text.
    """

    edges: pd.DataFrame
    nodes: pd.DataFrame
    parameters: Parameters
    left_out: dict[str, int] = field(default_factory=dict)
    _data: Data | None = None
    tree: str | None = None
    _caution: str | None = None

    def __repr__(self) -> str:
        return f"Network: {len(self.nodes):,} features, {len(self.edges):,} edges"

    @property
    def strata(self) -> pd.Series | None:
        """With ``condition_on``, each sample's stratum. An AnnData has them in ``obs``."""
        if self._data is None or self._data.strata is None:
            return None
        return pd.Series(self._data.strata, self._data.matrix.obs.index.rename("sample"), name="stratum")

    def find_modules(
        self, *, resolution: float = 1.0, min_size: int = 3, rng: Seed = 0, fdr: float | None = 0.05
    ) -> pd.Series:
        """Cluster the features as :func:`mi_omics.tl.modules` does, into ``nodes["module"]``, and return that."""
        from .modules import leiden_modules

        self.nodes["module"], self.parameters["modules"] = leiden_modules(
            tables_of(self), resolution, min_size, rng, fdr
        )
        return self.nodes["module"]

    def to_networkx(self) -> nx.Graph:
        """A graph with every column as an attribute, and ``mi`` also as ``weight``."""
        from .._results.graphs import as_graph

        return as_graph(tables_of(self))

    def write(self, path: PathLike) -> None:
        """Write ``.tsv``, ``.csv`` (either also ``.gz``), ``.parquet``, ``.graphml`` or ``.h5ad``, atomically.

        A name that ends in ``.html`` gives a report, to explore in a browser.
        """
        from .._results.writers import write_network

        with Outputs() as outputs:
            if output_format(path, EDGE_OUTPUTS) in REPORT_FORMATS:
                write_report_of(self, outputs.stage(path))
            else:
                write_network(tables_of(self), path, outputs)


def tables_of(network: Network) -> NetworkTables:
    return NetworkTables(network.edges, network.nodes, network.parameters, network._data, network.tree)


def summary_of(network: Network) -> list[str]:
    return summary(tables_of(network), network.left_out, network._caution)


def write_report_of(
    network: Network,
    path: Path,
    *,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
    command: str | None = None,
    spell: Callable[[str], str] = str,
) -> None:
    """A report finds modules if there are none, and leaves the network as it is. ``spell`` rewrites option names."""
    from .views.report import write_report

    if "module" not in network.nodes and "compare" not in network.parameters:
        network = replace(network, nodes=network.nodes.copy(), parameters=dict(network.parameters))
        network.find_modules()
    warned = dict.fromkeys(map(spell, filter(None, [*warnings, network._caution])))
    write_report(tables_of(network), path, list(map(spell, [*notes, *summary_of(network)])), list(warned), command)


def load_network(source: AnnData | Network, key: str | None) -> Network:
    """The network itself, or the one stored in an AnnData."""
    if isinstance(source, Network):
        return source
    stored = load_tables(source, key)
    return Network(stored.edges, stored.nodes, stored.parameters, tree=stored.tree)
