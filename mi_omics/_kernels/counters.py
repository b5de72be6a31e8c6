"""Bit-sliced counters, one for each lane of a register: register ``p`` holds binary digit ``p`` of all of them."""

import numpy as np

from .._utils.arrays import Array
from .intrinsics import exchange
from .jit import step
from .registers import (
    LANES,
    WORDS,
    Register,
    add_pair,
    add_two_pairs,
    append_bytes,
    has_bits,
    load,
    pair_of,
    store,
    zero,
)

BYTES = LANES // 8


@step
def lane_of(column: int) -> int:
    """The lane whose counter ``read_counters`` writes to this column."""
    return (column & (BYTES - 1)) * 8 + np.int64(np.uint64(column) // np.uint64(BYTES))


@step
def add_registers(
    source: Array, rows: Array, counter: Array, digits: int, fresh: bool, carries: Array, offsets: Array
) -> None:
    """Add the registers at some offsets to the lowest four digits, their carries to the next four, and so on.

    ``rows`` is a multiple of four long. ``offsets`` has those of the registers in ``carries``.
    """
    for digit in range(0, digits, 4):
        n_carries = add_to_four_digits(source, rows, counter, digit * WORDS, fresh, carries)
        if n_carries == 0 and not fresh:
            break
        source, rows = carries, offsets[:n_carries]


@step
def add_to_four_digits(source: Array, rows: Array, counter: Array, at: int, fresh: bool, carries: Array) -> int:
    """Every 16 registers leave one carry. Give their number, padded to fours, or 0 if all are empty."""
    ones = twos = fours = eights = zero()
    if not fresh:
        ones, twos = load(counter, at), load(counter, at + WORDS)
        fours, eights = load(counter, at + 2 * WORDS), load(counter, at + 3 * WORDS)
    groups, carried = len(rows) >> 4, zero()
    for group in range(groups):
        k = 16 * group
        ones, a = _add_four(source, rows, k, ones)
        ones, b = _add_four(source, rows, k + 4, ones)
        twos, c = add_two_pairs(twos, a, b)
        ones, a = _add_four(source, rows, k + 8, ones)
        ones, b = _add_four(source, rows, k + 12, ones)
        twos, d = add_two_pairs(twos, a, b)
        fours, e = add_two_pairs(fours, c, d)
        eights, carry = add_pair(eights, e)
        store(carries, group * WORDS, carry)
        carried = carried | carry
    overflow = zero()  # fewer than 16 rows overflow a counter at most once
    for k in range(16 * groups, len(rows), 4):
        ones, a = _add_four(source, rows, k, ones)
        twos, carry = add_pair(twos, a)
        fours, carry = fours ^ carry, fours & carry
        eights, overflow = eights ^ carry, overflow | (eights & carry)
    store(carries, groups * WORDS, overflow)
    for k in range(1, 4):
        store(carries, (groups + k) * WORDS, zero())
    store(counter, at, ones)
    store(counter, at + WORDS, twos)
    store(counter, at + 2 * WORDS, fours)
    store(counter, at + 3 * WORDS, eights)
    return (groups + 4) & ~3 if has_bits(carried | overflow) else 0


@step
def _add_four(source: Array, rows: Array, k: int, ones: Register) -> tuple[Register, Register]:
    """Add four registers to the lowest digit. Give that, and the pair of carries."""
    first = pair_of(load(source, rows[np.uint64(k)]), load(source, rows[np.uint64(k + 1)]))
    second = pair_of(load(source, rows[np.uint64(k + 2)]), load(source, rows[np.uint64(k + 3)]))
    return add_two_pairs(ones, first, second)


@step
def read_counters(counter: Array, digits: int, out: Array, width: int) -> None:
    """Turn the counters into integers, eight digits at a time from the top. Transposed, each eight are a byte."""
    is_first = True
    for low in range(max(digits - 1, 0) & ~7, -1, -8):
        a = b = c = d = e = f = g = h = zero()
        at = low * WORDS
        if digits > low:
            a, b = load(counter, at), load(counter, at + WORDS)
            c, d = load(counter, at + 2 * WORDS), load(counter, at + 3 * WORDS)
        if digits > low + 4:
            e, f = load(counter, at + 4 * WORDS), load(counter, at + 5 * WORDS)
            g, h = load(counter, at + 6 * WORDS), load(counter, at + 7 * WORDS)
        if low and is_first and not has_bits(a | b | c | d | e | f | g | h):
            continue
        left = 0
        for register in three_rounds((a, b, c, d, e, f, g, h), 1, 2, 4):
            if left < width:
                append_bytes(out, left, register, is_first)
            left += BYTES
        is_first = False


@step
def three_rounds(eight: tuple[Register, ...], near: int, middle: int, far: int) -> tuple[Register, ...]:
    """Three rounds of a transposition, with fields of these widths."""
    a, b, c, d, e, f, g, h = eight
    a, b = exchange(a, b, near)
    c, d = exchange(c, d, near)
    e, f = exchange(e, f, near)
    g, h = exchange(g, h, near)
    a, c = exchange(a, c, middle)
    b, d = exchange(b, d, middle)
    e, g = exchange(e, g, middle)
    f, h = exchange(f, h, middle)
    a, e = exchange(a, e, far)
    b, f = exchange(b, f, far)
    c, g = exchange(c, g, far)
    d, h = exchange(d, h, far)
    return a, b, c, d, e, f, g, h
