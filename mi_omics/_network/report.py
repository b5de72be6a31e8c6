"""A network as one HTML file that works offline. Users' text reaches the page only as JSON, and is shown as text."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.messages import counted
from .._utils.names import short_labels
from .._version import __version__
from .sketch import Sketch, full_scale, layout
from .summary import mi_name, module_table, sign_names

if TYPE_CHECKING:
    from .network import Network

_MOST_EDGES, _MOST_DRAWN, _MOST_MODULES = 25_000, 150, 1000
_MOST_BYTES = 4_000_000  # of edges and nodes; the JavaScript takes 5 MB
_LONGEST_TEXT = 2000
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "igraph", "plotly")
_COLUMNS = re.compile(
    r"mi|phi|r2|[pq]value|distance|change|n_replicates|n_agreeing|(samples_)?n[01]{2}(_.*)?|(expected|odds_ratio|phi)(_.*)?"
)


def write_report(
    network: Network, path: Path, summary: Sequence[str], warnings: Sequence[str], command: str | None
) -> None:
    from plotly.offline import get_plotlyjs

    sketch, most = Sketch(network), _MOST_EDGES
    drawn = sketch.choose(_MOST_DRAWN) if len(network.edges) else np.empty(0, np.int64)
    links = sketch.links(drawn)
    places = layout(len(drawn), links) if len(drawn) else np.empty((0, 2))
    rows = _by_priority(sketch, links)
    while len(_json(graph := _graph(sketch, np.sort(rows[:most]), drawn, places, links))) > _MOST_BYTES and most:
        most = most * 3 // 4
    modules = module_table(network).reset_index() if "module" in network.nodes else pd.DataFrame()
    versions = {"mi_omics": __version__, "Python": platform.python_version()}
    content = {
        **graph,
        "read": _what_was_read(network),
        "summary": summary,
        "warnings": warnings,
        "command": command and command[: 10 * _LONGEST_TEXT],
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
        "parameters": {name: str(value)[:_LONGEST_TEXT] for name, value in network.parameters.items()},
        "signs": sign_names(network.parameters),
        "measure": mi_name(network.parameters),
        "scale": full_scale(links),
        "totals": {"edges": len(network.edges), "modules": len(modules)},
        "modules": _columns(modules.head(_MOST_MODULES)),
    }
    files = resources.files(__package__)
    parts = {"data": _json(content), "library": get_plotlyjs(), "script": (files / "report.js").read_text("utf-8")}
    page = re.sub(r"@(data|library|script)@", lambda at: parts[at[1]], (files / "report.html").read_text("utf-8"))
    path.write_text(page, encoding="utf-8")


def _what_was_read(network: Network) -> list[str]:
    if network._matrix is None:
        return ["Read {n_samples:,} samples x {n_features:,} features.".format(**network.parameters)]
    left_out = counted(network._matrix.left_out)
    return [f"Read {repr(network._matrix).partition(': ')[2]}.", *([f"Left out: {left_out}."] if left_out else [])]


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
        name=nodes.index, label=short_labels(nodes.index, nodes, rsids=True)
    )
    first = sketch.first_copy[used]
    nodes["first"] = np.where(np.isin(first, used), np.searchsorted(used, first), np.arange(len(used)))
    ends = {"source": np.searchsorted(used, sketch.source[rows]), "target": np.searchsorted(used, sketch.target[rows])}
    at = np.searchsorted(used, drawn)
    dropped = links[~links["kept"]]
    return {
        "nodes": _columns(nodes.assign(copies=sketch.n_copies(first))),
        "edges": _columns(edges[[name for name in edges if _COLUMNS.fullmatch(name)]].assign(**ends)),
        "drawn": _columns(pd.DataFrame({"node": at, "x": places[:, 0], "y": places[:, 1]})),
        "dropped": _columns(dropped[["mi", "phi"]].assign(source=at[dropped["i"]], target=at[dropped["j"]])),
    }


def _columns(frame: pd.DataFrame) -> dict[str, list[object]]:
    def plain(value: object) -> object:
        if isinstance(value, float):  # JSON has no infinity
            return float(f"{value:.6g}") if np.isfinite(value) else "Infinity"
        return value if isinstance(value, int) else str(value)[:_LONGEST_TEXT]

    return {str(name): [None if pd.isna(v) else plain(v) for v in column.tolist()] for name, column in frame.items()}


def _json(content: object) -> str:
    """Without ``<``, no name can end the script or open a comment."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
