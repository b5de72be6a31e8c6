"""Gene panels: which genes were assayed in which tumours, as cBioPortal and GENIE record it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._io.delimited import Sheet, fold, matching
from ..._io.outputs import PathLike
from ..._io.sources import opened, path_list
from ..._matrix.bits import Bits, empty_plane, require_room
from ..._utils.messages import listing, note
from ..._utils.names import composed
from ..sheets import NOT_AVAILABLE, heads_names, portal_fields

_PANEL_HEADERS = ("mutations", "SEQ_ASSAY_ID", "gene_panel", "panel", "assay")
_GENE_HEADERS = ("Hugo_Symbol", "gene", "symbol")
_NO_PANEL = {*NOT_AVAILABLE, "wes", "wxs", "wgs", "wxs/wgs"}


def read_panels(
    panels: PathLike | Sequence[PathLike] | Mapping[str, Iterable[str]], tumours: Collection[str], charset: str | None
) -> dict[str, frozenset[str] | None]:
    """Each tumour's assayed genes, or None if it was not sequenced on a panel."""
    if isinstance(panels, Mapping):
        if any(isinstance(genes, str) for genes in panels.values()):
            raise TypeError("As a mapping, `panels` must give each tumour a list of genes, not the name of a panel.")
        return {composed(str(tumour)): frozenset(map(composed, genes)) for tumour, genes in panels.items()}
    genes: dict[str, set[str]] = {}
    panel_of: dict[str, str] = {}
    for path in map(Path, path_list(panels)):
        for file in sorted(path.glob("**/data_gene_*")) if path.is_dir() else [path]:
            _read_file(file, genes, panel_of, tumours, charset)
    if not panel_of:
        raise ValueError(
            "No file of `panels` gives each tumour's panel. Add a table with the columns sample and panel."
        )
    if unknown := {name for name in panel_of.values() if name not in genes and name.lower() not in _NO_PANEL}:
        raise ValueError(
            f"No file of `panels` lists the genes of {listing(sorted(unknown))}. "
            "Add their files from cBioPortal, or a table with the columns panel and gene."
        )
    frozen = {name: frozenset(listed) for name, listed in genes.items()}
    return {tumour: frozen.get(name) for tumour, name in panel_of.items()}


def _read_file(
    path: Path, genes: dict[str, set[str]], panel_of: dict[str, str], tumours: Collection[str], charset: str | None
) -> None:
    with opened(path) as source:
        if "gene_list" in (fields := portal_fields(source, charset)):
            genes[" ".join(fields.get("stable_id", [path.stem]))] = set(map(composed, fields["gene_list"]))
            return
        sheet = Sheet(source, charset=charset)
        panel, gene = (
            next((k for name in names for k in matching(name, sheet.header)), None)
            for names in (_PANEL_HEADERS, _GENE_HEADERS)
        )
        if panel is None:
            raise ValueError(f"{source} is no gene panel, and has no column of panels: {listing(_PANEL_HEADERS)}.")
        rows = [list(map(composed, cells)) for _, cells in sheet]
    if gene is not None:
        for flag in (k for k, name in enumerate(sheet.header) if fold(name) == "includeinpanel"):
            rows = [cells for cells in rows if cells[flag].lower() != "false"]
        for cells in rows:
            genes.setdefault(cells[panel], set()).add(cells[gene])
        return
    key = max(
        range(len(sheet.header)), key=lambda k: (sum(row[k] in tumours for row in rows), heads_names(sheet.header[k]))
    )
    for cells in rows:
        if panel_of.setdefault(cells[key], cells[panel]) != cells[panel]:
            raise ValueError(f"{path} gives the tumour {cells[key]!r} a second panel. Keep one.")


def without_unassayed(
    bits: Bits, tumours: pd.Index, genes: pd.Index, assayed: Mapping[str, frozenset[str] | None]
) -> Bits:
    """A gene outside a tumour's panel is missing there even if it has a mutation, as its absence could not be seen."""
    if lacking := [name for name in tumours if name not in assayed]:
        raise ValueError(
            f"`panels` has no panel for {len(lacking):,} tumours: {listing(lacking)}. "
            "Add them, with NA for a whole exome or genome."
        )
    rows_of: dict[frozenset[str] | None, list[int]] = {}
    for row, name in enumerate(tumours):
        rows_of.setdefault(assayed[name], []).append(row)
    require_room(len(tumours), len(genes), 3)
    missing = empty_plane(len(tumours), len(genes))
    for panel, rows in rows_of.items():
        if panel is None:
            note("%s tumours have no panel, so all their genes count as assayed.", f"{len(rows):,}")
        elif panel and all(gene.isdecimal() for gene in panel) and not genes.isin(panel).any():
            raise ValueError(f"The panel of {tumours[rows[0]]!r} lists Entrez ids. Give its genes as symbols.")
        else:
            members = np.zeros((1, len(tumours)), np.int8)
            members[0, rows] = 1
            missing[~genes.isin(panel)] |= Bits.from_codes(members).states[0]
    present = empty_plane(len(tumours), len(genes))
    return Bits(len(tumours), (np.bitwise_and(bits.states[0], ~missing, out=present),), missing)
