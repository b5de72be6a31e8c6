"""The report of a network."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.names import short_labels
from ..linkage import linkage_of, suits_linkage
from ..sketch import Sketch, full_scale, layout
from ..summary import mi_name, module_table, sign_names, summary
from .page import Origin, as_json, by_column, write_page

if TYPE_CHECKING:
    from ..network import Network

_MOST_EDGES, _MOST_DRAWN, _MOST_MODULES = 25_000, 150, 1000
_MOST_BYTES = 4_000_000  # of edges and nodes; the JavaScript takes 5 MB
_COLUMNS = re.compile(
    r"mi|phi|r2|clr|(con|dis)cordant|[pq]value|distance|change|n_replicates|n_agreeing|(samples_)?n[01]{2}(_.*)?|(expected|odds_ratio|phi)(_.*)?"
)


def write_network_report(network: Network, path: Path, origin: Origin, spell: Callable[[str], str]) -> None:
    sketch, most = Sketch(network), _MOST_EDGES
    drawn = sketch.choose(_MOST_DRAWN) if len(network.edges) else np.empty(0, np.int64)
    links = sketch.links(drawn)
    places = layout(len(drawn), links) if len(drawn) else np.empty((0, 2))
    rows = _by_priority(sketch, links)
    while len(as_json(graph := _graph(sketch, np.sort(rows[:most]), drawn, places, links))) > _MOST_BYTES and most:
        most = most * 3 // 4
    modules = _modules(network) if "module" in network.nodes else pd.DataFrame()
    content = {
        **graph,
        "signs": sign_names(network.parameters),
        "measure": mi_name(network.parameters),
        "scale": full_scale(links),
        "totals": {"edges": len(network.edges), "modules": len(modules)},
        "modules": by_column(modules.head(_MOST_MODULES)),
        "colours": by_column(pd.DataFrame(sketch.module_colours(drawn).items(), columns=["module", "colour"])),
        "linkage": _linkage(sketch) if suits_linkage(network) else None,
    }
    write_page(
        path,
        "network",
        content,
        summary=[spell(line) for line in [*network.notes, *summary(network)]],
        warnings=[spell(warning) for warning in network.warnings],
        parameters=network.parameters,
        matrix=network._matrix,
        origin=origin,
    )


def _modules(network: Network) -> pd.DataFrame:
    is_variant = {"rsid", "gene"} & set(network.nodes.columns)
    labels = short_labels(network.nodes.index, network.nodes) if is_variant else None
    return module_table(network, labels).reset_index()


def _linkage(sketch: Sketch) -> dict[str, Any] | None:
    """The MI of each two bins, with a row for each distance and a column for each midpoint."""
    try:
        chrom, bounds, cells, reach, note = linkage_of(sketch)
    except (ValueError, MemoryError):  # the rest of the report is still worth having
        return None
    n_bins, width = len(cells), bounds[1] - bounds[0]
    apart, middle = np.arange(min(int(reach / width) + 1, n_bins))[:, None], np.arange(n_bins)
    left = middle - apart // 2
    mi = np.pad(cells, n_bins, constant_values=np.nan)[left + n_bins, left + apart + n_bins].astype(float).round(3)
    return {
        "title": f"{mi_name(sketch.parameters)} along chromosome {chrom}: {note}.",
        "x": ((bounds[:-1] + width / 2) / 1e6).tolist(),
        "y": (apart[:, 0] * width / 1e3).tolist(),
        "z": [[None if np.isnan(value) else value for value in row] for row in mi.tolist()],
    }


def _by_priority(sketch: Sketch, links: pd.DataFrame) -> Array:
    """The edges: those drawn, then the significant, each feature's best before any one's second best and so on."""
    ends = pd.Series(np.c_[sketch.source, sketch.target].ravel())
    rank = ends.groupby(ends).cumcount().to_numpy().reshape(-1, 2).min(axis=1)
    rank[: _MOST_EDGES // 5] = 0
    return np.lexsort((rank, ~sketch.significant, ~np.isin(np.arange(len(rank)), links["row"].to_numpy())))


def _graph(sketch: Sketch, rows: Array, drawn: Array, places: Array, links: pd.DataFrame) -> dict[str, Any]:
    """These edges and their nodes, by column. Edges and the drawing refer to nodes and edges by position."""
    used = np.unique(np.r_[sketch.source[rows], sketch.target[rows], drawn])
    nodes, edges = sketch.nodes.iloc[used], sketch.edges.iloc[rows]
    nodes = nodes.filter(["count", "degree", "module", "members", "rsid", "gene"]).assign(
        name=nodes.index, label=short_labels(nodes.index, nodes)
    )
    first = sketch.first_copy[used]
    nodes["first"] = np.where(np.isin(first, used), np.searchsorted(used, first), np.arange(len(used)))
    ends = {"source": np.searchsorted(used, sketch.source[rows]), "target": np.searchsorted(used, sketch.target[rows])}
    at = np.searchsorted(used, drawn)
    dropped = links[~links["kept"]]
    return {
        "nodes": by_column(nodes.assign(copies=sketch.n_copies(first))),
        "edges": by_column(edges[[name for name in edges if _COLUMNS.fullmatch(name)]].assign(**ends)),
        "drawn": by_column(pd.DataFrame({"node": at, "x": places[:, 0], "y": places[:, 1]})),
        "dropped": by_column(dropped[["mi", "phi"]].assign(source=at[dropped["i"]], target=at[dropped["j"]])),
    }
