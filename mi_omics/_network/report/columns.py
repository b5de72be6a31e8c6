"""What each column of a report's tables means, for a reader without the manual."""

from ..._utils.types import Parameters
from ..summary import LEAST_COHESION

_COMMON = {
    "source": "One feature of the pair.",
    "target": "The other feature.",
    "partner": "The other feature of the pair.",
    "mi": "Mutual information, in bits: how much knowing one tells you about the other. 0 is nothing.",
    "phi": "The correlation, from -1 to 1. Above 0 the two occur together, and below 0 they exclude each other.",
    "r2": "The squared correlation.",
    "n11": "Samples that have both.",
    "n10": "Samples that have only the source.",
    "n01": "Samples that have only the target.",
    "n00": "Samples that have neither.",
    "expected": "The n11 that chance alone would give, within any strata.",
    "odds_ratio": "How many times the odds of having one rise if a sample has the other. 1 is no link.",
    "pvalue": "How often chance alone gives so strong a link, in a single test.",
    "qvalue": "The share of false findings to expect, if you accept this row and all with better evidence.",
    "neg_log10_pvalue": "The p-value as a power of ten: 3 means 0.001.",
    "distance": "Bases between the two, or empty if they are on different chromosomes.",
    "clr": "How far the pair's MI stands out from each feature's MI with all others, as a z-score.",
    "n_replicates": "Replicates, such as donors, in which the link could be measured.",
    "n_agreeing": "Of those replicates, the ones that show the same direction as the whole.",
    "module": "A group of features that occur together. The largest is number 0.",
    "size": "Features in the module.",
    "n_edges": "Positive edges within the module.",
    "mean_mi": "Their mean mutual information, in bits.",
    "hubs": "The best connected members.",
    "cohesion": "The share of the module's edges beyond the fewest that would hold it together. "
    f"Below {LEAST_COHESION} the module is loose.",
}
_OF_RANKINGS = {
    "feature": "The feature that was tested against the trait.",
    "class": "The value of the trait that the row is about, against all its other values.",
    "mi": "Mutual information, in bits: how much the feature tells you about the trait. Many small strata inflate it.",
    "direction": "Positive if the feature is commoner in that class, and negative if it is rarer.",
    "phi": "The correlation of the feature with the class, from -1 to 1.",
    "n11": "Samples that have the feature and are in the class.",
    "n10": "Samples that have the feature and are not in the class.",
    "n01": "Samples that lack the feature and are in the class.",
    "n00": "Samples that lack the feature and are not in the class.",
    "odds_ratio": "How many times the odds of being in the class rise with the feature. 1 is no link.",
    "rsid": "The variant's identifier.",
    "members": "The identical features that this one stands for.",
    "n_members": "Their number.",
}
_OF_TREES = {
    "phi": "From 1, if the two are always gained and lost together, to -1, if one always replaces the other.",
    "n11": "Branches of the tree on which both change.",
    "n10": "Branches on which only the first changes.",
    "n01": "Branches on which only the second changes.",
    "n00": "Branches on which neither changes.",
    "concordant": "Branches on which both are gained, or both are lost.",
    "discordant": "Branches on which one is gained and the other is lost.",
    "odds_ratio": "Over samples, not branches: how many times the odds of having one rise with the other.",
}


def meanings(parameters: Parameters) -> dict[str, str]:
    known = _COMMON | (_OF_RANKINGS if "trait" in parameters else {}) | (_OF_TREES if "tree" in parameters else {})
    if "compare" not in parameters:
        return known
    group, reference = parameters["group"], parameters["reference"]
    for side, name in (("group", group), ("reference", reference)):
        known |= {f"{column}_{side}": f"In {name}. {_COMMON[column]}" for column in ("phi", "odds_ratio")}
    return known | {
        "mi": "The size of the difference in mutual information between the groups, in bits.",
        "phi": f"The correlation in {group}, minus that in {reference}.",
        "change": f"Whether the link is gained, lost or reversed in {group}.",
    }
