"""Compiled loops over the text of VCF records.

The bytes are untrusted and indexing is unchecked. ``text`` ends in a line feed, which stops every scan, and each
write is guarded by its array's shape. ``bounds[record]`` holds the tab before the first call, and the line's end.
"""

import numpy as np

from ...._kernels.jit import kernel, step
from ...._kernels.vector import equal_bytes, load, lowest_bit
from ...._utils.arrays import Array
from ..genotypes import PADDING, UNCALLED

N_FIXED = 9
DONE, UNRECOGNISED = 0, -1
_TAB, _LF, _CR, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _DOT, _SLASH, _ZERO, _COLON, _E, _BAR = b'\t\n\r "+,-./0:e|'


@step
def _find(text: Array, byte: int, at: int, stop: int) -> int:
    """The first place of a byte from ``at``, or else ``stop``."""
    while at < stop and at + 64 <= len(text):
        first = lowest_bit(equal_bytes(load(text, at), byte))
        if first < 64:
            return min(at + first, stop)
        at += 64
    while at < stop and text[at] != byte:
        at += 1
    return min(at, stop)


@step
def _byte(text: Array, at: int) -> int:
    return text[np.uint64(at)]  # unsigned, which spares the test for a negative index


@step
def _digits(text: Array, at: int) -> tuple[int, int]:
    """The whole number here, capped where it would overflow, and where it ends."""
    value = 0
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        value = min(10 * value + _byte(text, at) - _ZERO, 10**17)
        at += 1
    return value, at


@step
def _skip(text: Array, separator: int, count: int, at: int, stop: int) -> int:
    """The place after so many separators, or else ``stop``."""
    for _ in range(count):
        at = min(_find(text, separator, at, stop) + 1, stop)
    return at


@kernel
def end_of_last_line(text: Array) -> int:
    end = len(text)
    while end > 0 and text[end - 1] != _LF:
        end -= 1
    return end


@kernel
def split_records(text: Array, bounds: Array, fixed: Array, offsets: Array) -> int:
    """Find the records, and copy their fixed columns into Arrow's layout of strings. Returns their number."""
    n_records = at = used = 0
    offsets[0] = 0
    while at < len(text):
        line_end = _find(text, _LF, at, len(text) - 1)
        stop = line_end - (line_end > at and text[line_end - 1] == _CR)
        if stop > at:
            if n_records == len(bounds):
                return UNRECOGNISED
            for column in range(N_FIXED):
                tab = _find(text, _TAB, at, stop)
                if tab == stop or text[at] == _SPACE or text[at] == _QUOTE or text[max(tab - 1, at)] == _SPACE:
                    return UNRECOGNISED
                for k in range(tab - at):
                    fixed[used + k] = text[at + k]
                used, at = used + tab - at, tab + 1
                offsets[N_FIXED * n_records + column + 1] = used
            bounds[n_records, 0], bounds[n_records, 1] = at - 1, stop
            n_records += 1
        at = line_end + 1
    return n_records


@step
def _read_diploid(calls: Array, first: Array, second: Array, unphased: Array) -> bool:
    """Whether each four bytes are a tab and a call such as ``0|1`` or ``./.``. Without branches, to vectorise."""
    valid = True
    for sample in range(len(unphased)):
        at = 4 * sample
        tab, a, mark, b = _byte(calls, at), _byte(calls, at + 1), _byte(calls, at + 2), _byte(calls, at + 3)
        first[sample], second[sample] = max(np.int8(a - _ZERO), UNCALLED), max(np.int8(b - _ZERO), UNCALLED)
        unphased[sample] = mark == _SLASH
        valid &= (tab == _TAB) & ((mark == _SLASH) | (mark == _BAR))
        valid &= ((np.uint8(a - _ZERO) < 10) | (a == _DOT)) & ((np.uint8(b - _ZERO) < 10) | (b == _DOT))
    return valid


