"""The gather-add kernel: a row of the Gram matrix is the sum of the samples in which a feature is set.

The tile's columns are transposed into *panels*, with 512 features of one sample in a vector. Each
of the tile's rows lists its samples and adds those vectors into 512 counters at once.
The counters are bit-sliced: vector ``p`` holds binary digit ``p`` of all of them. docs/kernel.md
has the whole story.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.jit import kernel, routine, step
from .._kernels.planes import first_from, range_mask
from .._kernels.vector import (
    LANES,
    WORDS,
    Vector,
    append_bytes,
    bit_length,
    drop_lowest_bit,
    exchange,
    full_adder,
    load,
    lowest_bit,
    mark_bytes,
    nonzero_bytes,
    popcount,
    prefetch,
    store,
    store_eight,
    zero,
)
from .._matrix.plane import Plane
from .._utils.arrays import Array, Scratch, round_up
from .base import Columns

_BLOCKS = (1024, 2048, 4096)
"""Samples per panel. The largest, 256 kB, stays in the L2 cache, and a vector's offset in it fits 16 bits."""

_OFFSETS = np.arange(_BLOCKS[-1] // 16 + 8, dtype=np.uint16) * np.uint16(WORDS)
_OFFSETS_IN_BYTE = np.array(
    [sorted(range(0, 8 * WORDS, WORDS), key=lambda at: not byte >> at // WORDS & 1) for byte in range(256)], np.uint16
)
"""For each byte, the offsets of its set bits, and then others that the next byte overwrites."""


def block_size(listed: int, n_rows: int, n_samples: int) -> int:
    """The smallest, and so the best cached, in which a row has enough samples to repay loading its counters."""
    return next((size for size in _BLOCKS if listed * size >= 160 * n_rows * n_samples), _BLOCKS[-1])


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
    _count_tile(a, b, samples.start, samples.stop, block, out, _OFFSETS, *scratch.several("gather", shapes.values()))


def workspace(n_rows: int, n_columns: int, n_samples: int) -> int:
    small, large = (_buffers(n_rows, n_columns, n_samples, block).values() for block in (_BLOCKS[0], _BLOCKS[-1]))
    return sum(
        max(math.prod(a), math.prod(b)) * np.dtype(dtype).itemsize
        for (a, dtype), (b, _) in zip(small, large, strict=True)
    )


def _buffers(n_rows: int, n_columns: int, n_samples: int, block: int) -> dict[str, tuple[tuple[int, ...], DTypeLike]]:
    reach = round_up(n_samples, LANES) + LANES  # a range may start anywhere in a vector
    counters = n_rows * -(-n_columns // LANES) if reach > block else 1
    block = min(reach, block)
    return {
        "panel": (((block + 1) * WORDS,), np.uint64),
        "lists": ((n_rows * (block + 4) + 64,), np.uint16),
        "list ends": ((n_rows + 1,), np.int64),
        "counters": ((counters, round_up(n_samples.bit_length(), 4) * WORDS), np.uint64),
        "carries": ((len(_OFFSETS) * WORDS,), np.uint64),
        "masks": ((block // 64,), np.uint64),
        "cursors": ((2, n_rows + n_columns), np.int64),
        "octets": ((8 * WORDS + 1,), np.uint8),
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
    _locate(a, start, a_slots, a_next)
    _locate(b, start, b_slots, b_next)
    a_words, a_ones, b_ones = a.plane.words, a.ones, b.ones
    blank = len(panel) - WORDS  # the offset of a sample with no feature, which pads the lists
    store(panel, blank, zero())
    ends[0], octets[-1] = 0, 0
    for first in range(start - start % LANES, stop, block):
        last = min(first + block, stop)
        inside = masks[: (last - first + LANES - 1) // LANES * WORDS]
        for w in range(len(inside)):
            word = (first >> 6) + w
            inside[w] = range_mask(word, start, last) if start - 64 < 64 * word < last else np.uint64(0)
        for i in range(n_rows):
            if a_slots[i] < 0:
                end = _copy_samples(a.plane, a.features[i], a_next[i:], first, last, lists, ends[i])
            else:
                for w in range(0, len(inside), WORDS):
                    prefetch(a_words, a_slots[min(i + 4, n_rows - 1)] * a_words.shape[1] + (first >> 6) + w)
                # A row that is set in most samples lists the others, and is corrected at the end.
                words = a_words[a_slots[i], first >> 6 :]
                end = _list_samples(words, 2 * a_ones[i] > n, inside, lists, ends[i], octets)
            for k in range(3):
                lists[end + k] = blank
            ends[i + 1] = (end + 3) & ~3
        for left in range(0, n_columns, LANES):
            width = min(LANES, n_columns - left)
            _fill_panel(b.plane, b.features[left:], b_slots[left : left + width], b_next[left:], first, last, panel)
            for i in range(n_rows):
                flipped = (2 * a_ones[i] > n) & (a_slots[i] >= 0)
                digits = bit_length(n - a_ones[i] if flipped else np.int64(a_ones[i]))
                counter = counters[left // LANES * n_rows + i if len(counters) > 1 else 0]
                if first <= start or ends[i + 1] > ends[i]:
                    listed = lists[ends[i] : ends[i + 1]]
                    _add_samples(panel, listed, counter, digits, first <= start, carries, offsets)
                if last == stop:
                    row = out[i, left:]
                    _read_counters(counter, digits, row, width)
                    if flipped:
                        for j in range(width):
                            row[j] = b_ones[np.uint64(left + j)] - row[j]


@step
def _locate(side: Columns, start: int, slots: Array, cursors: Array) -> None:
    """Fill in the features' slots, and where their lists reach the range of samples."""
    for k in range(len(side.features)):
        slots[k], cursors[k] = side.plane.slots[side.features[k]], first_from(side.plane, side.features[k], start)


@step
def _copy_samples(plane: Plane, feature: int, cursor: Array, first: int, last: int, lists: Array, end: int) -> int:
    """Append the panel offsets of a listed row's next samples. Give the new end."""
    at, stop, samples = cursor[0], plane.starts[feature + 1], plane.samples
    while at < stop and samples[np.uint64(at)] < last:
        lists[np.uint64(end)] = (samples[np.uint64(at)] - first) * WORDS
        at, end = at + 1, end + 1
    cursor[0] = at
    prefetch(samples, at + 16)
    return end


@routine
def _fill_panel(
    plane: Plane, features: Array, slots: Array, cursors: Array, first: int, last: int, panel: Array
) -> None:
    """Transpose the columns that are bits, and then set the samples of those that are lists."""
    highest, samples = -1, plane.samples
    for slot in slots:
        highest = max(highest, slot)
    if highest >= 0:
        _transpose(plane.words, slots, len(slots), first, last, panel)
    else:
        for sample in range(last - first):
            store(panel, sample * WORDS, zero())
    for lane in range(len(slots)):
        at, stop, bit = cursors[lane], plane.starts[features[lane] + 1], np.uint64(1) << np.uint64(lane & 63)
        prefetch(samples, cursors[min(lane + 4, len(slots) - 1)])
        while at < stop and samples[np.uint64(at)] < last:
            panel[np.uint64((samples[np.uint64(at)] - first) * WORDS + (lane >> 6))] |= bit
            at += 1
        cursors[lane] = at


@step
def _list_samples(words: Array, flipped: bool, inside: Array, lists: Array, end: int, octets: Array) -> int:
    """Append the panel offsets of the row's samples, a byte of them at a time. Give the new end."""
    for word in range(0, len(inside), WORDS):
        mask = load(inside, word)
        vector = (load(words, word) & mask) ^ (mask if flipped else zero())
        store(octets, 0, vector)
        occupied = nonzero_bytes(vector)
        while occupied:
            # Four steps to a branch are mispredicted less. A step too many meets the empty byte after the vector.
            for _ in range(4):
                k = lowest_bit(occupied)
                occupied = drop_lowest_bit(occupied)
                octet = octets[np.uint64(k)]
                store_eight(lists, end, _OFFSETS_IN_BYTE, 8 * octet, (64 * word + 8 * k) * WORDS)
                end += popcount(octet)
    return end


@routine
def _transpose(words: Array, slots: Array, width: int, first: int, last: int, panel: Array) -> None:
    """Fill the panel, as 512 x 512 bit transpositions: nine rounds, three at a time in registers."""
    n_squares = (last - first + LANES - 1) // LANES
    for lane in range(0, LANES, 8):
        for square in range(n_squares):
            at, word = (square * LANES + lane) * WORDS, (first >> 6) + square * WORDS
            for k in range(8):
                slot = slots[np.uint64(min(lane + k, width - 1))]
                store(panel, at + k * WORDS, load(words, slot * words.shape[1] + word) if slot >= 0 else zero())
                prefetch(words, slots[np.uint64(min(lane + k + 8, width - 1))] * words.shape[1] + word)
            _three_rounds(panel, at, 1, 2, 4)
    for square in range(n_squares):
        for k in range(64):
            _three_rounds(panel, (square * LANES + k // 8 * 64 + k % 8) * WORDS, 8, 16, 32)
        for k in range(64):
            _three_rounds(panel, (square * LANES + k) * WORDS, 64, 128, 256)


@step
def _three_rounds(panel: Array, at: int, near: int, middle: int, far: int) -> None:
    """Three rounds of a transposition, on eight vectors of the panel."""
    gap = near * WORDS
    a, b = exchange(load(panel, at), load(panel, at + gap), near)
    c, d = exchange(load(panel, at + 2 * gap), load(panel, at + 3 * gap), near)
    e, f = exchange(load(panel, at + 4 * gap), load(panel, at + 5 * gap), near)
    g, h = exchange(load(panel, at + 6 * gap), load(panel, at + 7 * gap), near)
    a, c = exchange(a, c, middle)
    b, d = exchange(b, d, middle)
    e, g = exchange(e, g, middle)
    f, h = exchange(f, h, middle)
    a, e = exchange(a, e, far)
    b, f = exchange(b, f, far)
    c, g = exchange(c, g, far)
    d, h = exchange(d, h, far)
    for vector in (a, b, c, d, e, f, g, h):
        store(panel, at, vector)
        at += gap


@step
def _add_samples(
    panel: Array, samples: Array, counter: Array, digits: int, fresh: bool, carries: Array, offsets: Array
) -> None:
    """Add samples to the lowest four digits, their carries to the next four, and so on."""
    for digit in range(0, digits, 4):
        n_carries = _add_to_four_digits(panel, samples, counter, digit * WORDS, fresh, carries)
        if n_carries == 0 and not fresh:
            break
        panel, samples = carries, offsets[:n_carries]


@step
def _add_to_four_digits(source: Array, rows: Array, counter: Array, at: int, fresh: bool, carries: Array) -> int:
    """Add vectors to four binary digits of the counters.

    Every 16 vectors leave one carry vector. Give their number, padded to fours, or 0 if all are empty.
    """
    ones = twos = fours = eights = zero()
    if not fresh:
        ones, twos = load(counter, at), load(counter, at + WORDS)
        fours, eights = load(counter, at + 2 * WORDS), load(counter, at + 3 * WORDS)
    groups, carried = len(rows) >> 4, zero()
    for group in range(groups):
        k = 16 * group
        ones, twos, a = _add_four_rows(source, rows, k, ones, twos)
        ones, twos, b = _add_four_rows(source, rows, k + 4, ones, twos)
        fours, c = full_adder(fours, a, b)
        ones, twos, a = _add_four_rows(source, rows, k + 8, ones, twos)
        ones, twos, b = _add_four_rows(source, rows, k + 12, ones, twos)
        fours, d = full_adder(fours, a, b)
        eights, carry = full_adder(eights, c, d)
        store(carries, group * WORDS, carry)
        carried = carried | carry
    overflow = zero()  # fewer than 16 rows overflow a counter at most once
    for k in range(16 * groups, len(rows), 4):
        ones, twos, carry = _add_four_rows(source, rows, k, ones, twos)
        fours, carry = fours ^ carry, fours & carry
        eights, overflow = eights ^ carry, overflow | (eights & carry)
    store(carries, groups * WORDS, overflow)
    for k in range(1, 4):
        store(carries, (groups + k) * WORDS, zero())
    store(counter, at, ones)
    store(counter, at + WORDS, twos)
    store(counter, at + 2 * WORDS, fours)
    store(counter, at + 3 * WORDS, eights)
    return (groups + 4) & ~3 if nonzero_bytes(carried | overflow) else 0


@step
def _add_four_rows(source: Array, rows: Array, k: int, ones: Vector, twos: Vector) -> tuple[Vector, Vector, Vector]:
    """Add four vectors to the two lowest digits. Give those, and the carry."""
    ones, a = full_adder(ones, load(source, rows[np.uint64(k)]), load(source, rows[np.uint64(k + 1)]))
    ones, b = full_adder(ones, load(source, rows[np.uint64(k + 2)]), load(source, rows[np.uint64(k + 3)]))
    twos, fours = full_adder(twos, a, b)
    return ones, twos, fours


@step
def _read_counters(counter: Array, digits: int, out: Array, width: int) -> None:
    """Turn bit-sliced counters into integers, eight binary digits at a time from the top."""
    top = max(digits - 1, 0) & ~7
    for low in range(top, -1, -8):
        for word in range((width + 63) >> 6):
            sums = zero()
            for digit in range(low, min(low + 8, digits)):
                sums = mark_bytes(sums, counter[np.uint64(digit * WORDS + word)], digit - low)
            append_bytes(out, 64 * word, sums, low == top)
