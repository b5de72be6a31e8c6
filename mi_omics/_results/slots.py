"""Results in the slots of an AnnData: how they are stored, and read back. See docs/outputs.md."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._matrix.matrix import BinaryMatrix, feature_table
from .._scan.edges import Edges
from .._utils.arrays import Array
from .._utils.messages import listing, note, warn
from .._utils.names import edge_ends, make_unique
from .._utils.types import Parameters, plain_values
from .._version import __version__

if TYPE_CHECKING:
    from anndata import AnnData

    from .._network.network import Network
    from .._utils.types import Sparse

FORMAT_VERSION = 1
NETWORK_KEY, MATRIX_KEY, MODULES_KEY = "mi_network", "mutual_info", "mi_module"
_OPTIONAL_COLUMNS = {"var": ("name", "threshold", "node"), "obs": ("stratum", "replicate")}


class Slots(NamedTuple):
    """A whole result, ready before the AnnData is touched. Columns are named by their suffix."""

    varp: Array | Sparse | None
    uns: dict[str, Any]
    var: dict[str, Array]
    obs: dict[str, Array]
    names: pd.Index
    """What the result calls the features. They get a column if they are not the AnnData's own, or if there is no
    ``varp`` by which a later renaming could be told."""

    def store(self, adata: AnnData, key: str) -> None:
        named = {} if self.varp is not None and self.names.equals(adata.var.index) else {"name": self.names.to_numpy()}
        if self.varp is not None:
            adata.varp[key] = self.varp
        adata.uns[key] = self.uns
        for axis, columns in (("var", self.var | named), ("obs", self.obs)):
            if not isinstance(getattr(adata, axis), pd.DataFrame):  # a lazy table cannot lose a column
                setattr(adata, axis, getattr(adata, axis).to_memory())
            table = getattr(adata, axis)  # anndata may have copied it
            for suffix in _OPTIONAL_COLUMNS[axis]:
                if f"{key}_{suffix}" in table.columns and suffix not in columns:
                    del table[f"{key}_{suffix}"]  # left by an earlier run
            for suffix, values in columns.items():
                table[f"{key}_{suffix}"] = values


def writable(adata: AnnData, copy: bool) -> AnnData:
    """A copy, or the object itself. A view of a file cannot take a result, so it becomes an AnnData in memory."""
    if hasattr(adata, "mod"):
        return adata.copy() if copy else adata
    if copy:
        return adata.to_memory(copy=True)
    if adata.is_view and adata.isbacked:
        adata._init_as_actual(adata.to_memory())  # noqa: SLF001  (anndata has no public way, and Scanpy does the same)
    return adata


def record(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """What accompanies every result, in any format."""
    return {"format_version": FORMAT_VERSION, "version": __version__, "params": dict(parameters)}


def slots_for(
    varp: Array | Sparse, parameters: Mapping[str, Any], matrix: BinaryMatrix, cells: Array | None, strata: Array | None
) -> Slots:
    """``matrix`` has all the AnnData's features, and the ``cells`` of a boolean mask."""
    features = feature_table(matrix)
    obs = {}
    if cells is not None or strata is not None:
        obs["stratum"] = np.full(matrix.shape[0] if cells is None else len(cells), -1, np.int32)
        obs["stratum"][slice(None) if cells is None else cells] = 0 if strata is None else strata
    var = {name: features[name].to_numpy() for name in ("count", "entropy")}
    return Slots(varp, record(parameters), var, obs, pd.Index(make_unique(matrix.var.index.tolist())))


def network_slots(network: Network, matrix: BinaryMatrix, cells: Array | None) -> Slots:
    names = pd.Index(make_unique(matrix.var.index.tolist()))
    rows = rows_of_nodes(names, network.nodes, network.parameters)
    source, target = (rows[end] for end in edge_ends(network))
    adjacency = Edges.between(source, target, network.edges["mi"].to_numpy()).to_csr(len(names))
    slots = slots_for(adjacency, network.parameters, matrix, cells, network._strata)
    ends = {"source": pd.Categorical.from_codes(source, names), "target": pd.Categorical.from_codes(target, names)}
    slots.uns["edges"] = network.edges.assign(**ends).reset_index(drop=True)
    if network._replicates is not None:
        places = np.arange(len(network._replicates)) if cells is None else np.where(cells, np.cumsum(cells) - 1, -1)
        slots.obs["replicate"] = network._replicates.take(places, allow_fill=True)
    if network.left_out:  # as two lists, because a file does not keep the order of a mapping
        slots.uns["left_out"] = {"reason": list(network.left_out), "count": list(network.left_out.values())}
    texts = {"tree": network.tree, "notes": network.notes, "warnings": network.warnings, "caution": network._caution}
    slots.uns.update({name: text for name, text in texts.items() if text})
    if network.parameters.get("collapse"):
        slots.var["node"] = np.array([*names[rows], ""], object)[nodes_of(names, network.nodes, network.parameters)]
    return slots


