"""The table of ``p log2 p`` from which every entropy and MI is a sum of look-ups."""

import math

import numpy as np

from .._utils.arrays import Array, read_only


def information_table(n_samples: int, n_states: int, n_strata: int) -> tuple[Array, float]:
    """``p log2 p`` at ``p = k / n_samples`` for every count ``k``, and the noise floor of a sum of them.

    The entries are rounded to multiples of a power of two (about 1e-15), chosen so that float64 adds them
    without any further rounding. A score is then the same in whatever order its terms are added, and
    whichever feature comes first. A sum that is not above the noise floor is zero, up to that rounding.
    """
    largest_sum = 2 * math.log2(n_states) + math.log2(n_strata) + 4
    quantum = 2.0 ** (math.ceil(math.log2(largest_sum)) - 53)
    table = np.arange(n_samples + 1, dtype=np.float64)
    table /= n_samples
    table[1:] *= np.log2(table[1:])
    table /= quantum
    np.rint(table, out=table)
    table *= quantum
    return read_only(table), 0.75 * quantum * n_strata * (n_states + 1) ** 2
