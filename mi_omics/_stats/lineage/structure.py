"""A quick check of whether samples fall into lineages or populations. It runs in every network, on NumPy alone.

Depth can only make features co-occur, and linkage only joins near ones. Structure also makes distant features
exclude each other, so the check counts those.
"""

import numpy as np

from ..._matrix.bits import Bits
from ..._utils.arrays import Array

_DISTANT_BASES = 500_000
_LINKAGE_BASES = 5000  # drift leaves an r^2 of about 1 / (4 N c): in people, half of this over the distance
_STRONG_SHARE = 0.01  # chance gives about 0.001
_EXCLUSIVE_Z = -3.0
_FEATURES = 128
_WORDS = 64  # of samples: among more, slight structure would count as strong
_FEWEST_PAIRS = 1000
_COMMON_SHARE = 0.05
_COMMON_SAMPLES = 5


def is_structured(
    bits: Bits, state_counts: Array, places: Array | None = None, bounds: Array | None = None, odds: Array | None = None
) -> bool:
    """Whether over 1% of some distant pairs of common features exclude each other. With few such pairs, it cannot tell.

    ``state_counts`` are those of ``bits``, and ``places`` the features' ``genome.places``, if they have any. With the
    ``bounds`` of strata, it is the structure within those, beyond the ``odds`` ratios that they bring about.
    """
    absent, present = state_counts[0], state_counts[1:].sum(axis=0)
    features = evenly(np.flatnonzero(is_common(np.minimum(absent, present), bits.n_samples)), _FEATURES)
    left, right = np.array_split(features, 2)  # the halves of the input, so few pairs are neighbours
    gaps = np.full((len(left), len(right)), np.inf) if places is None else np.abs(places[left, None] - places[right])
    distant = gaps >= _DISTANT_BASES
    if distant.sum() < _FEWEST_PAIRS:
        return False

    everyone = Bits.from_codes(np.ones((1, bits.n_samples), np.int8)).states[0]
    words = evenly(np.flatnonzero(everyone[0]), _WORDS)

    def present_and_seen(chosen: Array) -> tuple[Array, Array]:
        some = bits.take_features(chosen)
        planes = [
            np.array([plane.rows(slice(k, k + 1))[0, words] for k in range(len(chosen))]) for plane in some.stored
        ]
        seen = everyone[:, words] ^ planes[-1] if some.has_missing else everyone[:, words]
        return np.bitwise_or.reduce(planes[: bits.n_states - 1]), seen

    (x, x_seen), (y, y_seen) = present_and_seen(left), present_and_seen(right)
    if bounds is None:
        both, a, b, n = _shared(x, y), _shared(x, y_seen), _shared(x_seen, y), _shared(x_seen, y_seen)
        excess, variance = both - a * b / n.clip(1), a * (n - a) * b * (n - b) / (n.clip(1) ** 2 * (n - 1).clip(1))
    else:
        samples = (64 * words[:, None] + np.arange(64)).ravel()
        strata = np.searchsorted(bounds, samples, side="right").clip(max=len(bounds) - 1) - 1
        lowering = np.zeros(len(strata)) if odds is None else 1 - odds[strata]
        excess, variance = _within_strata(_residuals(x, x_seen, strata), _residuals(y, y_seen, strata), lowering)
        n = _shared(x_seen, y_seen)
    deviation = np.sqrt(variance * (1 + (n - 1) * _LINKAGE_BASES / gaps.clip(1)))
    are_exclusive = excess + 0.5 < _EXCLUSIVE_Z * deviation  # with Yates's correction
    return bool(are_exclusive[distant].mean() > _STRONG_SHARE)


def _residuals(present: Array, seen: Array, strata: Array) -> tuple[Array, Array, Array]:
    """As ``[feature, sample]``: the departure from its stratum's mean, its variance, and the stratum's size."""
    values, known = (
        np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").astype(np.float32)
        for words in map(np.ascontiguousarray, (present, seen))
    )
    _, firsts, run = np.unique(strata, return_index=True, return_inverse=True)
    sizes = np.add.reduceat(known, firsts, axis=1).clip(1)
    means = (np.add.reduceat(values, firsts, axis=1) / sizes)[:, run]
    return (values - means) * known, means * (1 - means) * known, sizes[:, run]


def _within_strata(x: tuple[Array, ...], y: tuple[Array, ...], lowering: Array) -> tuple[Array, Array]:
    """Each pair's excess over what its strata bring about, and the variance of that. ``einsum`` uses no BLAS."""
    x_variance = x[1] * x[2] / (x[2] - 1).clip(1)
    excess = np.einsum("is,js->ij", x[0], y[0]) + np.einsum("is,js->ij", x_variance * lowering.astype(np.float32), y[1])
    return excess, np.einsum("is,js->ij", x_variance, y[1])


def is_common(rarity: Array, n_samples: int) -> Array:
    """Whether features with so many samples outside their main state can tell groups of samples apart."""
    return rarity >= max(_COMMON_SHARE * n_samples, _COMMON_SAMPLES)


def evenly(items: Array, most: int) -> Array:
    """At most so many of the items, evenly spaced."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def _shared(a: Array, b: Array) -> Array:
    """The bits that each row of ``a`` shares with each of ``b``. BLAS would leave threads spinning beside the scan."""
    return np.bitwise_count(a[:, None] & b).sum(axis=2, dtype=np.uint16).astype(float)
