"""Mutation Annotation Format: which genes are mutated in which tumours."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._io.delimited import Sheet, fold
from ..._io.outputs import PathLike
from ..._io.sources import opened, path_list
from ..._matrix.encoders import ZeroOrOne
from ..._matrix.matrix import BinaryMatrix, from_bits
from ..._matrix.packing import pack
from ..._utils.docstrings import documented
from ..._utils.messages import listing, log, warn
from ..sheets import name_list

NONSYNONYMOUS = (
    "Frame_Shift_Del",
    "Frame_Shift_Ins",
    "In_Frame_Del",
    "In_Frame_Ins",
    "Missense_Mutation",
    "Nonsense_Mutation",
    "Nonstop_Mutation",
    "Splice_Site",
    "Translation_Start_Site",
)
_COLUMNS = ("Hugo_Symbol", "Tumor_Sample_Barcode", "Variant_Classification")


@documented
def read_maf(
    path: PathLike | Sequence[PathLike],
    *,
    classes: str | Iterable[str] = "nonsynonymous",
    samples: PathLike | Iterable[str] | None = None,
    charset: str | None = None,
) -> BinaryMatrix:
    """Read somatic mutations as tumours x genes.

    Parameters
    ----------
    path
        One MAF file, or several that form one cohort.
    classes
        The values of ``Variant_Classification`` that count. ``"nonsynonymous"`` stands for the nine that
        change the protein, as in maftools, and ``"all"`` for every one.
    samples
        All sequenced tumours, or a file that lists them. Those without a row in the MAF are added as unmutated.
    {charset}
    """
    asked = [classes] if isinstance(classes, str) else list(classes)
    counted = {fold(one) for name in asked for one in (NONSYNONYMOUS if fold(name) == "nonsynonymous" else [name])}
    tumours: dict[str, int] = {}
    mutated: set[tuple[int, str]] = set()
    seen: Counter[str] = Counter()
    left_out: Counter[str] = Counter()
    for one in path_list(path):
        for gene, tumour, kind in _mutations(one, charset, classified="all" not in counted):
            row = tumours.setdefault(tumour, len(tumours))
            seen[kind] += 1
            if "all" not in counted and fold(kind) not in counted:
                left_out[f"{kind or 'unclassified'} mutations"] += 1
            elif gene in ("", ".", "Unknown"):
                left_out["mutations outside any gene"] += 1
            else:
                mutated.add((row, gene))
    known = {"all", "nonsynonymous", *map(fold, NONSYNONYMOUS), *map(fold, seen)}
    if (unknown := [name for name in asked if fold(name) not in known]) or not mutated:
        raise ValueError(
            f"No mutation is of the class {listing(unknown or asked)}. "
            f"Choose `classes` from {listing(['all', *seen], 30)}."
        )
    if samples is not None:
        _add_unmutated(tumours, name_list(samples, tumours, charset))
    return _matrix(tumours, mutated, left_out, asked)


def _mutations(path: PathLike, charset: str | None, *, classified: bool) -> Iterable[tuple[str, str, str]]:
    with opened(path) as source:
        sheet = Sheet(source, charset=charset, landmark=_COLUMNS[0])
        needs = "A MAF file needs that column."
        gene, tumour = sheet.column(_COLUMNS[0], needs), sheet.column(_COLUMNS[1], needs)
        kind = sheet.column(_COLUMNS[2], 'Without it, set `classes="all"`.') if classified else None
        for line, cells in sheet:
            if not cells[tumour]:
                raise ValueError(
                    f"{source}, line {line:,}: {_COLUMNS[1]} is empty. Name the tumour, or remove the row."
                )
            yield cells[gene], cells[tumour], "" if kind is None else cells[kind]


def _add_unmutated(tumours: dict[str, int], listed: list[str]) -> None:
    unlisted = sorted(tumours.keys() - set(listed))
    if len(unlisted) == len(tumours):
        raise ValueError(
            f"`samples` has none of the tumours in the MAF: it lists {listing(listed, 3)}, but they are "
            f"{listing(tumours, 3)}. Make the names agree."
        )
    if unlisted:
        warn(f"{len(unlisted):,} tumours of the MAF are not in `samples`, but are kept: {listing(unlisted)}.")
    if added := [name for name in listed if name not in tumours]:
        log.info("Added %s tumours without mutations: %s", f"{len(added):,}", listing(added))
    tumours.update({name: len(tumours) + k for k, name in enumerate(added)})


def _matrix(
    tumours: dict[str, int], mutated: set[tuple[int, str]], left_out: Counter[str], classes: list[str]
) -> BinaryMatrix:
    import scipy.sparse as sp

    rows, genes = zip(*mutated, strict=True)
    columns, names = pd.factorize(np.array(genes, object), sort=True)
    X = sp.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(tumours), len(names)))
    obs, var = pd.DataFrame(index=list(tumours)), pd.DataFrame(index=names)
    return from_bits(pack(X, ZeroOrOne()), obs=obs, var=var, left_out=left_out, reader={"classes": classes})
