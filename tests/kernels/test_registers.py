import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mi_omics._kernels import registers
from mi_omics._kernels.registers import WORDS, add_pair, add_two_pairs, load, pair_of, store


@pytest.mark.parametrize("are_pairs_plain", [False, True], ids=["as on AVX2", "as on ARM"])
def test_the_adders_of_other_cpus_add(monkeypatch, are_pairs_plain):
    monkeypatch.setattr(registers, "_HAS_TERNARY_LOGIC", False)
    monkeypatch.setattr(registers, "_ARE_PAIRS_PLAIN", are_pairs_plain)

    @numba.njit
    def add(terms, digits):
        first = pair_of(load(terms, 0), load(terms, WORDS))
        second = pair_of(load(terms, 2 * WORDS), load(terms, 3 * WORDS))
        ones, carries = add_two_pairs(load(terms, 4 * WORDS), first, second)
        twos, fours = add_pair(load(terms, 5 * WORDS), carries)
        store(digits, 0, ones)
        store(digits, WORDS, twos)
        store(digits, 2 * WORDS, fours)

    bits = (np.arange(64 * WORDS) >> np.arange(6)[:, None]) & 1  # every case
    digits = np.empty((3, WORDS), np.uint64)
    add(np.packbits(bits, axis=1).view(np.uint64), digits)
    assert_array_equal([1, 2, 4] @ np.unpackbits(digits.view(np.uint8), axis=1), [1, 1, 1, 1, 1, 2] @ bits)
