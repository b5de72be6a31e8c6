"""The labelled, packed matrix in which every adapter ends.

The class holds what users may rely on. The functions after it are the package's own way to the rest.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec

import numpy as np

from .._utils.arrays import Array
from .._utils.checks import check_number, check_whole
from .._utils.display import as_html
from .._utils.messages import Remarks, counted, listing, remarks
from .._utils.types import Parameters
from .bits import MISSING, Bits
from .plane import Plane

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData

    from .._utils.types import Features, Sparse, Values
    from .blocks import Sliceable
    from .encoders import Encoder

P = ParamSpec("P")


class Meaning(NamedTuple):
    """What a reader knows of its features that bears on their pairs. Files and pickles store it as JSON values."""

    are_amounts: bool = False
    """The states have an order, as dosages and bins do."""
    across: str | None = None
    """A column of ``var`` with two values, such as two modalities. A pair has one feature of each."""
    are_phrases: bool = False
    """A feature's name is one or more words, with a space between each two."""
    kind: str | None = None
    """What the data is, if that is known, by the name of the preset that suits it."""
    source: str | None = None
    """The name of the file that was read, without its folder."""

    @classmethod
    def restored(cls, stored: Mapping[str, Any] | None, reader: Mapping[str, Any]) -> Meaning:
        """Releases up to 0.2 stored none, and left it to be inferred from the reader's options."""
        if stored is not None:
            return cls(**stored)
        are_amounts = "n_bins" in reader or reader.get("encoding") == "dosage"
        across = "modality" if len(reader.get("modality", ())) == 2 else None
        return cls(are_amounts, across, reader.get("ngram_range", (1, 1))[1] > 1 and not reader["characters"])


