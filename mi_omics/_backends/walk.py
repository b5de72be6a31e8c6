"""The walk: a listed feature's row of the Gram matrix, from the columns that each of its samples has.

It touches only the pairs that co-occur. The columns are turned once into an *index* by sample, which then serves
every tile that has them.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel, routine, step
from .._kernels.vector import drop_lowest_bit, load, lowest_bit, prefetch, store, zero
from .._matrix.plane import FEWEST_SAMPLES, Plane
from .._matrix.plane_kernels import first_from, list_of
from .._utils.arrays import Array, Scratch
from .base import Columns, padded_width
from .screens import Screen, sift_row

_RUN = 32  # the columns in a vector
_MET = 4096
_MOST_COLUMNS = 2**16


class _Index(NamedTuple):
    """Sample ``s`` has the columns ``columns[starts[s] : starts[s + 1]]``."""

    starts: Array
    columns: Array


def workspace(n_columns: int, n_samples: int) -> int:
    """For a thread's indexes. Columns that fill more are too dense to gain from a walk."""
    return n_samples * (8 + min(n_columns // 4, 128)) if n_samples >= FEWEST_SAMPLES else 0


def is_possible(a: Columns, b: Columns) -> bool:
    if not a.plane.has_lists or a.plane.slots[a.features].max() >= 0 or len(b.features) > _MOST_COLUMNS:
        return False
    return _index_bytes(b) <= min(workspace(len(b.features), b.plane.n_samples), 2**32)


def count(a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
    _count_tile(a, samples.start, _index_of(b, scratch), scratch("met", (_MET + _RUN,), np.uint16), out)


def candidates(a: Columns, b: Columns, screen: Screen, flags: Array, found: Array, scratch: Scratch) -> int:
    """As ``Backend.candidates``, a row at a time, so that no tile of counts is written."""
    counts, met = np.zeros(padded_width(len(b.features)), np.uint32), scratch("met", (_MET + _RUN,), np.uint16)
    return int(_sift_tile(a, _index_of(b, scratch), met, counts, screen, flags, found))


def _index_bytes(b: Columns) -> int:
    return 4 * b.plane.n_samples + 2 * int(b.plane.sizes[b.features].sum())


def _index_of(b: Columns, scratch: Scratch) -> _Index:
    """The thread keeps its latest indexes, for as many planes and sets of columns as fit."""
    key, size = (id(b.plane), b.features.tobytes()), _index_bytes(b)

    def build() -> tuple[Plane, _Index]:
        starts = np.zeros(b.plane.n_samples + 2, np.uint32)
        columns = np.empty((size - 4 * b.plane.n_samples) // 2 + _RUN, np.uint16)
        _fill_index(b.plane, b.features, starts, columns)
        return b.plane, _Index(starts, columns)  # held, so that no other plane gets its id

    return scratch.kept(key, size, workspace(len(b.features), b.plane.n_samples), build)[1]


@kernel
def _fill_index(plane: Plane, features: Array, starts: Array, columns: Array) -> None:
    """A counting sort of the columns' entries by sample."""
    _enter(plane, features, starts[2:], None)
    for s in range(2, len(starts)):
        starts[s] += starts[s - 1]
    _enter(plane, features, starts[1:], columns)


@routine
def _enter(plane: Plane, features: Array, ends: Array, columns: Array | None) -> None:
    """Append each column to its samples. Without ``columns``, only move their ends."""
    for j in range(len(features)):
        for sample in plane.samples[list_of(plane, features[j])]:
            if columns is not None:
                columns[ends[sample]] = j
            ends[sample] += 1
    for first in range(0, plane.words.shape[1], 128):  # so that the samples being written stay in the cache
        for j in range(len(features)):
            slot = plane.slots[features[j]]
            for w in range(first, min(first + 128, plane.words.shape[1]) * (slot >= 0)):
                word = plane.words[np.uint64(slot), np.uint64(w)]
                while word:
                    at, word = np.uint64(64 * w + lowest_bit(word)), drop_lowest_bit(word)
                    if columns is not None:
                        columns[ends[at]] = j
                    ends[at] += 1


@step
def _add_row(samples: Array, first: int, length: int, index: _Index, met: Array, counts: Array) -> int:
    """Count the columns of a run of listed samples. Give the number of them in ``met``, or -1 if it overflowed.

    Whole vectors of columns are first copied into one list, as loops of uneven length would be mispredicted.
    """
    starts, columns = index
    n_met, is_whole, last = 0, True, len(samples) - 1
    for k in range(first, first + length):
        prefetch(starts, samples[np.uint64(min(k + 16, last))])
        prefetch(columns, starts[samples[np.uint64(min(k + 8, last))]])
        sample = np.uint64(samples[np.uint64(k)])
        at, stop = int(np.int64(starts[sample])), int(np.int64(starts[sample + np.uint64(1)]))
        while True:
            store(met, n_met, load(columns, at))
            n_met, at = n_met + min(stop - at, _RUN), at + _RUN
            if n_met >= _MET:
                _tally(met, n_met, counts)
                n_met, is_whole = 0, False
            if at >= stop:
                break
    _tally(met, n_met, counts)
    return n_met if is_whole else -1


@step
def _tally(met: Array, n_met: int, counts: Array) -> None:
    """Add one to the count of each column that was met."""
    for k in range(n_met):
        counts[met[k]] += np.uint32(1)


@step
def _clear(counts: Array) -> None:
    """Zero a padded row of counts."""
    for j in range(0, len(counts), 16):
        store(counts, j, zero())


@kernel
def _count_tile(a: Columns, start: int, index: _Index, met: Array, out: Array) -> None:
    """Count a tile, over the range of samples that begins at ``start``."""
    for i in range(len(a.features)):
        _clear(out[i])
        _add_row(a.plane.samples, first_from(a.plane, a.features[i], start), np.int64(a.ones[i]), index, met, out[i])


@kernel
def _sift_tile(a: Columns, index: _Index, met: Array, counts: Array, screen: Screen, flags: Array, found: Array) -> int:
    """List a tile's candidates. Where none that shares no sample can be one, only those met are looked at."""
    rows, columns = screen
    highest_odds, lowest_limit, n_found = 0.0, np.inf, 0
    for j in range(columns.shape[1]):
        highest_odds = max(highest_odds, 1.001 * columns[0, j] ** 2 / max(columns[1, j], 1e-30))
        lowest_limit = min(lowest_limit, columns[2, j])
    for i in range(len(a.features)):
        n_met = _add_row(a.plane.samples, a.plane.starts[a.features[i]], np.int64(a.ones[i]), index, met, counts)
        apart = rows[0, i] ** 2 * rows[1, i] * highest_odds
        if 0 <= n_met < len(counts) // 8 and apart < min(rows[2, i], lowest_limit):
            for k in range(n_met):
                j, at = met[k], np.uint64(n_found)
                if counts[j]:
                    found[0, at], found[1, at], found[2, at] = i, j, counts[j]
                    counts[j], n_found = 0, n_found + 1
        else:
            n_found = sift_row(counts, i, screen, flags, found, n_found)
            _clear(counts)
    return n_found
