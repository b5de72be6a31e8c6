"""Feature and sample names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array
from .messages import listing, printable, warn

if TYPE_CHECKING:
    import pandas as pd

    from .._network.network import Network
    from .types import Features

_OTHER_NAMES = ("rsid", "members")
"""Columns of a feature table that hold other names, joined by ``;``."""
_LONGEST_LABEL = 32
_MONTH = "(feb|mar|apr|sept?|oct|nov|dec)"
_DATE = re.compile(rf"\d\d?[-.] ?{_MONTH}(-\d\d)?|{_MONTH}-\d\d|20\d\d-(03|09|12)-\d\d([ T]00:00:00)?", re.IGNORECASE)
_FILE_ENDING = re.compile(
    r"(\.(fasta|fa|fas|fna|fastq|fq|gbk|gff3?|aln|bam|vcf|tab|tsv|contigs|ref|gz))+$", re.IGNORECASE
)


def make_unique(names: Iterable[str]) -> list[str]:
    """Give repeats the suffixes ``-1``, ``-2`` and so on, as anndata does, avoiding names in use."""
    unique = list(names)
    taken = set(unique)
    if len(taken) == len(unique):
        return unique
    last_suffix: dict[str, int] = {}
    for position, name in enumerate(unique):
        if name not in last_suffix:
            last_suffix[name] = 0
            continue
        while unique[position] in taken:
            last_suffix[name] += 1
            unique[position] = f"{name}-{last_suffix[name]}"
        taken.add(unique[position])
    return unique


def composed(name: str) -> str:
    """Names that differ only in their Unicode form are one."""
    return unicodedata.normalize("NFC", name)


def warn_of_twins(names: Iterable[str], what: str) -> None:
    """Names that differ only in case or a trailing stop stay apart, but may have been meant as one."""
    first: dict[str, str] = {}
    keys = ((unicodedata.normalize("NFKC", name).casefold().rstrip("."), name) for name in names)
    twins = [(one, name) for key, name in keys if (one := first.setdefault(key, name)) != name]
    if twins:
        more = f", as do {len(twins) - 1:,} more" if len(twins) > 1 else ""
        warn(
            f"The {what} {twins[0][0]!r} and {twins[0][1]!r} differ only in case or a trailing stop{more}. "
            "They are kept apart; if they are one, spell them alike."
        )


def warn_of_dates(names: Iterable[str]) -> None:
    """Excel turns MARCH1 and MARC1 alike into 1-Mar. Where most names are dates, they are meant so."""
    names = list(names)
    if 0 < 2 * len(dates := list(filter(_DATE.fullmatch, names))) <= len(names) + 2:
        warn(
            f"The genes {listing(dates)} have names that Excel made into dates, and one date can stand for several "
            "genes. Export the file again, with that column as text."
        )


def without_file_parts(name: str) -> str:
    """Programs name a sample after its file, as ``asm/s01.fasta.ref``."""
    return _FILE_ENDING.sub("", name).rpartition("/")[2] if _FILE_ENDING.search(name) else name


def positions_of(wanted: Features, table: pd.DataFrame, option: str, gene_symbols: str | None = None) -> Array:
    """The ascending rows in ``table`` of features given by name, by position or as a boolean mask.

    A name is sought in the column ``gene_symbols``, the index, ``rsid`` and ``members``. The first that has it wins.
    """
    names = table.index
    chosen = np.asarray(list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted])
    if chosen.dtype == bool:
        if chosen.shape != (len(names),):
            raise ValueError(f"As a mask, `{option}` needs {len(names):,} values, but it has {chosen.size:,}.")
        chosen = np.flatnonzero(chosen)
    if not chosen.size:
        raise ValueError(f"`{option}` is empty. Give at least one feature, or leave it out.")
    if chosen.dtype.kind in "iu":
        if (outside := (chosen < 0) | (chosen >= len(names))).any():
            raise IndexError(f"`{option}` holds position {chosen[outside][0]}, but there are {len(names):,} features.")
        return np.unique(chosen)
    labels = labels_of(table, gene_symbols)
    unknown, found = dict.fromkeys(chosen.astype(str).tolist()), []
    for spellings in _spellings(table, labels):
        hits = spellings[spellings.isin(list(unknown))]
        found.append(hits.index.to_numpy(np.int64))
        for name in hits.unique():
            del unknown[name]
        if not unknown:
            return np.unique(np.concatenate(found))
    raise KeyError(
        f"`{option}` names features that are not in the data: {listing(unknown)}. "
        f"{_hint(next(iter(unknown)), labels, table)}"
    )


def position_of(name: str, table: pd.DataFrame, gene_symbols: str | None = None) -> int:
    """The row of the one feature that is known by this name."""
    found = positions_of(name, table, "name", gene_symbols)
    if len(found) > 1:
        raise ValueError(f"{name!r} stands for several features. Choose one of {listing(table.index[found])}.")
    return int(found[0])


def edge_ends(network: Network) -> tuple[Array, Array]:
    """Each edge's two rows of ``nodes``."""
    source, target = (network.nodes.index.get_indexer(network.edges[end]) for end in ("source", "target"))
    if (np.minimum(source, target) < 0).any():
        raise ValueError("Some edges name features that are not in nodes. Drop those edges too.")
    return source, target


