"""The gather-add kernel: a row of the Gram matrix is the sum of the samples in which a feature is set.

The tile's columns are transposed into *panels*, with 256 or 512 features of one sample in a register. Each of the
tile's rows lists its samples and adds those registers into as many counters at once. See docs/kernel.md.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import vector
from .._kernels.counters import BYTES, add_registers, lane_of, read_counters, three_rounds
from .._kernels.jit import kernel, routine, step
from .._kernels.registers import LANES, WORDS, load, store, zero
from .._kernels.vector import (
    bit_length,
    drop_lowest_bit,
    lowest_bit,
    nonzero_bytes,
    popcount,
    prefetch,
    store_eight,
)
from .._matrix.plane import Plane
from .._matrix.plane_kernels import first_from, range_mask
from .._utils.arrays import Array, Scratch, round_up
from .base import Columns

LINE = vector.LANES  # the samples in a cache line of a plane
_BLOCKS = tuple(1024 * kilobytes // BYTES for kilobytes in (64, 128, 256))
"""Samples per panel. The largest stays in the L2 cache, and a register's offset in it fits 16 bits."""
_ENOUGH = 160 * LINE // LANES  # a row's samples in a block

OFFSETS = np.arange(_BLOCKS[-1] // 16 + 8, dtype=np.uint16) * np.uint16(WORDS)
_OFFSETS_IN_BYTE = np.array(
    [sorted(range(0, 8 * WORDS, WORDS), key=lambda at: not byte >> at // WORDS & 1) for byte in range(256)], np.uint16
)
"""For each byte, the offsets of its set bits, and then others that the next byte overwrites."""


def block_size(listed: int, n_rows: int, n_samples: int) -> int:
    """The smallest, and so the best cached, in which a row has enough samples to repay loading its counters."""
    return next((size for size in _BLOCKS if listed * size >= _ENOUGH * n_rows * n_samples), _BLOCKS[-1])


def listed_samples(rows: Columns, n_samples: int) -> int:
    return int(_sum_of_rarer(rows.ones, n_samples))


@kernel
def _sum_of_rarer(ones: Array, n_samples: int) -> int:
    """The samples in the rarer state of each feature, in all."""
    total = 0
    for count in ones:
        total += min(count, n_samples - count)
    return total


def count(a: Columns, b: Columns, samples: slice, out: Array, scratch: Scratch) -> None:
    n_rows, n_samples = len(a.features), samples.stop - samples.start
    block = block_size(listed_samples(a, n_samples), n_rows, n_samples)
    shapes = _buffers(n_rows, len(b.features), n_samples, block)
    _count_tile(a, b, samples.start, samples.stop, block, out, OFFSETS, *scratch.several("gather", shapes.values()))


def workspace(n_rows: int, n_columns: int, n_samples: int) -> int:
    small, large = (_buffers(n_rows, n_columns, n_samples, block).values() for block in (_BLOCKS[0], _BLOCKS[-1]))
    return sum(
        max(math.prod(a), math.prod(b)) * np.dtype(dtype).itemsize
        for (a, dtype), (b, _) in zip(small, large, strict=True)
    )


def _buffers(n_rows: int, n_columns: int, n_samples: int, block: int) -> dict[str, tuple[tuple[int, ...], DTypeLike]]:
    reach = round_up(n_samples, LINE) + LINE  # a range may start anywhere in a line
    counters = n_rows * -(-n_columns // LANES) if reach > block else 1
    block = min(reach, block)
    return {
        "panel": (((block + 1) * WORDS,), np.uint64),
        "lists": ((n_rows * (block + 4) + 64,), np.uint16),
        "list ends": ((n_rows + 1,), np.int64),
        "counters": ((counters, round_up(n_samples.bit_length(), 4) * WORDS), np.uint64),
        "carries": ((len(OFFSETS) * WORDS,), np.uint64),
        "masks": ((block // 64,), np.uint64),
        "cursors": ((2, n_rows + n_columns), np.int64),
        "octets": ((LINE // 8 + 1,), np.uint8),
    }


@kernel
def _count_tile(
    a: Columns,
    b: Columns,
    start: int,
    stop: int,
    block: int,
    out: Array,
    offsets: Array,
    panel: Array,
    lists: Array,
    ends: Array,
    counters: Array,
    carries: Array,
    masks: Array,
    cursors: Array,
    octets: Array,
) -> None:
    """Count a tile, one block of samples and one panel of columns at a time."""
    n, n_rows, n_columns = stop - start, len(a.features), len(b.features)
    a_slots, a_next, b_slots, b_next = cursors[0], cursors[1], cursors[0, n_rows:], cursors[1, n_rows:]
    locate(a, start, a_slots, a_next)
    locate(b, start, b_slots, b_next)
    a_words, a_ones, b_ones = a.plane.words, a.ones, b.ones
    blank = len(panel) - WORDS  # the offset of a sample with no feature, which pads the lists
    store(panel, blank, zero())
    ends[0], octets[-1] = 0, 0
    for first in range(start - start % LINE, stop, block):
        last = min(first + block, stop)
        inside = masks[: (last - first + LINE - 1) // LINE * vector.WORDS]
        mask_samples(inside, first, start, last)
        for i in range(n_rows):
            if a_slots[i] < 0:
                end = copy_samples(a.plane, a.features[i], a_next[i:], first, last, lists, ends[i])
            else:
                for w in range(0, len(inside), vector.WORDS):
                    prefetch(a_words, a_slots[min(i + 4, n_rows - 1)] * a_words.shape[1] + (first >> 6) + w)
                # A row that is set in most samples lists the others, and is corrected at the end.
                words = a_words[a_slots[i], first >> 6 :]
                end = list_samples(words, 2 * a_ones[i] > n, inside, lists, ends[i], octets)
            for k in range(3):
                lists[end + k] = blank
            ends[i + 1] = (end + 3) & ~3
        for left in range(0, n_columns, LANES):
            width = min(LANES, n_columns - left)
            fill_panel(b.plane, b.features[left:], b_slots[left : left + width], b_next[left:], first, last, panel)
            for i in range(n_rows):
                flipped = (2 * a_ones[i] > n) & (a_slots[i] >= 0)
                digits = bit_length(n - a_ones[i] if flipped else np.int64(a_ones[i]))
                counter = counters[left // LANES * n_rows + i if len(counters) > 1 else 0]
                for at in range(0, 12 * WORDS, vector.WORDS):
                    prefetch(counter, len(counter) + at)
                if first <= start or ends[i + 1] > ends[i]:
                    listed = lists[ends[i] : ends[i + 1]]
                    add_registers(panel, listed, counter, digits, first <= start, carries, offsets)
                if last == stop:
                    row = out[i, left:]
                    read_counters(counter, digits, row, width)
                    if flipped:
                        for j in range(width):
                            row[j] = b_ones[np.uint64(left + j)] - row[j]


@step
def mask_samples(masks: Array, first: int, start: int, stop: int) -> None:
    """Set the samples ``start:stop`` in words that begin at sample ``first``."""
    for w in range(len(masks)):
        word = (first >> 6) + w
        masks[w] = range_mask(word, start, stop) if start - 64 < 64 * word < stop else np.uint64(0)


@step
def locate(side: Columns, start: int, slots: Array, cursors: Array) -> None:
    """Fill in the features' slots, and where their lists reach the range of samples."""
    for k in range(len(side.features)):
        slots[k], cursors[k] = side.plane.slots[side.features[k]], first_from(side.plane, side.features[k], start)


@step
def copy_samples(plane: Plane, feature: int, cursor: Array, first: int, last: int, lists: Array, end: int) -> int:
    """Append the panel offsets of a listed row's next samples. Give the new end."""
    at, stop, samples = cursor[0], plane.starts[feature + 1], plane.samples
    while at < stop and samples[np.uint64(at)] < last:
        lists[np.uint64(end)] = (samples[np.uint64(at)] - first) * WORDS
        at, end = at + 1, end + 1
    cursor[0] = at
    prefetch(samples, at + 16)
    return end


@routine
def fill_panel(
    plane: Plane, features: Array, slots: Array, cursors: Array, first: int, last: int, panel: Array
) -> None:
    """Transpose the columns that are bits, and then set the samples of those that are lists."""
    highest, samples = -1, plane.samples
    for slot in slots:
        highest = max(highest, slot)
    if highest >= 0:
        _transpose(plane.words, slots, first, last, panel)
    else:
        for sample in range(last - first):
            store(panel, sample * WORDS, zero())
    for j in range(len(slots)):
        at, stop, lane = cursors[j], plane.starts[features[j] + 1], lane_of(j)
        bit = np.uint64(1) << np.uint64(lane & 63)
        prefetch(samples, cursors[min(j + 4, len(slots) - 1)])
        while at < stop and samples[np.uint64(at)] < last:
            panel[np.uint64((samples[np.uint64(at)] - first) * WORDS + (lane >> 6))] |= bit
            at += 1
        cursors[j] = at


@step
def _list_by_words(words: Array, flipped: bool, inside: Array, lists: Array, end: int, octets: Array) -> int:
    """Append the panel offsets of the row's samples, a word of them at a time. Give the new end."""
    for w in range(len(inside)):
        word = (~words[w] if flipped else words[w]) & inside[w]
        vector.store_positions(lists, end, word, WORDS, 64 * w * WORDS)
        end += popcount(word)
    return end


@step
def _list_by_bytes(words: Array, flipped: bool, inside: Array, lists: Array, end: int, octets: Array) -> int:
    """The same for any CPU, from a table of bytes."""
    for word in range(0, len(inside), vector.WORDS):
        mask = vector.load(inside, word)
        line = (vector.load(words, word) & mask) ^ (mask if flipped else vector.zero())
        vector.store(octets, 0, line)
        occupied = nonzero_bytes(line)
        while occupied:
            # Four steps to a branch are mispredicted less. A step too many meets the empty byte after the line.
            for _ in range(4):
                k = lowest_bit(occupied)
                occupied = drop_lowest_bit(occupied)
                octet = octets[np.uint64(k)]
                store_eight(lists, end, _OFFSETS_IN_BYTE, 8 * octet, (64 * word + 8 * k) * WORDS)
                end += popcount(octet)
    return end


list_samples = _list_by_words if vector.CAN_COMPRESS else _list_by_bytes


@routine
def _transpose(words: Array, slots: Array, first: int, last: int, panel: Array) -> None:
    """Fill the panel by transposing squares of bits, three rounds at a time in registers."""
    n_samples, stride, width = (last - first + LINE - 1) // LINE * LINE, words.shape[1], len(slots)
    for byte in range(BYTES):
        for sample in range(0, n_samples, LANES):
            at, word = (sample + 8 * byte) * WORDS, (first + sample) >> 6
            for k in range(8):
                slot = slots[np.uint64(min(byte + k * BYTES, width - 1))]
                store(panel, at + k * WORDS, load(words, slot * stride + word) if slot >= 0 else zero())
                prefetch(words, slots[np.uint64(min(byte + k * BYTES + 1, width - 1))] * stride + word)
            _three_rounds(panel, at, 1, 2, 4)
    for sample in range(0, n_samples, LINE):
        for k in range(64):
            _three_rounds(panel, (sample + k // 8 * 64 + k % 8) * WORDS, 8, 16, 32)
        for k in range(64):
            _three_rounds(panel, (sample + k) * WORDS, 64, 128, 256)


@step
def _three_rounds(panel: Array, at: int, near: int, middle: int, far: int) -> None:
    """On eight registers of the panel."""
    gap = near * WORDS
    low = load(panel, at), load(panel, at + gap), load(panel, at + 2 * gap), load(panel, at + 3 * gap)
    high = load(panel, at + 4 * gap), load(panel, at + 5 * gap), load(panel, at + 6 * gap), load(panel, at + 7 * gap)
    for register in three_rounds(low + high, near, middle, far):
        store(panel, at, register)
        at += gap