class BinaryMatrix:
    """A samples x features matrix, stored in at most one bit per entry, with its labels.

    The readers return one. Build one yourself to label a matrix, or to pack it once for several calls.
    ``matrix[samples, features]`` is a subset, by names, positions, masks or slices.

    Parameters
    ----------
    X
        A NumPy, SciPy sparse, pandas, PyTorch or Dask matrix of 0/1 or booleans. NaN, ``pd.NA`` and
        masked entries are missing.
    obs
        One row per sample, indexed by name. Its columns can be used in ``condition_on``.
    var
        One row per feature, indexed by name. With the columns ``chrom``, ``pos`` and ``alt``, the
        features are treated as variants.
    categorical
        Accept up to 16 distinct values, and make each a state.

    Attributes
    ----------
    left_out
        What the reader did not turn into features or samples: a count for each reason.
    notes
        What the reader found or guessed, such as which way a table lies.
    warnings
        What the reader warned of.

    Examples
    --------
    >>> BinaryMatrix([[1, 0], [1, 1], [0, float("nan")]])
    BinaryMatrix: 3 samples x 2 features, 3 present, 1 missing
    """

    __module__ = "mi_omics"  # so that pickles name no private module

    left_out: dict[str, int]
    notes: list[str]
    warnings: list[str]
    _bits: Bits
    _reader: Parameters
    _meaning: Meaning
    _obs: pd.DataFrame | None
    _var: pd.DataFrame | None
    _mutations: pd.DataFrame | None = None
    """From a MAF: each mutation's ``tumour``, ``gene`` and ``kind``, for the oncoplot. No file stores them."""
    __iter__ = None  # or Python would walk the samples through __getitem__

    def __init__(
        self, X: Values, *, obs: pd.DataFrame | None = None, var: pd.DataFrame | None = None, categorical: bool = False
    ) -> None:
        from .packing import pack

        vars(self).update(vars(from_values(X, pack, obs=obs, var=var, categorical=categorical)))

    def __getstate__(self) -> dict[str, Any]:
        bits = self._bits
        planes = bits.n_samples, bits.n_states, [tuple(plane) for plane in bits.stored]
        return vars(self) | {"_bits": planes, "_meaning": self._meaning._asdict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"notes": [], "warnings": []} | state)
        self._meaning = Meaning.restored(state.get("_meaning"), self._reader)
        if isinstance(state["_bits"], tuple):  # releases up to 0.2 pickled the Bits themselves
            n_samples, n_states, planes = state["_bits"]
            self._bits = Bits.from_planes(n_samples, n_states, [Plane(*plane) for plane in planes])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return self._bits.n_samples, self._bits.n_features

    @property
    def n_states(self) -> int:
        """2 for presence and absence; more for dosages, bins and categories."""
        return self._bits.n_states

    @property
    def obs(self) -> pd.DataFrame:
        """The samples, indexed by name."""
        if self._obs is None:
            self._obs = _labels(None, self.shape[0], "obs")
        return self._obs

    @obs.setter
    def obs(self, frame: pd.DataFrame) -> None:
        self._obs = _labels(frame, self.shape[0], "obs")

    @property
    def var(self) -> pd.DataFrame:
        """The features, indexed by name."""
        if self._var is None:
            self._var = _labels(None, self.shape[1], "var")
        return self._var

    @var.setter
    def var(self, frame: pd.DataFrame) -> None:
        self._var = _labels(frame, self.shape[1], "var")

    def __getitem__(self, index: Features | slice | tuple[Features | slice, Features | slice]) -> BinaryMatrix:
        """``matrix[samples]`` or ``matrix[samples, features]``: by names, positions, a mask or a slice."""
        samples, features = index if isinstance(index, tuple) else (index, slice(None))
        return take(
            self, samples=_chosen(samples, self.obs, "samples"), features=_chosen(features, self.var, "features")
        )

    def filter(
        self, *, min_count: int | None = None, min_freq: float | None = None, max_freq: float | None = None
    ) -> BinaryMatrix:
        """A matrix without the features that are too rare or too common, which ``left_out`` counts.

        Parameters
        ----------
        min_count
            Keep the features present in at least this many samples.
        min_freq
            Keep the features present in at least this share of their observed samples.
        max_freq
            Keep the features present in at most this share of their observed samples.

        Examples
        --------
        >>> BinaryMatrix([[1, 1, 1], [0, 1, 1], [0, 0, 1]]).filter(min_count=2, max_freq=0.9).var.index.tolist()
        ['1']
        """
        check_whole("min_count", min_count, least=0)
        check_number("min_freq", min_freq, 0, 1)
        check_number("max_freq", max_freq, 0, 1)
        counts = self._bits.state_counts()
        present = counts[1:].sum(axis=0)
        frequency = present / np.maximum(counts.sum(axis=0), 1)
        keep, left_out = np.ones(len(present), bool), Counter(self.left_out)
        for reason, fails in (
            ("features below the minimum count", present < (min_count or 0)),
            ("features below the minimum frequency", frequency < (min_freq or 0)),
            ("features above the maximum frequency", frequency > (1 if max_freq is None else max_freq)),
        ):
            left_out[reason] += int((keep & fails).sum())
            keep &= ~fails
        limits = {"min_count": min_count, "min_freq": min_freq, "max_freq": max_freq}
        bits = self._bits.take_features(np.flatnonzero(keep))
        return changed(self, bits=bits, var=self.var[keep], left_out=left_out, reader=limits)

    def to_anndata(self) -> AnnData:
        """An AnnData whose ``X`` is a float32 CSR matrix of the states, with NaN where a value is missing."""
        from anndata import AnnData

        return AnnData(sparse_values(self), obs=self.obs.copy(), var=self.var.copy())

    def __repr__(self) -> str:
        counts = self._bits.state_counts()
        n_samples, n_features = self.shape
        states = f" in {self.n_states} states" if self.n_states > 2 else ""
        return (
            f"BinaryMatrix: {n_samples:,} samples x {n_features:,} features{states}, "
            f"{counts[1:].sum():,} present, {n_samples * n_features - counts.sum():,} missing"
        )

    def _repr_html_(self) -> str:
        import pandas as pd

        samples, features = (np.arange(min(size, most)) for size, most in zip(self.shape, (5, 8), strict=True))
        codes = self._bits.take_features(features).to_codes()[:, samples].T
        corner = pd.DataFrame(codes, self.obs.index[samples], self.var.index[features], object)
        columns = {"obs": self.obs.columns, "var": self.var.columns}
        lines = [f"Columns of {name}: {listing(names)}." for name, names in columns.items() if len(names)]
        if self.left_out:
            lines.append(f"Left out: {counted(self.left_out)}.")
        return as_html(repr(self), [*lines, *self.notes], self.warnings, corner.where(codes != MISSING, "missing"))


