"""Collapse variants into "any variant in this gene"."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._matrix.bits import Bits, empty_plane
from ..._matrix.genome import Naming, chromosomes
from ..._utils.arrays import Array
from ..._utils.messages import listing
from .regions import Region


def collapse(
    bits: Bits,
    var: pd.DataFrame,
    ends: Array,
    groups: Mapping[str, list[Region]],
    naming: Naming,
    left_out: Counter[str],
) -> tuple[Bits, pd.DataFrame]:
    """A group is present if any of its variants is, and otherwise missing if any is missing."""
    members = {name: found for name, found in _members(var, ends, groups, naming).items() if len(found)}
    if not members:
        theirs = dict.fromkeys(region.chrom for regions in groups.values() for region in regions)
        raise ValueError(
            f"No variant lies in an interval of `group_by`. The variants are on {listing(var['chrom'].unique())} "
            f"and the intervals on {listing(theirs)}; check the genome build too."
        )
    left_out["groups without a variant"] = len(groups) - len(members)
    left_out["variants outside every group"] = len(var) - len(np.unique(np.concatenate(list(members.values()))))
    planes = [empty_plane(bits.n_samples, len(members)) for _ in bits.stored]
    for collapsed, plane in zip(planes, bits.stored, strict=True):
        for row, variants in zip(collapsed, members.values(), strict=True):
            np.bitwise_or.reduce(plane.rows(variants), axis=0, out=row)
    if bits.has_missing:
        planes[1] &= ~planes[0]
    table = {
        "chrom": [var["chrom"].iat[variants[0]] for variants in members.values()],
        "pos": [min(region.start for region in groups[name]) for name in members],
        "end": [max(region.end for region in groups[name]) for name in members],
        "n_variants": [len(variants) for variants in members.values()],
    }
    return Bits.from_planes(bits.n_samples, 2, planes), pd.DataFrame(table, index=list(members))


def _members(var: pd.DataFrame, ends: Array, groups: Mapping[str, list[Region]], naming: Naming) -> dict[str, Array]:
    starts, by_chrom = var["pos"].to_numpy(), {}
    for chrom, variants in var.groupby(chromosomes(var, naming), observed=True).indices.items():
        ordered = variants[np.argsort(starts[variants])]
        by_chrom[chrom] = ordered, starts[ordered], np.maximum.accumulate(ends[ordered])

    def overlapping(region: Region) -> Array:
        if (chrom := naming.key(region.chrom)) not in by_chrom:
            return np.empty(0, np.int64)
        ordered, sorted_starts, reach = by_chrom[chrom]
        near = ordered[np.searchsorted(reach, region.start) : np.searchsorted(sorted_starts, region.end, side="right")]
        return near[ends[near] >= region.start]

    return {
        name: np.unique(np.concatenate([overlapping(region) for region in regions])) for name, regions in groups.items()
    }
