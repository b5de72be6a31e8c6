"""A network as a networkx graph, and as GraphML."""

import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from .slots import record
from .tables import NetworkTables

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def as_graph(network: NetworkTables) -> nx.Graph:
    graph = nx.Graph(**network.parameters)
    graph.add_nodes_from(zip(network.nodes.index, _attributes(network.nodes), strict=True))
    values = network.edges.drop(columns=["source", "target"]).assign(weight=network.edges["mi"])
    graph.add_edges_from(zip(network.edges["source"], network.edges["target"], _attributes(values), strict=True))
    return graph


def _attributes(frame: pd.DataFrame) -> list[dict[str, object]]:
    """Plain Python values, without the missing ones."""
    rows: list[dict[str, object]] = [{} for _ in range(len(frame))]
    for name, column in frame.items():
        values = (column if column.dtype.kind in "biuf" else column.astype(str)).tolist()
        for k in np.flatnonzero(column.notna()).tolist():
            rows[k][str(name)] = values[k]
    return rows


def write_graphml(network: NetworkTables, path: Path) -> None:
    graph = as_graph(network)
    for name, attributes in graph.nodes(data=True):
        attributes["name"] = name  # where igraph looks for it
        for text in attributes.values():
            if isinstance(text, str) and _NOT_IN_XML.search(text):
                raise ValueError(f"GraphML cannot hold the control character in {text!r}. Rename it, or write TSV.")
    graph.graph = {"mi_omics": json.dumps(record(network.parameters))}
    with path.open("wb") as out:
        nx.write_graphml_xml(graph, out, named_key_ids=False)
