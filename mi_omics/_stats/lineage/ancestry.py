"""Strata of similar ancestry: clusters of the samples on the principal components of unlinked, common features.

The matrix is unpacked a block at a time. Sums are in float64 and rounded before they decide anything, so that
neither the threads nor the CPU change a stratum.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._matrix.bits import MISSING, Bits
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.messages import log, progress, warn
from ..._utils.threads import spans
from .structure import evenly, is_common

_MOST_FEATURES = 20_000
_ENOUGH_FEATURES = 500
_LINKED_R2 = 0.2 + 1e-9  # so that rounding does not decide a pair at exactly 0.2
_PRUNING_SAMPLES = 2048
_PRUNING_BLOCK = 256
_PRUNING_WINDOW = 512
_MOST_COMPONENTS = 20
_VECTORS = 32
_PASSES = 6
_ABOVE_NOISE = 1.1
_ABOVE_LINKAGE = 2
_STRETCHES = 16
_ENTRIES_AT_ONCE = 1 << 20
_FEWEST_ROWS = 16


def ancestry_strata(bits: Bits, n_strata: int, rng: int = 0) -> Array:
    """Each sample's stratum, from 0 and without gaps. There are at most ``n_strata``, and one without structure."""
    from threadpoolctl import threadpool_limits

    n, limits = bits.n_samples, resources.current()
    limits.require(
        {
            "the packed input": bits.nbytes,
            "finding ancestry": 8 * 6 * _VECTORS * n + 32 * max(_ENTRIES_AT_ONCE, _FEWEST_ROWS * n),
        },
        "Use fewer samples",
    )
    with threadpool_limits(limits.threads, user_api="blas"):
        features = unlinked_features(bits)
        scores = principal_components(bits, features, np.random.default_rng(rng))
    if not scores.shape[1]:
        warn(
            f'`condition_on="ancestry"` found no structure that runs through the {len(features):,} common, unlinked '
            "features, so it puts all samples in one stratum."
        )
        return np.zeros(n, np.int64)
    if len(features) < _ENOUGH_FEATURES:
        warn(
            f'`condition_on="ancestry"` has only {len(features):,} common, unlinked features to go by, so its strata '
            "may follow the very features being tested. Give it more of the genome, or give `condition_on` labels."
        )
    strata = _clusters(scores, n_strata, rng)
    log.info(
        "Ancestry: %d strata from %d components of %s features", strata.max() + 1, scores.shape[1], f"{len(features):,}"
    )
    return strata


def unlinked_features(bits: Bits) -> Array:
    """Common features, none of which has an r^2 above 0.2 with the last few hundred before it."""
    counts = bits.state_counts()
    common = is_common(counts.sum(axis=0) - counts.max(axis=0), bits.n_samples)
    candidates, samples = (
        evenly(np.flatnonzero(common), _MOST_FEATURES),
        evenly(np.arange(bits.n_samples), _PRUNING_SAMPLES),
    )
    kept, window = np.zeros(len(candidates), bool), np.empty((0, len(samples)))
    for span in spans(0, len(candidates), _PRUNING_BLOCK):
        pieces = spans(span.start, span.stop, _ENTRIES_AT_ONCE // bits.n_samples)
        values = _standardised(np.vstack([bits.to_codes(candidates[piece])[:, samples] for piece in pieces]))
        values /= np.sqrt(len(samples))
        free = ((values @ window.T) ** 2).max(axis=1, initial=0) <= _LINKED_R2
        for k, unlinked in enumerate((values @ values.T) ** 2 <= _LINKED_R2):
            if free[k]:
                free[k + 1 :] &= unlinked[k + 1 :]
        kept[span], window = free, np.vstack([window, values[free]])[-_PRUNING_WINDOW:]
    return candidates[kept]


def principal_components(bits: Bits, features: Array, rng: np.random.Generator) -> Array:
    """``[sample, component]``, for the components that stand above noise, each scaled by how far it does."""
    n, m = bits.n_samples, len(features)
    if not m:
        return np.empty((n, 0))
    rows = max(_ENTRIES_AT_ONCE // n, _FEWEST_ROWS)
    stretches = spans(0, m, -(-m // _STRETCHES))
    shuffles = [rng.permutation(n) for _ in stretches]

    def blocks(shuffled: bool) -> Iterator[Array]:
        for stretch, order in zip(stretches, shuffles, strict=True):
            for span in spans(stretch.start, stretch.stop, rows):
                codes = bits.to_codes(features[span])
                yield _standardised(codes.take(order, axis=1) if shuffled else codes)
                advance(len(codes))

    noise = _ABOVE_NOISE * (np.sqrt(n) + np.sqrt(m)) ** 2
    start = rng.normal(size=(n, min(_VECTORS, n, m)))
    with progress("Finding ancestry", 2 * _PASSES * m, "features") as advance:
        variances, vectors = _eigenvectors(lambda: blocks(False), start)
        # Shuffling the samples anew in each stretch of the genome keeps what linkage is left, but not ancestry.
        if variances[0] <= noise or variances[0] <= _ABOVE_LINKAGE * _eigenvectors(lambda: blocks(True), start)[0][0]:
            return np.empty((n, 0))
    kept = min(int((variances > noise).sum()), _MOST_COMPONENTS)
    return vectors[:, :kept] * np.sqrt(variances[:kept] - noise)


def _standardised(codes: Array) -> Array:
    """Each row with mean 0 and variance 1, or all 0 if it is constant. A missing value counts as the mean."""
    values, missing = codes.astype(float), codes == MISSING
    gaps = missing.sum(axis=1, keepdims=True) if missing.any() else 0
    values -= (values.sum(axis=1, keepdims=True) - MISSING * gaps) / np.maximum(codes.shape[1] - gaps, 1)
    values[missing] = 0
    variances = np.einsum("ij,ij->i", values, values) / codes.shape[1]
    values /= np.sqrt(np.where(variances > 0, variances, 1))[:, None]
    return values


def _eigenvectors(blocks: Callable[[], Iterator[Array]], vectors: Array) -> tuple[Array, Array]:
    """The largest eigenvalues of the samples' Gram matrix, and their vectors, by subspace iteration."""
    for _ in range(_PASSES):
        basis = np.linalg.qr(vectors)[0]
        vectors = np.zeros_like(basis)
        for block in blocks():
            vectors += block.T @ (block @ basis)
    left, values, _ = np.linalg.svd(vectors, full_matrices=False)
    return values, left


def _clusters(scores: Array, n_clusters: int, rng: int) -> Array:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    points = (scores / scores[:, 0].std()).round(4) + 0.0  # adding 0 turns -0 into 0
    with threadpool_limits(1):
        model = KMeans(min(n_clusters, len(np.unique(points, axis=0))), n_init=3, random_state=rng)
        return np.unique(model.fit_predict(points), return_inverse=True)[1]