def from_bits(
    bits: Bits,
    *,
    obs: pd.DataFrame | None = None,
    var: pd.DataFrame | None = None,
    left_out: Mapping[str, int] | None = None,
    reader: Mapping[str, object] | None = None,
    meaning: Meaning | None = None,
) -> BinaryMatrix:
    """Label packed values. ``reader`` holds the options that shaped them, as JSON values, but no paths."""
    matrix = BinaryMatrix.__new__(BinaryMatrix)
    matrix._bits, matrix._meaning = bits, meaning or Meaning()
    matrix._obs = None if obs is None else _labels(obs, bits.n_samples, "obs")
    matrix._var = None if var is None else _labels(var, bits.n_features, "var")
    matrix._reader = {name: value for name, value in (reader or {}).items() if value is not None}
    matrix.left_out = {reason: int(count) for reason, count in (left_out or {}).items() if count}
    matrix.notes, matrix.warnings = [], []
    return matrix


def from_values(
    X: Values,
    pack: Callable[[Sliceable, Encoder], Bits],
    *,
    obs: pd.DataFrame | None = None,
    var: pd.DataFrame | None = None,
    categorical: bool = False,
) -> BinaryMatrix:
    """As ``BinaryMatrix``, packed by a function of the caller's choice."""
    from .coercion import as_matrix, encoder_for, is_instance

    if is_instance(X, "pandas", "DataFrame"):
        frame: pd.DataFrame = X
        obs = frame.index.to_frame()[[]] if obs is None else obs
        var = frame.columns.to_frame()[[]] if var is None else var
    values = as_matrix(X, categorical=categorical)
    return from_bits(pack(values, encoder_for(values, categorical=categorical)), obs=obs, var=var)


def changed(
    matrix: BinaryMatrix,
    *,
    bits: Bits | None = None,
    obs: pd.DataFrame | None = None,
    var: pd.DataFrame | None = None,
    left_out: Mapping[str, int] | None = None,
    reader: Mapping[str, object] | None = None,
) -> BinaryMatrix:
    """A matrix with these parts in place of its own. ``left_out`` and ``reader`` are added to what it has."""
    given = {name: value for name, value in (reader or {}).items() if value is not None}
    other = from_bits(
        matrix._bits if bits is None else bits,
        obs=matrix.obs if obs is None else obs,
        var=matrix.var if var is None else var,
        left_out={**matrix.left_out, **(left_out or {})},
        reader=matrix._reader | given,
        meaning=matrix._meaning,
    )
    return with_remarks(with_mutations(other, matrix._mutations), Remarks(matrix.notes, matrix.warnings))


def with_remarks(matrix: BinaryMatrix, said: Remarks) -> BinaryMatrix:
    matrix.notes = list(dict.fromkeys([*matrix.notes, *said.notes]))
    matrix.warnings = list(dict.fromkeys([*matrix.warnings, *said.warnings]))
    return matrix


def with_mutations(matrix: BinaryMatrix, mutations: pd.DataFrame | None) -> BinaryMatrix:
    matrix._mutations = mutations
    return matrix


def mutations_of(matrix: BinaryMatrix) -> pd.DataFrame | None:
    return matrix._mutations


def with_source(matrix: BinaryMatrix, paths: Sequence[str | os.PathLike[str]]) -> BinaryMatrix:
    """Name the files that were read. A packed file keeps the name of its own input."""
    if matrix._meaning.source is None and os.fspath(paths[0]) != "-":
        name = os.fsencode(Path(paths[0]).name).decode(errors="replace")
        matrix._meaning = matrix._meaning._replace(source=name + (f" and {len(paths) - 1:,} more" if paths[1:] else ""))
    return matrix


