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


def is_structured(bits: Bits, state_counts: Array, places: Array | None = None) -> bool:
    """``state_counts`` are those of ``bits``, and ``places`` the features' ``genome.places``, if they have any."""
    return exclusive_share(bits, state_counts, places) > _STRONG_SHARE


def exclusive_share(bits: Bits, state_counts: Array, places: Array | None = None) -> float:
    """Among some distant pairs of common features, the share that exclude each other. 0 if there are few such pairs."""
    absent, present = state_counts[0], state_counts[1:].sum(axis=0)
    features = evenly(np.flatnonzero(is_common(np.minimum(absent, present), bits.n_samples)), _FEATURES)
    left, right = np.array_split(features, 2)  # the halves of the input, so few pairs are neighbours
    gaps = np.full((len(left), len(right)), np.inf) if places is None else np.abs(places[left, None] - places[right])
    distant = gaps >= _DISTANT_BASES
    if distant.sum() < _FEWEST_PAIRS:
        return 0.0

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
    both, a, b, n = _shared(x, y), _shared(x, y_seen), _shared(x_seen, y), _shared(x_seen, y_seen)
    excess = n * (both + 0.5) - a * b  # with Yates's correction
    null_r2 = 1 / (n - 1).clip(1) + _LINKAGE_BASES / gaps.clip(1)
    deviation = np.sqrt(a * (n - a) * b * (n - b) * null_r2)
    return float((excess < _EXCLUSIVE_Z * deviation)[distant].mean())


def is_common(rarity: Array, n_samples: int) -> Array:
    """Whether features with so many samples outside their main state can tell groups of samples apart."""
    return rarity >= max(_COMMON_SHARE * n_samples, _COMMON_SAMPLES)


def evenly(items: Array, most: int) -> Array:
    """At most so many of the items, evenly spaced."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def _shared(a: Array, b: Array) -> Array:
    """The bits that each row of ``a`` shares with each of ``b``. BLAS would leave threads spinning beside the scan."""
    return np.bitwise_count(a[:, None] & b).sum(axis=2, dtype=np.uint16).astype(float)
