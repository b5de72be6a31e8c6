"""Independent answers: slow, plain, and sharing no code with the package."""

import numpy as np
from scipy.special import gammaln
from sklearn.metrics import mutual_info_score


def random_matrix(rng, n_samples, n_features, *, n_states=2, missing=0.0):
    """Columns of every density, with some constant, some repeated and some dependent."""
    density = rng.choice([0.0, 0.02, 0.1, 0.3, 0.5, 0.8, 0.98, 1.0], n_features, p=[0.04, *[0.92 / 6] * 6, 0.04])
    X = (rng.random((n_samples, n_features)) < density) * rng.integers(1, n_states, (n_samples, n_features))
    for j in range(1, n_features, 4):
        X[:, j] = np.where(rng.random(n_samples) < rng.choice([0, 0.3]), X[:, j], X[:, rng.integers(j)])
    X = X.astype(np.float32)
    X[(rng.random(X.shape) < missing) & (rng.random(n_features) < rng.choice([0.1, 1]))] = np.nan
    return X


def uneven_matrix(rng, n_samples, n_features, strata):
    """Features from a few samples to nearly all, whose frequencies differ widely between strata."""
    logits = rng.normal(-2, 3, n_features) + rng.normal(0, rng.choice([0.3, 3]), (strata.max() + 1, n_features))
    hidden = rng.normal(size=(n_samples, 3)) @ (rng.normal(0, 1, (3, n_features)) * (rng.random(n_features) < 0.4))
    return rng.logistic(size=(n_samples, n_features)) < logits[strata] + hidden


def pair_mi(x, y, strata=None):
    """Stratum-wise scikit-learn, in bits, over the samples observed for both."""
    seen = ~np.isnan(x + y)
    strata = np.zeros(len(x)) if strata is None else np.asarray(strata)
    groups = [seen & (strata == label) for label in np.unique(strata[seen])]
    total = sum(g.sum() * mutual_info_score(x[g].astype(int), y[g].astype(int)) for g in groups)
    return total / max(seen.sum(), 1) / np.log(2)


def four_gram_mi(X):
    """The paper's basic algorithm, with 0 log 0 = 0."""
    D = np.asarray(X, np.float64)
    total = 0
    for a in (D, 1 - D):
        for b in (D, 1 - D):
            joint, independent = a.T @ b / len(D), np.outer(a.mean(axis=0), b.mean(axis=0))
            total += joint * np.log2(np.divide(joint, independent, out=np.ones_like(joint), where=joint > 0))
    return total


def definition_mi(X, strata=None):
    """The definition, for any states, gaps and strata, as matrix products."""
    strata = np.zeros(len(X)) if strata is None else np.asarray(strata)
    total, overlap = 0, 0
    for label in np.unique(strata):
        marks = np.stack([X[strata == label] == state for state in range(int(np.nan_to_num(X).max()) + 1)]) * 1.0
        cells = np.einsum("sni,tnj->stij", marks, marks, optimize=True)
        n, expected = cells.sum(axis=(0, 1)), cells.sum(axis=1, keepdims=True) * cells.sum(axis=0, keepdims=True)
        ratio = np.divide(cells * n, expected, out=np.ones_like(cells), where=cells > 0)
        total, overlap = total + (cells * np.log2(ratio)).sum(axis=(0, 1)), overlap + n
    return total / np.maximum(overlap, 1)


def select(full, top_k=None, min_mi=0, allowed=True, choosers=None):
    """Selection from a full matrix, by the definition."""
    scores = np.where(allowed & (full >= np.float32(min_mi)), full, 0)
    np.fill_diagonal(scores, 0)
    chosen = np.zeros(full.shape, bool)
    for i in range(len(full)) if choosers is None else choosers:
        chosen[i, np.argsort(-scores[i], kind="stable")[:top_k]] = True
    return np.where(chosen | chosen.T, scores, 0)


def excess(X, strata=None):
    """The covariance within strata, times the samples: its sign is the direction."""
    strata = np.zeros(len(X)) if strata is None else np.asarray(strata)
    total = 0
    for label in np.unique(strata):
        seen, values = 1.0 * ~np.isnan(X[strata == label]), np.nan_to_num(X[strata == label]).astype(float)
        n = seen.T @ seen
        total += (values.T @ values * n - (values.T @ seen) * (seen.T @ values)) / np.maximum(n, 1)
    return total


def stratified_log_pvalue(tables, least_odds=None):
    """The full convolution of the hypergeometrics of (x, a, b, n) tables, in logarithms.

    With ``least_odds``, a deficit is judged against those odds ratios, and only below their most probable sum.
    """
    observed = sum(table[0] for table in tables)
    is_shifted = least_odds is not None and observed < sum(a * b / max(n, 1) for _, a, b, n in tables)
    logs = np.zeros(1)
    for z, (_, a, b, n) in enumerate(tables):
        x = np.arange(min(a, b) + 1)
        own = -(gammaln(x + 1) + gammaln(a - x + 1) + gammaln(b - x + 1) + gammaln(n - a - b + x + 1))
        own += x * np.log(least_odds[z]) if is_shifted else 0
        summed = np.full(len(logs) + len(own) - 1, -np.inf)
        for k, value in enumerate(own - np.logaddexp.reduce(own)):
            summed[k : k + len(logs)] = np.logaddexp(summed[k : k + len(logs)], logs + value)
        logs = summed
    if is_shifted and observed >= logs.argmax():
        return 0.0
    return min(np.logaddexp.reduce(logs[logs <= logs[observed] + 1e-7]), 0)


def pair_log_pvalue(x, y, strata=None, least_odds=None, ordered=True):
    """The least over all pairs of distinct cuts between states, times their number."""

    def cuts(values):
        states = np.unique(values[~np.isnan(values)])
        return [values >= state for state in states[1:]] + [values == state for state in states[1:-1] if not ordered]

    strata = np.zeros(len(x)) if strata is None else strata
    groups = [~np.isnan(x + y) & (strata == label) for label in np.unique(strata)]
    logs = [
        stratified_log_pvalue([((a & b)[g].sum(), a[g].sum(), b[g].sum(), g.sum()) for g in groups], least_odds)
        for a in cuts(x)
        for b in cuts(y)
    ]
    return min(min(logs) + np.log(len(logs)), 0)


def dense(matrix):
    """A BinaryMatrix as an array with NaN for missing."""
    return matrix.to_anndata().X.toarray()
