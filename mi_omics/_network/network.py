"""The result of a network analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._io.outputs import EDGE_OUTPUTS, REPORT_FORMATS, Outputs, PathLike, output_format
from .._results import slots
from .._utils.arrays import Array
from .._utils.display import as_html
from .._utils.names import edge_ends
from .._utils.types import Parameters
from .report.page import Origin
from .summary import count_of_modules, summary

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from .._matrix.matrix import BinaryMatrix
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
    notes
        What the reader of the input found or guessed.
    warnings
        What was warned of, while the input was read and the network prepared.

    Examples
    --------
    >>> import mi_omics as mio
    >>> network = mio.network(mio.read_table("example_data/pangenome.Rtab"), fdr=0.05)
    >>> network.find_modules().dropna().index.tolist()
    ['plasmid1', 'plasmid2', 'plasmid3', 'plasmid4', 'plasmid5']
    >>> network.write("edges.tsv")
    """

    __module__ = "mi_omics"  # so that pickles name no private module

    edges: pd.DataFrame
    nodes: pd.DataFrame
    parameters: Parameters
    left_out: dict[str, int] = field(default_factory=dict)
    tree: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _matrix: BinaryMatrix | None = None
    """The data, while it is at hand."""
    _strata: Array | None = None
    _replicates: pd.Categorical | None = field(default=None, kw_only=True)
    _caution: str | None = None
    """The warning, if any, that the whole result is in doubt."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"notes": [], "warnings": []} | state)
        self._matrix, self._strata = vars(self).pop("_data", None) or (self._matrix, self._strata)  # up to 0.2

    def __repr__(self) -> str:
        return f"Network: {len(self.nodes):,} features, {len(self.edges):,} edges"

    def _repr_html_(self) -> str:
        modules = [f"It has {count_of_modules(self)}."] if "module" in self.nodes else []
        columns = ["source", "target", "change", "mi", "phi", "n11", "expected", "odds_ratio", "distance", "qvalue"]
        lines = [*self.notes, *summary(self), *modules]
        return as_html(repr(self), lines, self.warnings, self.edges.head().filter(columns))

    @property
    def strata(self) -> pd.Series | None:
        """With ``condition_on``, each sample's stratum. An AnnData has them in ``obs``."""
        if self._matrix is None or self._strata is None:
            return None
        return pd.Series(self._strata, self._matrix.obs.index.rename("sample"), name="stratum")

    def find_modules(
        self, *, resolution: float = 1.0, min_size: int = 3, rng: Seed = 0, fdr: float | None = 0.05
    ) -> pd.Series:
        """Cluster the features as :func:`mi_omics.tl.modules` does, into ``nodes["module"]``, and return that."""
        from .modules import leiden_modules

        self.nodes["module"], self.parameters["modules"] = leiden_modules(self, resolution, min_size, rng, fdr)
        return self.nodes["module"]

    def to_networkx(self) -> nx.Graph:
        """A graph with every column as an attribute, and ``mi`` also as ``weight``."""
        from .._results.writers import as_graph

        return as_graph(self)

    def write(self, path: PathLike) -> None:
        """Write ``.tsv``, ``.csv`` (either also ``.gz``), ``.parquet``, ``.graphml`` or ``.h5ad``, atomically.

        A name that ends in ``.html`` gives a report, to explore in a browser.
        """
        from .._results.writers import write_network

        with Outputs() as outputs:
            if output_format(path, EDGE_OUTPUTS) in REPORT_FORMATS:
                write_report_of(self, outputs.stage(path))
            else:
                write_network(self, path, outputs)


def write_report_of(
    network: Network, path: Path, origin: Origin | None = None, spell: Callable[[str], str] = str
) -> None:
    """A report finds modules if there are none, and leaves the network as it is. ``spell`` rewrites option names."""
    from .report.network import write_network_report

    if "module" not in network.nodes and "compare" not in network.parameters:
        network = replace(network, nodes=network.nodes.copy(), parameters=dict(network.parameters))
        network.find_modules()
    write_network_report(network, path, origin or Origin(), spell)


def load_network(source: AnnData | Network, key: str | None) -> Network:
    """The network itself, or the one stored in an AnnData, with the edges between the features that it still has."""
    if isinstance(source, Network):
        return source
    key = slots.result_key(source, key, needs_edges=True)
    nodes, entry = slots.load_nodes(source, key), source.uns[key]
    parameters = slots.load_parameters(source, key)
    if "module" in nodes and (found := slots.module_parameters(source, key)):
        parameters["modules"] = found
    network = Network(slots.load_edges(source, key, nodes.index), nodes, parameters, **slots.load_remarks(entry))
    nodes["degree"] = np.bincount(np.concatenate(edge_ends(network)), minlength=len(nodes))
    return network
