import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import mutual_info_score

from mi_omics._backends import get_backend
from mi_omics._matrix.bits import Bits
from mi_omics._scan.scorer import Scorer
from mi_omics._stats.measures import pair_scores
from mi_omics._utils.arrays import Scratch


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("n_strata", [2, 9, 70])
def test_tiles_agree_with_listed_pairs_and_the_definition(sign, n_strata):
    rng = np.random.default_rng(n_strata)
    X = rng.random((1500, 90)) < 10 ** rng.uniform(-3, 0, 90)
    bounds = np.array([0, 1, *np.sort(rng.choice(np.arange(2, 1500), n_strata - 2, replace=False)), 1500])
    scorer, features = Scorer(Bits.from_codes(X.T.astype(np.int8)), bounds, sign=sign), np.arange(90)
    tile, cutoffs = np.zeros((90, 90), np.float32), np.full(90, 1e-30, np.float32)
    for i, j, scores in scorer.promising(features, features, (cutoffs, cutoffs), get_backend("auto", None), Scratch()):
        tile[i, j] = scores.view(np.float32)
    assert_array_equal(tile.ravel(), pair_scores(scorer, *np.indices((90, 90)).reshape(2, -1)))
    if not sign:
        assert_array_equal(scorer.score(features, features, get_backend("auto", None), Scratch()), tile)
    for i, j in rng.permutation(np.argwhere(tile))[:3]:
        within = sum(len(part) * mutual_info_score(part[:, i], part[:, j]) for part in np.split(X, bounds[1:-1]))
        assert_allclose(tile[i, j], within / len(X) / np.log(2), rtol=1e-5)
