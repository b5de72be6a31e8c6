"""Strata of similar ancestry: clusters of the samples on the principal components of unlinked, common features.

The matrix is unpacked a block at a time. Sums are taken in a fixed order, so the threads change nothing. They are in
float64 and are rounded before clustering, so that the CPU should not either.
"""

import numpy as np

from ..._kernels.jit import kernel
from ..._matrix.bits import MISSING, Bits
from ..._utils import resources
from ..._utils.arrays import Array
from ..._utils.messages import log, progress, warn
from ..._utils.threads import for_each, spans
from .structure import evenly, is_common

_MOST_FEATURES = 20_000
_ENOUGH_FEATURES = 500
_LINKED_R2 = 0.2 + 1e-9  # so that rounding does not decide a pair at exactly 0.2
_PRUNING_SAMPLES = 2048
_PRUNING_BLOCK = 256
_PRUNING_WINDOW = 512
_MOST_COMPONENTS = 20
_VECTORS = 24
_NULL_VECTORS = 8
_PASSES = 6
_ABOVE_NOISE = 1.1
_ABOVE_LINKAGE = 2
_STRETCHES = 16
_ENTRIES_AT_ONCE = 1 << 19
_FEWEST_ROWS = 16


def ancestry_strata(bits: Bits, n_strata: int, rng: int = 0) -> Array:
    """Each sample's stratum, from 0 and without gaps. There are at most ``n_strata``, and one without structure."""
    from threadpoolctl import threadpool_limits

    n, limits = bits.n_samples, resources.current()
    per_thread = 24 * (_VECTORS + _NULL_VECTORS) * n + 20 * max(_ENTRIES_AT_ONCE, _FEWEST_ROWS * n)
    pruning = 16 * _PRUNING_SAMPLES * (_PRUNING_WINDOW + _PRUNING_BLOCK)
    needed = max((min(limits.threads, _STRETCHES) + 1) * per_thread, pruning)
    limits.require({"the packed input": bits.nbytes, "finding ancestry": needed}, "Use fewer samples or threads")
    with threadpool_limits(1, user_api="blas"):
        features = unlinked_features(bits)
        scores = principal_components(bits, features, np.random.default_rng(rng))
    if not scores.shape[1]:
        warn(
            f'`condition_on="ancestry"` found no structure that runs through the {len(features):,} common, unlinked '
            "features, so it puts all samples in one stratum. If they are clonal, as bacteria are, set `tree`."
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
    """``[sample, component]``, for the components that stand above noise, each scaled by how far it does.

    They come from subspace iteration on the samples' Gram matrix. A few more vectors go through the same passes
    with the samples shuffled anew in each stretch of the genome, which keeps what linkage is left but not ancestry.
    """
    n, m, threads = bits.n_samples, len(features), resources.current().threads
    if not m:
        return np.empty((n, 0))
    stretches = spans(0, m, -(-m // _STRETCHES))
    shuffles = [rng.permutation(n) for _ in stretches]
    real, null = (rng.normal(size=(n, min(width, n, m))) for width in (_VECTORS, _NULL_VECTORS))
    products: dict[int, Array] = {}

    def multiply(k: int) -> None:
        basis = np.hstack([real_basis, null_basis[shuffles[k]]])
        products[k] = np.zeros_like(basis)
        for span in spans(stretches[k].start, stretches[k].stop, max(_ENTRIES_AT_ONCE // n, _FEWEST_ROWS)):
            block = _standardised(bits.to_codes(features[span]))
            products[k] += block.T @ (block @ basis)
            advance(len(block))

    with progress("Finding ancestry", _PASSES * m, "features") as advance:
        for _ in range(_PASSES):
            real_basis, null_basis = np.linalg.qr(real)[0], np.linalg.qr(null)[0]
            real[:], null[:] = 0, 0
            for batch in spans(0, len(stretches), threads):
                for_each(multiply, range(batch.start, batch.stop), batch.stop - batch.start)
                for k in range(batch.start, batch.stop):
                    real += products[k][:, : real.shape[1]]
                    null[shuffles[k]] += products.pop(k)[:, real.shape[1] :]
    vectors, variances, _ = np.linalg.svd(real, full_matrices=False)
    if variances[0] <= _ABOVE_LINKAGE * np.linalg.norm(null, 2):
        return np.empty((n, 0))
    noise = _ABOVE_NOISE * (np.sqrt(n) + np.sqrt(m)) ** 2
    kept = min(int((variances > noise).sum()), _MOST_COMPONENTS)
    return vectors[:, :kept] * np.sqrt(variances[:kept] - noise)


def _standardised(codes: Array) -> Array:
    values = np.empty(codes.shape)
    _standardise(np.ascontiguousarray(codes), values)
    return values


@kernel
def _standardise(codes: Array, out: Array) -> None:
    """Give each row mean 0 and variance 1, or all 0 if it is constant. A missing value counts as the mean."""
    n = codes.shape[1]
    for row in range(len(codes)):
        seen = total = squares = 0
        for k in range(n):
            state = max(codes[row, k], 0)
            seen += codes[row, k] != MISSING
            total += state
            squares += state * state
        mean = total / max(seen, 1)
        variance = (squares - mean * total) / n
        scale = 1 / np.sqrt(variance) if variance > 0 else 0.0
        for k in range(n):
            out[row, k] = (codes[row, k] - mean) * (scale if codes[row, k] != MISSING else 0.0)


def _clusters(scores: Array, n_clusters: int, rng: int) -> Array:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    points = (scores / scores[:, 0].std()).round(4) + 0.0  # adding 0 turns -0 into 0
    with threadpool_limits(1):
        model = KMeans(min(n_clusters, len(np.unique(points, axis=0))), n_init=3, random_state=rng)
        return np.unique(model.fit_predict(points), return_inverse=True)[1]
