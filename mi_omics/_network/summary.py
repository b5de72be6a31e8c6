"""A network in a few lines, and its modules in a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._presets import PRESETS, spelled
from .._utils.arrays import Array
from .._utils.messages import counted
from .._utils.names import edge_ends, short_labels
from .._utils.types import Parameters

if TYPE_CHECKING:
    from .network import Network

LEVEL = 0.05
RARE = 5
"""A feature in fewer samples can hardly reach significance among many tests."""
_SHOWN, _STRONGEST, _HUBS = 3, 1000, 8


def are_significant(edges: pd.DataFrame) -> Array:
    """Pairs without a test, those of a matrix, all pass."""
    return edges["qvalue"].to_numpy() <= LEVEL if "qvalue" in edges else np.ones(len(edges), bool)


def sign_names(parameters: Parameters) -> tuple[str, str]:
    """What a positive and a negative ``phi`` mean."""
    if "compare" in parameters:
        return f"more together in {parameters['group']}", f"more together in {parameters['reference']}"
    return ("change together", "replace each other") if "tree" in parameters else ("together", "exclusive")


def mi_name(parameters: Parameters) -> str:
    if "compare" in parameters:
        return "Change in signed MI"
    within = f" given {', '.join(parameters['condition_on'])}" if "condition_on" in parameters else ""
    return "MI over branches" if "tree" in parameters else f"MI{within}"


def summary(network: Network) -> list[str]:
    """What was examined and found."""
    edges, parameters = network.edges, network.parameters
    constant = int((network.nodes["entropy"] == 0).sum())
    unlinkable = f" Constant features, which have no MI: {constant:,}." if constant else ""
    lines = [*_of_preset(parameters), f"Examined {parameters['n_pairs_examined']:,} pairs.{unlinkable}"]
    if parameters.get("qvalues_are_bounds"):
        lines.append(f"Over {parameters['n_significant']:,} pairs pass, so the q-values are upper bounds.")
    if parameters.get("qvalues_are_estimates"):
        lines.append(f"About {parameters['n_significant']:,} pairs pass. p-values are exact, and q-values within 2%.")
    if dropped := counted(network.left_out):
        lines.append(f"Dropped: {dropped}.")
    found = np.flatnonzero(are_significant(edges))
    verdict = f"Significant at a false discovery rate of 5%: {f'{len(found):,}' if len(found) else 'none'}"
    verdict += f" of {len(edges):,} edges." if len(edges) else "."
    lines.append(verdict + (" The strongest:" if len(found) else ""))
    for edge in edges.iloc[found[:_SHOWN]].to_dict("records"):
        relation = edge.get("change") and f"{edge['change']} in {parameters['group']}"
        relation = relation or (sign_names(parameters)[edge["phi"] < 0] if edge["phi"] else "dependent")
        q = f"q = {edge['qvalue']:.1g}" if edge["qvalue"] else "q < 1e-300"
        ends = [edge["source"], edge["target"]]
        lines.append(
            f"  {' & '.join(short_labels(ends, network.nodes.loc[ends]))}: {relation}, {edge['mi']:.3g} bits, {q}"
        )
    if step := _next_step(network, found):
        lines.append(f"Next: {step}")
    return lines


def _of_preset(parameters: Parameters) -> list[str]:
    """The values that a preset's options had in the end, or else which preset would suit."""
    if preset := parameters.get("preset"):
        used = {name: parameters[name] for name in PRESETS[preset] if parameters.get(name) not in (None, False)}
        if "tree" in used:
            used["tree"] = "infer" if used["tree"] == "inferred" else "(yours)"
        if "stop_words_language" in parameters:
            used["stop_words"] = parameters["stop_words_language"]
        return [f"With the preset {preset!r}: {spelled(used)}."]
    suited = parameters.get("suited_preset")
    return [f'For such data, `preset="{suited}"` sets the recommended options.'] if suited else []


def _next_step(network: Network, found: Array) -> str | None:
    edges, parameters = network.edges, network.parameters
    counts = network.nodes.loc[network.nodes["entropy"] > 0, "count"]
    rare, strongest = int((counts < RARE).sum()), edges.iloc[found[:_STRONGEST]]
    if not len(found) and len(counts) / 2 < rare < len(counts) - 1:
        return (
            f"{rare:,} of the {len(counts):,} features that vary are in fewer than {RARE} samples, which adds tests "
            f"and hardly any evidence. Filter them out with `min_count={RARE}`."
        )
    if network._caution:  # it has named its own fix
        return None
    if "nmi" in edges and not {"collapse", "max_distance", "compare", "tree"} & parameters.keys():
        identical = np.minimum(strongest["nmi"], strongest["phi"]) > 1 - 1e-9
        if identical.sum() >= max(10, len(identical) / 5):
            return (
                f"{identical.mean():.0%} of the strongest {len(identical):,} edges join identical features. "
                "`collapse=True` makes one node of each such group."
            )
    if "fdr" not in parameters and len(found) < len(edges):
        return "`fdr=0.05` tests every pair, and keeps only the significant edges."
    if not len(found) and "query" not in parameters and parameters["n_pairs_examined"] > 1:
        return "There may be no link, or too few samples. Features chosen beforehand, as `query`, need less evidence."
    return None


def module_strengths(network: Network) -> pd.DataFrame:
    """The nodes that are in a module, the best connected first: their ``row``, ``module``, ``degree`` and summed MI."""
    if "module" not in network.nodes:
        raise KeyError("This network has no modules yet. Run mi_omics.tl.modules(adata) or network.find_modules().")
    modules, (source, target) = network.nodes["module"].astype("category").array, edge_ends(network)
    inside = (modules.codes[source] == modules.codes[target]) & (network.edges["phi"].to_numpy() > 0)
    inside &= ~(network.edges["qvalue"].to_numpy() > network.parameters.get("modules", {}).get("fdr", 1))
    ends, mi = np.r_[source[inside], target[inside]], np.tile(network.edges["mi"].to_numpy()[inside], 2)
    sums = {"degree": np.bincount(ends, None, len(modules)), "strength": np.bincount(ends, mi, len(modules))}
    table = pd.DataFrame({"row": np.arange(len(modules)), "module": modules, **sums}, network.nodes.index)
    table["size"] = network.nodes.get("n_members", 1)
    return table.dropna(subset="module").sort_values("strength", ascending=False, kind="stable")


def module_table(network: Network) -> pd.DataFrame:
    groups = module_strengths(network).reset_index(names="name").groupby("module", observed=True)
    sums = groups[["size", "degree", "strength"]].sum()
    columns = {"size": sums["size"], "n_edges": sums["degree"] // 2, "mean_mi": sums["strength"] / sums["degree"]}
    return pd.DataFrame({**columns, "hubs": groups["name"].agg(lambda names: ", ".join(names.iloc[:_HUBS]))})
