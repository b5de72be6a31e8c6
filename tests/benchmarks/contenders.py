"""The paper's five implementations, written from its description."""

from itertools import combinations, islice
from typing import Any

import numba
import numpy as np
from sklearn.metrics import mutual_info_score

from .harness import THREADS

SAMPLED_PAIRS = 100


def pairwise(D: np.ndarray) -> list[float]:
    """scikit-learn, on the first pairs only. Multiply its time by the number of pairs over SAMPLED_PAIRS."""
    pairs = islice(combinations(range(D.shape[1]), 2), SAMPLED_PAIRS)
    return [mutual_info_score(D[:, i], D[:, j]) / np.log(2) for i, j in pairs]


def _from_grams(xp: Any, g11: Any, g10: Any, g01: Any, g00: Any, n: int) -> Any:
    ones, zeros = g11.diagonal() / n, g00.diagonal() / n
    mi = 0
    for gram, a, b in ((g11, ones, ones), (g10, ones, zeros), (g01, zeros, ones), (g00, zeros, zeros)):
        joint = gram / n
        mi = mi + joint * xp.log2(xp.where(joint > 0, joint / (xp.outer(a, b) + 1e-30), 1))
    return mi


def _from_one_gram(xp: Any, g11: Any, n: int) -> Any:
    g01 = g11.diagonal()[None, :] - g11
    return _from_grams(xp, g11, g01.T, g01, n - g01 - g01.T - g11, n)


@numba.njit
def gram(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.T @ b


def basic(D: np.ndarray) -> np.ndarray:
    """Four Gram matrices, of the data and its complement."""
    rest = 1 - D
    return _from_grams(np, gram(D, D), gram(D, rest), gram(rest, D), gram(rest, rest), len(D))


def optimised(D: np.ndarray) -> np.ndarray:
    """NumPy's own product, which uses the symmetry, where Numba's does not."""
    return _from_one_gram(np, D.T @ D, len(D))


def sparse(X: Any) -> np.ndarray:
    return _from_one_gram(np, (X.T @ X).toarray(), X.shape[0])


def pytorch(D: np.ndarray) -> np.ndarray:
    import torch

    torch.set_num_threads(THREADS)
    tensor = torch.from_numpy(D)
    return _from_one_gram(torch, tensor.T @ tensor, len(D)).numpy()
