"""One or two modalities of a MuData as one matrix. The library mudata is not needed for that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._matrix.bits import Bits
from ..._matrix.matrix import BinaryMatrix, Meaning, bits_of, changed, from_bits, reader_options
from ..._options import gathered
from ..._utils.arrays import Array
from ..._utils.messages import listing
from ..._utils.names import labels_of, make_unique
from .presence import Presence, from_anndata, in_memory

if TYPE_CHECKING:
    from anndata import AnnData

    from ..._utils.types import Threshold


@dataclass(frozen=True, kw_only=True)
class Modalities:
    """The options of ``Presence``, with a choice of modalities. Two of them may be given for each modality."""

    modality: str | Sequence[str] | None = None
    layer: str | Mapping[str, str] | None = None
    use_raw: bool | None = None
    threshold: Threshold | Mapping[str, Threshold] | None = None
    n_bins: int | None = None
    normalize: bool = False

    def only_presence(self) -> Presence:
        if self.modality is not None or isinstance(self.layer, Mapping) or isinstance(self.threshold, Mapping):
            raise ValueError("This is not a MuData. Leave out `modality`, and give one `layer` and `threshold`.")
        return self.presence("")

    def presence(self, name: str) -> Presence:
        layer = self.layer.get(name) if isinstance(self.layer, Mapping) else self.layer
        threshold = self.threshold.get(name) if isinstance(self.threshold, Mapping) else self.threshold
        return gathered(Presence, vars(self), layer=layer, threshold=threshold)

    def chosen(self, offered: Sequence[str]) -> list[str]:
        asked = offered[: len(offered) == 1] if self.modality is None else self.modality
        names = [asked] if isinstance(asked, str) else list(map(str, asked))
        if not 1 <= len(set(names)) == len(names) <= 2 or not set(names) <= set(offered):
            raise ValueError(f"The modalities are {listing(offered)}. Choose one or two of them with `modality`.")
        for option, values in (("layer", self.layer), ("threshold", self.threshold)):
            if isinstance(values, Mapping) and (others := set(values) - set(names)):
                raise ValueError(f"`{option}` names {listing(sorted(others))}, but `modality` is {listing(names)}.")
        return names


def from_container(
    data: Any, options: Modalities, cells: Array | None
) -> tuple[BinaryMatrix, Array | None, Array | None]:
    """All features of an AnnData or a MuData, and masks of the cells and the features that were read, if not all."""
    if not hasattr(data, "mod"):
        return from_anndata(data, options.only_presence(), cells), cells, None
    if sum(part.n_vars for part in data.mod.values()) != len(data.var):
        raise ValueError("The MuData's features are not those of its modalities. Call its update() first.")
    matrix, cells = from_modalities(data.mod, data.obs, options, cells)
    positions = []
    for name in options.chosen(list(data.mod)):
        numbers = np.ravel(data.varmap[name])  # from 1, and 0 for the features of other modalities
        positions.append(np.argsort(numbers)[-data.mod[name].n_vars :])
    rows, bits = np.concatenate(positions), bits_of(matrix)
    nothing = Bits.from_codes(np.zeros((1, bits.n_samples), np.int8), bits.n_states)
    sources = np.full(len(data.var), len(rows))
    sources[rows] = np.arange(len(rows))
    names = data.var.index.to_numpy(object, copy=True)
    read = np.isin(np.arange(len(names)), rows)
    names[rows] = matrix.var.index
    names[~read] = make_unique([*names[read], *names[~read]])[len(rows) :]
    var = matrix.var.set_axis(rows).reindex(range(len(names))).set_axis(names)
    var = var.assign(**{name: column.array for name, column in data.var.items() if name not in var})
    bits = Bits.concatenate([bits, nothing]).take_features(sources)
    return changed(matrix, bits=bits, var=var), None if cells.all() else cells, read


def from_modalities(
    parts: Mapping[str, AnnData],
    obs: pd.DataFrame,
    options: Modalities,
    cells: Array | None,
    gene_symbols: str | None = None,
) -> tuple[BinaryMatrix, Array]:
    """The chosen modalities in those of ``cells`` that all of them have, and these as a mask of ``obs``."""
    names = options.chosen(list(parts))
    rows = {name: _rows_of(obs.index, in_memory(parts[name].obs).index, name) for name in names}
    shared = np.logical_and.reduce([found >= 0 for found in rows.values()])
    cells = shared if cells is None else shared & cells
    if not cells.any():
        raise ValueError(f"No cell is in {listing(names)}. The modalities must name their cells alike.")
    obs, pieces, tables = obs[cells].copy(), [], []
    reader: dict[str, Any] = {"modality": names, "use_raw": options.use_raw, "n_bins": options.n_bins}
    reader["normalize"] = options.normalize or None
    for name in names:
        wanted = rows[name][cells]
        part = from_anndata(parts[name], options.presence(name), np.isin(np.arange(len(parts[name].obs)), wanted))
        part = part[np.argsort(np.argsort(wanted))]
        for column, values in part.obs.items():
            obs[f"{name}:{column}"] = values.array
            obs[column] = obs.get(column, values.array)
        obs[f"{name}:depth"] = bits_of(part).depth()
        pieces.append(bits_of(part))
        labels = labels_of(part.var, gene_symbols if gene_symbols in part.var else None)
        tables.append(part.var.set_axis(make_unique(labels)).assign(modality=name))
        for option in {"layer", "threshold"}.intersection(reader_options(part)):
            reader.setdefault(option, {})[name] = reader_options(part)[option]
    var = pd.concat(tables)
    labels_of(var, gene_symbols)  # one of them must have that column
    in_both = set(var.index[var.index.duplicated()])
    var.index = [f"{side}:{name}" if name in in_both else name for name, side in var["modality"].items()]
    left_out = {"cells that a modality lacks": int((~shared).sum())}
    meaning = Meaning(are_amounts=True, across="modality" if len(names) == 2 else None, kind="cells")
    matrix = from_bits(Bits.concatenate(pieces), obs=obs, var=var, left_out=left_out, reader=reader, meaning=meaning)
    return matrix, cells


def _rows_of(everyone: pd.Index, own: pd.Index, name: str) -> Array:
    if own.equals(everyone):
        return np.arange(len(own))
    if not own.is_unique or not everyone.is_unique:
        raise ValueError(f"Cell names repeat, so those of {name!r} cannot be matched. Make them unique.")
    return own.get_indexer(everyone)
