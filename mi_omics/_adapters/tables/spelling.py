"""What the cells of a table say: present, absent, missing or nothing."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._matrix.bits import MISSING
from ..._utils.arrays import Array
from ..sheets import NOT_AVAILABLE

ABSENT, PRESENT, BLANK, TEXT = 0, 1, -2, -3
_WORDS = {
    **dict.fromkeys("true t yes y present + x ✓ ✔ wahr vrai verdadero".split(), PRESENT),
    **dict.fromkeys("false f no n absent - falsch faux falso".split(), ABSENT),
    **dict.fromkeys(NOT_AVAILABLE, MISSING),
    "": BLANK,
}
_COUNT = re.compile(r"\+?(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|-0+([.,]0*)?", re.ASCII)
# Quick ways past the two kinds of cell that have too many spellings to look at one by one.
_POSITIVE, _LOCUS = r"^[0-9.]*[1-9][0-9.]*(e[+-]?[0-9]+)?$", r"[A-Za-z0-9]_[A-Za-z0-9]|[A-Za-z]{2}[0-9]"


@lru_cache(1 << 14)
def code_of(cell: str) -> int:
    word = unicodedata.normalize("NFKC", cell).strip().lower()
    if _COUNT.fullmatch(word):  # whether a number is zero does not depend on what its commas mean
        return PRESENT if re.search("[1-9]", word.partition("e")[0]) else ABSENT
    return _WORDS.get(word, TEXT)


_BY_BYTE = bytes(code_of(chr(byte)) % 256 for byte in range(256))


def codes_of(columns: list[pa.Array]) -> Array:
    """``code_of`` each cell, as ``int8[column, row]``."""
    cells = pa.concat_arrays(columns)
    codes = _by_first_byte(cells)
    return (_by_spelling(cells) if codes is None else codes).reshape(len(columns), -1)


def _by_first_byte(cells: pa.Array) -> Array | None:
    """If that decides: where each cell is one byte, or a whole number without zeros before it."""
    _, offsets, content = cells.buffers()
    ends = np.frombuffer(offsets, np.int32)[: len(cells) + 1]
    if not len(cells) or (lengths := np.diff(ends)).min() == 0:
        return None
    first = np.frombuffer(content, np.uint8)[ends[0] : ends[-1]]
    if len(first) > len(cells):
        if first.min() < ord("0") or first.max() > ord("9"):
            return None
        first = first.take(ends[:-1] - ends[0], mode="clip")
        if ((first == ord("0")) & (lengths > 1)).any():
            return None
    return np.frombuffer(first.tobytes().translate(_BY_BYTE), np.int8)


def _by_spelling(cells: pa.Array) -> Array:
    encoded = cells.dictionary_encode()
    positive, locus = (
        pc.match_substring_regex(encoded.dictionary, pattern).to_numpy(zero_copy_only=False)
        for pattern in (_POSITIVE, _LOCUS)
    )
    known = np.where(locus, np.int8(TEXT), np.int8(PRESENT))
    others = np.flatnonzero(~positive & ~locus)
    known[others] = [code_of(cell) for cell in encoded.dictionary.take(others).to_pylist()]
    return known.take(encoded.indices.to_numpy())