def ranking_slots(table: pd.DataFrame, parameters: Parameters, matrix: BinaryMatrix) -> Slots:
    names, var = pd.Index(make_unique(matrix.var.index.tolist())), {}
    if parameters.get("collapse"):
        nodes = table.drop_duplicates("feature").set_index("feature")
        var["node"] = np.array([*nodes.index, ""], object)[nodes_of(names, nodes, parameters)]
    return Slots(None, record(parameters) | {"ranking": table}, var, {}, names)


def rows_of_nodes(names: pd.Index, nodes: pd.DataFrame, parameters: Parameters) -> Array:
    """Each node's place among these features, or -1. One that has lost the member of its name takes another."""
    rows = names.get_indexer(nodes.index)
    if (rows < 0).any():
        found, firsts = np.unique(nodes_of(names, nodes, parameters), return_index=True)
        is_lost = (found >= 0) & (rows[found] < 0)
        rows[found[is_lost]] = firsts[is_lost]
    return rows


def nodes_of(names: pd.Index, nodes: pd.DataFrame, parameters: Parameters) -> Array:
    """The row in ``nodes`` of each of these features, or -1."""
    if not parameters.get("collapse"):
        return nodes.index.get_indexer(names)
    known, rows = set(names), {}
    for row, (members, count) in enumerate(nodes[["members", "n_members"]].itertuples(index=False)):
        parts = members.split(";")
        most = len(parts) - count + 1  # a name may itself hold ";"
        while parts:
            length = next((k for k in range(most, 1, -1) if ";".join(parts[:k]) in known), 1)
            rows[";".join(parts[:length])] = row
            del parts[:length]
    return np.array([rows.get(name, -1) for name in names], np.int64)


def store_modules(
    adata: AnnData, key: str, key_added: str, modules: pd.Categorical, parameters: Mapping[str, Any]
) -> None:
    """Another network's modules make way, and stay with it under a name of their own."""
    other = _entry(adata, key_added).get("params", {}).get("key", key)
    if other != key and _entry(adata, other).get("modules_key") == key_added and key_added in adata.var:
        moved = make_unique([*adata.var.columns, *adata.uns, f"{other}_module"])[-1]
        adata.var[moved], adata.uns[moved] = adata.var[key_added], adata.uns[key_added]
        adata.uns[other] = {**adata.uns[other], "modules_key": moved}
        note("The modules of %r are now in var[%r].", other, moved)
    adata.var[key_added] = modules
    adata.uns[key_added] = record({**parameters, "key": key})
    adata.uns[key] = {**adata.uns[key], "modules_key": key_added}


def result_key(adata: AnnData, key: str | None, *, needs_edges: bool) -> str:
    if not hasattr(adata, "varp"):
        raise TypeError(f"This takes an AnnData or a Network, not {type(adata).__name__}.")
    results = [name for name in adata.varp if "format_version" in _entry(adata, name)]
    suitable = [name for name in results if "edges" in adata.uns[name] or not needs_edges]
    defaults = [NETWORK_KEY, MATRIX_KEY, *(suitable if len(suitable) == 1 else [])]
    found = next((name for name in (defaults if key is None else [key]) if name in suitable), None)
    if found is None:
        missing = ("network" if needs_edges else "result") + ("" if key is None else f" under {key!r}")
        fix = f"Choose a `key` from {listing(suitable)}." if suitable else "Run mi_omics.tl.network(adata) first."
        raise KeyError(f"This AnnData has no {missing}. {fix}")
    if adata.uns[found]["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{found!r} was stored by mi_omics {adata.uns[found]['version']}, in a newer format. Upgrade mi_omics."
        )
    return found


def warn_if_cells_changed(adata: AnnData, key: str) -> None:
    used = adata.obs[f"{key}_stratum"] >= 0 if f"{key}_stratum" in adata.obs else np.ones(adata.shape[0])
    if (now := np.count_nonzero(used)) != (then := adata.uns[key]["params"]["n_samples"]):
        warn(
            f"{key!r} was computed from {then:,} cells, but the data now has {now:,}. It still describes the former. "
            "Run the tool again for these."
        )


def _entry(adata: AnnData, name: str) -> Mapping[str, Any]:
    entry = adata.uns.get(name)
    return entry if isinstance(entry, Mapping) else {}


