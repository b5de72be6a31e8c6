"""A network or a ranking in a few lines, and modules in a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._presets import PRESETS, spelled
from .._utils.arrays import Array
from .._utils.names import edge_ends, short_labels
from .._utils.types import Parameters

if TYPE_CHECKING:
    from .network import Network

LEVEL = 0.05
RARE = 5
"""A feature in fewer samples can hardly reach significance among many tests."""
LEAST_COHESION = 0.1
"""A module with less is loose: little more than a chain of single edges."""
_SHOWN, _STRONGEST, _HUBS = 3, 1000, 8


def level_of(parameters: Parameters) -> float:
    """The false discovery rate at which a result is called significant: the user's own, if there is one."""
    fdr = parameters.get("fdr", 1)
    return fdr if fdr < 1 else LEVEL


def are_significant(edges: pd.DataFrame, parameters: Parameters) -> Array:
    """Pairs without a test, those of a matrix, all pass."""
    return edges["qvalue"].to_numpy() <= level_of(parameters) if "qvalue" in edges else np.ones(len(edges), bool)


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
        lines.append("So many pairs pass that the q-values are upper bounds.")
    if parameters.get("qvalues_are_estimates"):
        lines.append("So many pairs pass that their number and the q-values are estimates, good to 2%.")
    if n_pruned := network.left_out.get("indirect edges"):
        lines.append(f"Pruned {n_pruned:,} indirect edges.")
    found = np.flatnonzero(are_significant(edges, parameters))
    verdict = _significant_at(parameters) + _count_of_pairs(network, len(found))
    lines.append(verdict + (" The strongest:" if len(found) else ""))
    for edge in edges.iloc[found[:_SHOWN]].to_dict("records"):
        relation = edge.get("change") and f"{edge['change']} in {parameters['group']}"
        relation = relation or (sign_names(parameters)[edge["phi"] < 0] if edge["phi"] else "dependent")
        ends = [edge["source"], edge["target"]]
        pair = " & ".join(short_labels(ends, network.nodes.loc[ends]))
        lines.append(f"  {pair}: {relation}, {edge['mi']:.3g} bits, {_stated('q', edge['qvalue'])}")
    if step := _next_step(network, found):
        lines.append(f"Next: {step}")
    return lines


def _significant_at(parameters: Parameters) -> str:
    return f"Significant at a false discovery rate of {100 * level_of(parameters):g}%: "


def _stated(name: str, value: float) -> str:
    return f"{name} = {value:.{2 if value > 0.01 else 1}g}" if value else f"{name} < 1e-300"


def _count_of_pairs(network: Network, n_found: int) -> str:
    """With ``fdr``, of all pairs, which may be many more than the edges. Without it, only the edges were tested."""
    parameters, n_edges = network.parameters, len(network.edges)
    if "n_significant" not in parameters or parameters["fdr"] == 1:
        return (f"{n_found:,}" if n_found else "none") + (f" of {n_edges:,} edges." if n_edges else ".")
    n_pairs = parameters["n_significant"]
    if not n_pairs:
        return "none."
    count = f"{'over ' * bool(parameters.get('qvalues_are_bounds'))}{n_pairs:,} pair{'s' * (n_pairs > 1)}."
    if n_edges == n_pairs:
        return count
    choosing: Parameters = {name: parameters[name] for name in ("top_k", "min_mi", "prune") if name in parameters}
    return f"{count} The network keeps {n_edges:,} of them" + (f", by {spelled(choosing)}." if choosing else ".")


def ranking_summary(table: pd.DataFrame) -> list[str]:
    """What was ranked, and the features with the best evidence. Among many strata, those need not have the most MI."""
    parameters = table.attrs.get("params", {})
    n_features, trait = parameters.get("n_features", table["feature"].nunique()), parameters.get("trait", "the trait")
    found = table[are_significant(table, parameters)]
    n_found = found["feature"].nunique()
    lines = [f"Ranked {n_features:,} features by {trait}.", _significant_at(parameters)]
    if n_found:
        lines[-1] += f"{n_found:,} feature{'s' * (n_found > 1)}. The best evidence:"
    else:
        lines[-1] += "none." + (" The nearest, which may well be chance:" if len(table) else "")
    best = by_evidence(found if n_found else table).head(_SHOWN)
    for label, row in zip(short_labels(best["feature"], best), best.to_dict("records"), strict=True):
        relation = {"positive": "goes with", "negative": "goes against"}.get(row["direction"], "has no direction for")
        evidence = f"{_stated('p', row['pvalue'])}, {_stated('q', row['qvalue'])}"
        lines.append(f"  {label}: {relation} {trait} = {row['class']}, {row['mi']:.3g} bits, {evidence}")
    return lines


def by_evidence(ranking: pd.DataFrame) -> pd.DataFrame:
    return ranking.sort_values("neg_log10_pvalue", ascending=False, kind="stable")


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
    if "fdr" not in parameters and 0 < len(edges) < parameters["n_pairs_examined"]:
        return "Only the edges were tested, so more pairs may be significant. `fdr=0.05` tests them all."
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


def module_table(network: Network, labels: Sequence[str] | None = None) -> pd.DataFrame:
    """The largest first, and the loose ones last. The hubs go by any ``labels`` of the nodes."""
    members = module_strengths(network).reset_index(names="name")
    if labels is not None:
        members["name"] = [labels[row] for row in members["row"]]
    groups = members.groupby("module", observed=True)
    sums = groups[["size", "degree", "strength"]].sum()
    columns = {"size": sums["size"], "n_edges": sums["degree"] // 2, "mean_mi": sums["strength"] / sums["degree"]}
    table = pd.DataFrame({**columns, "hubs": groups["name"].agg(lambda names: ", ".join(names.iloc[:_HUBS]))})
    # Any connected group of k nodes has k - 1 edges. Only those beyond that corroborate it.
    table["cohesion"] = (table["n_edges"] - groups.size() + 1).clip(lower=0) / table["n_edges"].clip(lower=1)
    table["is_loose"] = table["cohesion"] < LEAST_COHESION
    return table.sort_values("is_loose", kind="stable")


def count_of_modules(network: Network) -> str:
    n_modules, n_loose = len(table := module_table(network)), int(table["is_loose"].sum())
    loose = f", of which {n_loose:,} {'is' if n_loose == 1 else 'are'} loose" if n_loose else ""
    return f"{n_modules:,} module{'s' * (n_modules != 1)}{loose}"