@kernel
def read_genotypes(
    text: Array, bounds: Array, places: Array, alleles: Array, unphased: Array, highest: int
) -> tuple[int, int, int]:
    """Fill the arrays of ``Calls`` from the field at ``places[record]`` of each call, with ``highest`` as a cap.

    Returns ``DONE``, ``UNRECOGNISED`` or the greater ploidy that is needed, and then the record and the sample.
    """
    n_records, ploidy, n_samples = alleles.shape
    for record in range(n_records):
        tab, stop, place, row = bounds[record, 0], bounds[record, 1], places[record], alleles[record]
        if ploidy >= 2 and place == 0 and stop - tab == 4 * n_samples:
            row[2:] = PADDING
            if _read_diploid(text[tab:stop], row[0], row[1], unphased[record]):
                continue
        row[:] = PADDING
        for sample in range(n_samples):
            if tab == stop:
                return UNRECOGNISED, record, sample
            at = tab + 1
            tab = _find(text, _TAB, at, stop)
            at = tab if place < 0 else _skip(text, _COLON, place, at, tab)
            row[0, sample], unphased[record, sample] = UNCALLED, False
            if at == tab and place != 0:
                continue
            if _byte(text, at) == _SLASH or _byte(text, at) == _BAR:  # VCF 4.4 may mark the first allele's phase too
                at += 1
            copies, slash = 0, False
            while True:
                allele, end = (UNCALLED, at + 1) if _byte(text, at) == _DOT else _digits(text, at)
                if end == at:
                    return UNRECOGNISED, record, sample
                if copies < ploidy:
                    row[copies, sample] = min(allele, highest)
                copies, mark, at = copies + 1, _byte(text, end), end + 1
                if mark != _SLASH and mark != _BAR:
                    break
                slash |= mark == _SLASH
            if end != tab and mark != _COLON:
                return UNRECOGNISED, record, sample
            if copies > ploidy:
                return copies, record, sample
            unphased[record, sample] = slash
        if tab != stop:
            return UNRECOGNISED, record, n_samples - 1
    return DONE, 0, 0


@step
def _number(text: Array, at: int) -> tuple[float, int]:
    """The decimal number here, or NaN if there is none or only a dot, and where it ends."""
    sign = -1.0 if _byte(text, at) == _MINUS else 1.0
    start = at + (sign < 0)
    whole, at = _digits(text, start)
    value, n_digits = float(whole), at - start
    if _byte(text, at) == _DOT:
        scale, at = 0.1, at + 1
        while _ZERO <= _byte(text, at) <= _ZERO + 9:
            value, scale, n_digits, at = value + scale * (_byte(text, at) - _ZERO), scale / 10, n_digits + 1, at + 1
    if n_digits and _byte(text, at) | 32 == _E:
        mark = _byte(text, at + 1)
        power, at = _digits(text, at + 1 + (mark in (_MINUS, _PLUS)))
        value *= 10.0 ** (-min(power, 300) if mark == _MINUS else min(power, 300))
    return sign * value if n_digits else np.nan, at


@kernel
def read_numbers(text: Array, bounds: Array, places: Array, values: Array) -> tuple[int, int, int]:
    """Fill ``values[record, k, sample]``, which hold NaN, from a field. Returns as ``read_genotypes`` does."""
    n_records, count, n_samples = values.shape
    for record in range(n_records):
        tab, stop = bounds[record, 0], bounds[record, 1]
        for sample in range(n_samples if places[record] >= 0 else 0):
            at = min(tab + 1, stop)
            tab = _find(text, _TAB, at, stop)
            at = _skip(text, _COLON, places[record], at, tab)
            for k in range(count):
                values[record, k, sample], at = _number(text, at)
                if at == tab or _byte(text, at) == _COLON:
                    break
                if _byte(text, at) != _COMMA:
                    return UNRECOGNISED, record, sample
                at += 1
    return DONE, 0, 0
