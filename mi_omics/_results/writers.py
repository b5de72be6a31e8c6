"""Write a network or a full matrix, in the format that the file's extension names."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from .._io.frames import write_table
from .._io.outputs import MATRIX_FORMATS, NETWORK_FORMATS, Outputs, PathLike, output_format
from .._matrix.matrix import BinaryMatrix
from .._utils.arrays import Array
from .._utils.messages import listing, warn
from .._utils.names import edge_ends, make_unique
from . import slots

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from .._network.network import Network


_BEFORE_MODULES = ("neg_log10_pvalue", "distance", "clr")  # columns that are newer than the modules' go after them

CopyInput = Callable[[BinaryMatrix], "AnnData | Path | None"]
"""Gives all that the input held of a matrix's features, or an .h5ad file of it, to which a result is then added.
With None, the matrix itself is written."""
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_network(network: Network, path: PathLike, outputs: Outputs, copy_input: CopyInput | None = None) -> None:
    form = output_format(path, NETWORK_FORMATS)
    if form == ".graphml":
        _write_graphml(network, outputs.stage(path))
    elif form == ".h5ad":
        _write_network_h5ad(network, outputs.stage(path), copy_input)
    else:
        edges = network.edges
        if "module" in network.nodes:
            source, target = (network.nodes["module"].array.take(end) for end in edge_ends(network))
            after = 1 + max((k for k, name in enumerate(edges) if name in _BEFORE_MODULES), default=edges.shape[1] - 1)
            edges = edges.copy(deep=False)
            edges.insert(after, "source_module", source)
            edges.insert(after + 1, "target_module", target)
        write_table(edges, path, slots.record(network.parameters), outputs)


def write_nodes(network: Network, path: PathLike, outputs: Outputs) -> None:
    write_table(network.nodes.reset_index(), path, slots.record(network.parameters), outputs)


def write_matrix(
    values: Array,
    matrix: BinaryMatrix,
    strata: Array | None,
    parameters: Mapping[str, Any],
    path: PathLike,
    outputs: Outputs,
    copy_input: CopyInput | None,
) -> None:
    if output_format(path, MATRIX_FORMATS) == ".h5ad":

        def store(adata: AnnData, cells: Array | None) -> None:
            slots.slots_for(values, parameters, matrix, cells, strata).store(adata, slots.MATRIX_KEY)

        _write_h5ad(matrix, store, outputs.stage(path), copy_input)
        return
    names = make_unique(matrix.var.index.tolist())
    frame = pd.DataFrame(values, columns=names, copy=False)
    frame.insert(0, make_unique([*names, "name"])[-1], names)
    write_table(frame, path, slots.record(parameters), outputs)


def _write_network_h5ad(network: Network, path: Path, copy_input: CopyInput | None) -> None:
    matrix = network._matrix
    if matrix is None:
        raise ValueError(
            "An .h5ad file holds the data too, so only a Network from mi_omics.network can be written as one."
        )

    def store(adata: AnnData, cells: Array | None) -> None:
        slots.network_slots(network, matrix, cells).store(adata, slots.NETWORK_KEY)
        if "module" in network.nodes:
            rows = slots.nodes_of(pd.Index(make_unique(matrix.var.index.tolist())), network.nodes, network.parameters)
            modules = network.nodes["module"].array.take(rows, allow_fill=True)
            slots.store_modules(
                adata, slots.NETWORK_KEY, slots.MODULES_KEY, modules, network.parameters.get("modules", {})
            )

    _write_h5ad(matrix, store, path, copy_input)


def _write_h5ad(
    matrix: BinaryMatrix, store: Callable[[AnnData, Array | None], None], path: Path, copy_input: CopyInput | None
) -> None:
    """Copy the input, or else write the matrix, and add the result without loading the rest."""
    import shutil
    import warnings
    from types import SimpleNamespace

    import anndata

    from .._io.hdf5 import writing_hdf5

    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.filterwarnings("ignore", ".*names are not unique")
        copied = None if copy_input is None else copy_input(matrix)
        content = matrix.to_anndata() if copied is None else copied
        if isinstance(content, Path):
            shutil.copyfile(content, path)
        with writing_hdf5(path, "r+" if isinstance(content, Path) else "w") as file:
            if not isinstance(content, Path):
                content.obs, content.var = _storable(content.obs), _storable(content.var)  # type: ignore[arg-type]
                content.strings_to_categoricals()
                anndata.io.write_elem(file, "/", content)
                if content.raw is None:
                    file.pop("raw", None)  # older readers do not know its placeholder
            obs: pd.DataFrame = anndata.io.read_elem(file["obs"])
            var: pd.DataFrame = anndata.io.read_elem(file["var"])
            added = SimpleNamespace(obs=obs, var=var, varp={}, uns={})
            cells = None if len(obs) == matrix.shape[0] else np.asarray(obs.index.isin(matrix.obs.index))
            if cells is not None and cells.sum() != matrix.shape[0]:
                raise ValueError(
                    "Cell names repeat, so the cells that were left out cannot be marked. Make them unique."
                )
            store(cast("AnnData", added), cells)
            if copied is None:  # so the record's layer and threshold do not apply to it
                added.uns.update({key: added.uns[key] | {"X_holds_states": True} for key in added.varp})
            anndata.io.write_elem(file, "obs", _storable(obs))
            anndata.io.write_elem(file, "var", _storable(var))
            for slot in ("varp", "uns"):
                if slot not in file:
                    anndata.io.write_elem(file, slot, {})
                for key, value in getattr(added, slot).items():
                    anndata.io.write_elem(file[slot], key, value)


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """HDF5 takes a column's name for a path, and has no type for a mix of numbers and text."""
    names = [str(name) for name in table.columns]
    fit = [f"{name}_" if name in ("", ".", "_index") else name.replace("/", "_") for name in names]
    kept = {name for name, new in zip(names, fit, strict=True) if name == new}
    if changed := [name for name in names if name not in kept]:
        others = make_unique([*kept, *(new for name, new in zip(names, fit, strict=True) if name not in kept)])
        renamed = dict(zip(changed, others[len(kept) :], strict=True))
        warn(f"An .h5ad file cannot name columns {listing(renamed)}, so there they are {listing(renamed.values())}.")
        names = [renamed.get(name, name) for name in names]
    table = table.set_axis(names, axis=1)
    if "/" in str(table.index.name):
        table = table.rename_axis(str(table.index.name).replace("/", "_"))
    for name in table.columns[table.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(table[name], skipna=False) != "string" or table[name].isna().any():
            table[name] = table[name].map(str, na_action="ignore").astype("category")
    return table


def as_graph(network: Network) -> nx.Graph:
    import networkx as nx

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


def _write_graphml(network: Network, path: Path) -> None:
    import networkx as nx

    graph = as_graph(network)
    for name, attributes in graph.nodes(data=True):
        attributes["name"] = name  # where igraph looks for it
        for text in attributes.values():
            if isinstance(text, str) and _NOT_IN_XML.search(text):
                raise ValueError(f"GraphML cannot hold the control character in {text!r}. Rename it, or write TSV.")
    graph.graph = {"mi_omics": json.dumps(slots.record(network.parameters))}
    with path.open("wb") as out:
        nx.write_graphml_xml(graph, out, named_key_ids=False)