def keeps_remarks(read: Callable[P, BinaryMatrix]) -> Callable[P, BinaryMatrix]:
    """Let a reader return its notes and warnings with its matrix."""

    @wraps(read)
    def reader(*arguments: P.args, **options: P.kwargs) -> BinaryMatrix:
        with remarks() as said:
            matrix = read(*arguments, **options)
        if preset := options.get("preset"):
            matrix._reader["read_with_preset"] = preset
        path = arguments[0] if arguments else options.get("path")
        if isinstance(path, str | os.PathLike):
            matrix = with_source(matrix, [path])
        return with_remarks(matrix, said)

    return reader


def meaning_of(matrix: BinaryMatrix) -> Meaning:
    return matrix._meaning


def bits_of(matrix: BinaryMatrix) -> Bits:
    return matrix._bits


def reader_options(matrix: BinaryMatrix) -> Mapping[str, Any]:
    """The options with which the matrix was read, for the record."""
    return matrix._reader


def take(matrix: BinaryMatrix, *, samples: Array | None = None, features: Array | None = None) -> BinaryMatrix:
    """The samples and features at these positions."""
    bits, obs, var = matrix._bits, matrix.obs, matrix.var
    if features is not None:
        bits, var = bits.take_features(features), var.iloc[features]
    if samples is not None:
        bits, obs = bits.take_samples(samples), obs.iloc[samples]
    return changed(matrix, bits=bits, obs=obs, var=var)


def sparse_values(matrix: BinaryMatrix) -> Sparse:
    """The states as a float32 CSR matrix, with NaN where a value is missing."""
    import scipy.sparse as sp

    bits = matrix._bits
    codes = [*range(1, bits.n_states), np.nan]
    parts = []
    for code, plane in zip(codes, bits.stored, strict=False):
        lists = Plane.empty(bits.n_samples, plane.sizes, np.ones(bits.n_features, bool))
        plane.copy_to(lists, np.arange(bits.n_features))
        values = np.full(len(lists.samples), code, np.float32)
        parts.append(sp.csc_matrix((values, lists.samples.view(np.int32), lists.starts), shape=matrix.shape))
    return sum(parts[1:], parts[0]).tocsr()


def feature_table(matrix: BinaryMatrix) -> pd.DataFrame:
    """Each feature's samples present and missing, and its entropy."""
    import pandas as pd

    counts = matrix._bits.state_counts()
    observed = counts.sum(axis=0)
    shares = counts / np.maximum(observed, 1)
    entropy = np.abs((shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=0))
    table = {"count": counts[1:].sum(axis=0), "missing": matrix.shape[0] - observed, "entropy": entropy}
    return pd.DataFrame(table, index=matrix.var.index)


def require_data(n_samples: int, n_features: int) -> None:
    if not n_samples or not n_features:
        raise ValueError(
            f"The matrix is empty: it has {n_samples:,} samples and {n_features:,} features. "
            "Check the input, and any filter or mask that was applied to it."
        )


def _chosen(wanted: Features | slice, table: pd.DataFrame, side: str) -> Array | None:
    """Positions in the order asked for, or None for all."""
    import pandas as pd

    everything = np.arange(len(table))
    if isinstance(wanted, slice):
        return None if wanted == slice(None) else everything[wanted]
    if isinstance(wanted, pd.Series) and wanted.dtype == bool and wanted.index.is_unique:
        wanted = wanted.reindex(table.index) if table.index.isin(wanted.index).all() else wanted
    chosen = np.atleast_1d(np.asarray(wanted))
    if chosen.dtype.kind in "biu":
        positions = everything[chosen]
    else:
        names = chosen.astype(str).tolist()
        if unknown := set(names).difference(table.index):
            raise KeyError(f"The matrix lacks the {side} {listing(sorted(unknown))}; it has {listing(table.index, 3)}.")
        positions = table.index.get_indexer_for(names)
    if len(np.unique(positions)) < len(positions):
        raise ValueError(f"Some {side} are chosen twice, which would count their data twice. Give each once.")
    return positions


def _labels(frame: pd.DataFrame | None, length: int, name: str) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(index=range(length)) if frame is None else pd.DataFrame(frame)
    if len(frame) != length:
        raise ValueError(f"`{name}` has {len(frame):,} rows, but the matrix needs {length:,}.")
    return frame.set_axis(frame.index.to_flat_index().astype(str))