def labels_of(table: pd.DataFrame, gene_symbols: str | None) -> pd.Index:
    """What to call each feature: its symbol if it has one, and otherwise its name."""
    import pandas as pd

    if gene_symbols is None:
        return table.index
    if gene_symbols not in table.columns:
        raise KeyError(f"`gene_symbols` names the column {gene_symbols!r}, but there are {listing(table.columns, 20)}.")
    symbols = table[gene_symbols].astype("string").fillna("").to_numpy(object)
    return pd.Index(np.where(symbols == "", table.index, symbols), name=table.index.name)


def shortened(names: Iterable[str]) -> list[str]:
    """Long names lose their middle, as they often differ only at the end."""
    half = _LONGEST_LABEL // 2
    shown = (printable(name).replace("\n", r"\n").replace("\t", r"\t") for name in names)
    return [name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}" for name in shown]


def short_labels(names: Iterable[str], table: pd.DataFrame) -> list[str]:
    """The rows of a table as people read them: shortened, and a variant by its rsID and with its gene."""
    labels = shortened(names)
    if "rsid" in table:
        known = table["rsid"].astype("string").fillna("")
        usable = known.str.fullmatch(r"rs\d+") & ~known.duplicated(keep=False)
        labels = [rsid if is_usable else label for label, rsid, is_usable in zip(labels, known, usable, strict=True)]
    if {"alt", "gene"} <= set(table.columns):
        genes = table["gene"].astype("string").fillna("")
        labels = [
            f"{label} ({shortened([gene])[0]})" if gene else label for label, gene in zip(labels, genes, strict=True)
        ]
    return labels


def _spellings(table: pd.DataFrame, labels: pd.Index) -> Iterator[pd.Series]:
    """Each kind of name, indexed by row."""
    import pandas as pd

    yield from map(pd.Series, (labels, table.index))
    for column in _OTHER_NAMES:
        if column in table.columns:
            names = table[column].reset_index(drop=True).astype("string").str.split(";").explode()
            yield names[names.notna() & (names != "")]


def _hint(name: str, names: pd.Index, table: pd.DataFrame) -> str:
    from difflib import get_close_matches

    for column, values in table.items():
        if re.search("symbol|name", str(column).lower()) and len(found := names[values.isin([name])]):
            return f'The column {column!r} has it: set `gene_symbols="{column}"`, or use {found[0]!r}.'
    by_folded = {candidate.casefold(): candidate for candidate in names[:100_000]}
    if close := get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.8):
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"The names look like {listing(names[:3])}."
