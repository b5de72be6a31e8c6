"""Features that contain each other: the ranks of a lineage, and a pathway's strata. One level of them is kept."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ..._io.delimited import fold
from ..._matrix.matrix import BinaryMatrix, bits_of, changed, take
from ..._utils.checks import check_choice
from ..._utils.messages import listing, note

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_LEVEL_OF = {**{letter: k for k, letter in enumerate("kpcofgst")}, "d": 0, "sk": 0}
_SPECIES = RANKS.index("species")
_SEPARATOR = re.compile(r"\s*[|;]\s*")
_NOTHING_KNOWN = ("UNMAPPED", "UNINTEGRATED", "UNGROUPED", "UNCLASSIFIED", "UNKNOWN", "READS_UNMAPPED")

Lineage = tuple[str, ...]


def one_level(matrix: BinaryMatrix, rank: str | None) -> BinaryMatrix:
    """Of nested features, those of one rank. Others are joined up to ``rank``, if that is given."""
    check_choice("rank", rank, (None, *RANKS))
    lineages = _lineages(matrix.var.index)
    known, below = set(lineages), [one for one in lineages if len(one) > 1]
    if 2 * sum(one[:-1] in known for one in below) <= len(below):
        return matrix if rank is None else _joined(matrix, rank)
    are_strata = all(len(one) <= 2 and _prefixed_level(one[0]) is None for one in lineages)
    if are_strata:
        check_choice("rank", rank, (None, "species"))
        kept, level = [len(one) == 1 + (rank is not None) for one in lineages], "strata" if rank else "totals"
    else:
        levels = list(map(_level, lineages))
        wanted = min(max(levels), _SPECIES) if rank is None else RANKS.index(rank)
        kept, level = [one == wanted for one in levels], RANKS[wanted]
        if not any(kept):
            offered = [name for k, name in enumerate(RANKS) if k in levels]
            raise ValueError(f"No feature is a {level}. Choose `rank` from {listing(offered)}.")
    is_known = np.array([one[0].upper() not in _NOTHING_KNOWN for one in lineages])
    rows = np.flatnonzero(kept & is_known)
    note("The features are nested, which would link each to its parts. Those kept are of one `rank`: %s.", level)
    left_out = {"features of other levels": is_known.sum() - len(rows), "rows of unassigned reads": (~is_known).sum()}
    fewer = take(matrix, features=rows)
    var = fewer.var if are_strata else _named_by_last(fewer.var, [lineages[k] for k in rows])
    return changed(fewer, var=var, left_out=left_out, reader={"rank": rank if are_strata else level})


def _lineages(names: pd.Index | pd.Series) -> list[Lineage]:
    return [tuple(_SEPARATOR.split(str(name).rstrip("; "))) for name in names]


def _prefixed_level(taxon: str) -> int | None:
    letter, mark, _ = taxon.partition("__")
    return _LEVEL_OF.get(letter) if mark else None


def _level(lineage: Lineage) -> int:
    level = _prefixed_level(lineage[-1])
    return len(lineage) - 1 if level is None else level


def _named_by_last(var: pd.DataFrame, lineages: list[Lineage]) -> pd.DataFrame:
    last = pd.Index([one[-1] for one in lineages])
    return var.assign(lineage=var.index).set_axis(last.where(~last.duplicated(keep=False), var.index))


def _joined(matrix: BinaryMatrix, rank: str) -> BinaryMatrix:
    """A taxon is present if any feature of its lineage is."""
    var, wanted = matrix.var, RANKS.index(rank)
    column = next((name for name in var if fold(name) in ("taxonomy", "consensuslineage", "taxon")), None)
    ranked = [name for name in var if fold(name) in RANKS[: wanted + 1]]
    members: dict[Lineage, list[int]] = defaultdict(list)
    if rank in map(fold, ranked):
        for row, cells in enumerate(var[ranked].astype(object).fillna("").astype(str).itertuples(index=False)):
            if cells[-1] not in ("", "NA"):
                members[tuple(cells)].append(row)
    else:
        for row, lineage in enumerate(_lineages(var.index if column is None else var[column])):
            for length in range(1, len(lineage) + 1):
                if _level(lineage[:length]) == wanted and lineage[length - 1].rpartition("__")[2] and len(lineage) > 1:
                    members[lineage[:length]].append(row)
                    break
    if not members:
        raise ValueError(
            f"No feature has a lineage that names its {rank}, in its name or its taxonomy. Leave out `rank`."
        )
    n_joined = sum(map(len, members.values()))
    note("Joined %s features into %s taxa, one for each %s.", f"{n_joined:,}", f"{len(members):,}", rank)
    taxa = _named_by_last(pd.DataFrame(index=[";".join(lineage) for lineage in members]), list(members))
    bits = bits_of(matrix).any_of([np.array(rows) for rows in members.values()])
    left_out = {f"features without a {rank}": len(var) - n_joined}
    return changed(matrix, bits=bits, var=taxa, left_out=left_out, reader={"rank": rank})