def load_parameters(adata: AnnData, key: str) -> Parameters:
    """As they were stored, though a file gives lists back as arrays."""
    return plain_values(_entry(adata, key).get("params", {}))


def load_names(adata: AnnData, key: str) -> pd.DataFrame:
    """Each feature's ``name``, and that of its ``node``, which is another only if the result was collapsed."""
    var = adata.var
    names = np.array(make_unique(np.array(var[f"{key}_name"]) if f"{key}_name" in var else var.index), object)
    nodes = np.array(var[f"{key}_node"], object) if f"{key}_node" in var else names
    return pd.DataFrame({"name": names, "node": np.where(nodes == "", names, nodes)}).astype(str)


def load_nodes(adata: AnnData, key: str) -> pd.DataFrame:
    """A collapsed node has the columns of the member of its name, or else of the first that the AnnData still has."""
    var = adata.var if isinstance(adata.var, pd.DataFrame) else adata.var.to_memory()
    names = load_names(adata, key)
    ours = {f"{key}_count": "count", f"{key}_entropy": "entropy", _modules_key(adata, key): "module"}
    replaced = [f"{key}_name", f"{key}_node", *(new for old, new in ours.items() if new != old)]
    nodes = var.drop(columns=replaced, errors="ignore").rename(columns=ours)
    nodes = nodes.set_axis(pd.Index(names["node"].tolist(), name="name"))
    if f"{key}_node" not in var:
        return nodes
    members = names.groupby("node", sort=False)["name"]
    return nodes.iloc[standing_for_nodes(names)].assign(members=members.agg(";".join), n_members=members.size())


def standing_for_nodes(names: pd.DataFrame) -> Array:
    """One row of ``load_names`` for each node, in ascending order."""
    order = np.argsort((names["name"] != names["node"]).to_numpy(), kind="stable")
    return np.sort(order[~names["node"].iloc[order].duplicated().to_numpy()])


def load_edges(adata: AnnData, key: str, nodes: pd.Index) -> pd.DataFrame:
    """A stored network's edges between these nodes."""
    edges = adata.uns[key]["edges"]
    edges = edges if isinstance(edges, pd.DataFrame) else edges.to_memory()
    if _are_renamed(edges, pd.Index(load_names(adata, key)["name"]), adata.varp[key]):
        raise ValueError(f"The features were renamed after {key!r} was computed. Run mi_omics.tl.network(adata) again.")
    edges = edges[edges["source"].isin(nodes) & edges["target"].isin(nodes)]
    return edges.astype({"source": str, "target": str}).reset_index(drop=True)


def _are_renamed(edges: pd.DataFrame, names: pd.Index, varp: Sparse) -> bool:
    """``varp`` goes by position and the edges by name, so they then disagree. Weights of the user's own may differ."""
    if not hasattr(varp, "tocoo") or not varp.nnz:
        return False
    source, target = (
        names.get_indexer(end.categories)[end.codes]
        for end in (pd.Categorical(edges[end]) for end in ("source", "target"))
    )
    named = Edges.between(source, target, edges["mi"].to_numpy()).at(np.minimum(source, target) >= 0)
    entries = varp.tocoo()
    placed = Edges.between(entries.row, entries.col, entries.data).at((entries.row < entries.col) & (entries.data != 0))
    rows = pd.Index(named.keys()).get_indexer(placed.keys())
    if (rows < 0).any():
        return True
    return bool(np.isin(placed.score[placed.score != named.score[rows]], edges["mi"].to_numpy(np.float32)).any())


def load_remarks(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The further arguments of ``Network``, from its entry in ``uns``. A file gives lists back as arrays."""
    left_out = entry.get("left_out", {"reason": [], "count": []})
    return {
        "left_out": dict(zip(*(np.asarray(left_out[name]).tolist() for name in ("reason", "count")), strict=True)),
        "tree": entry.get("tree"),
        "notes": np.asarray(entry.get("notes", [])).tolist(),
        "warnings": np.asarray(entry.get("warnings", [])).tolist(),
        "_caution": entry.get("caution"),
    }


def _modules_key(adata: AnnData, key: str) -> str | None:
    """Up to 0.2, the modules of another network could take the place of this one's."""
    modules_key = adata.uns[key].get("modules_key")
    owner = load_parameters(adata, modules_key or "").get("key", key)
    return None if owner != key and _entry(adata, owner).get("modules_key") == modules_key else modules_key


def module_parameters(adata: AnnData, key: str) -> Parameters:
    return {
        name: value for name, value in load_parameters(adata, _modules_key(adata, key) or "").items() if name != "key"
    }
