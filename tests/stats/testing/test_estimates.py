"""The estimates against the exact test, which the other files hold to the full convolution."""

import numpy as np
import pytest

from mi_omics._matrix.bits import Bits
from mi_omics._stats.margins import Margins
from mi_omics._stats.testing.association import Association
from tests.oracles import uneven_matrix


@pytest.mark.parametrize("kind", ["complete", "missing", "states", "allowance"])
@pytest.mark.parametrize(("n_strata", "size"), [(1, 60), (1, 4000), (3, 900), (25, 100), (300, 3), (300, 15)])
def test_an_estimate_is_within_its_error(n_strata, size, kind):
    rng = np.random.default_rng([n_strata, size, len(kind)])
    sizes = rng.integers(size // 2, size + 1, n_strata)
    strata = np.repeat(np.arange(n_strata), sizes)
    codes = uneven_matrix(rng, len(strata), 120, strata).T.astype(np.int8)
    codes += codes * (rng.random(codes.shape) < 0.4 * (kind == "states"))
    codes[(rng.random(codes.shape) < 0.2) & (rng.random((120, 1)) < 0.3 * (kind == "missing"))] = -1
    least_odds = rng.uniform(rng.choice([0.3, 0.97]), 1, n_strata) if kind == "allowance" else None
    test = Association(Margins(Bits.from_codes(codes, codes.max() + 1), np.cumsum([0, *sizes])), least_odds)
    i, j = np.triu_indices(120, 1)
    exact, (estimated, errors) = test.log_pvalues(i, j), test.estimates(i, j, 0.0)
    beyond = np.abs(estimated - exact) - errors
    assert np.c_[exact, estimated, errors][beyond >= 0.25].round(2).tolist() == []  # the search's margin of safety
    assert (beyond > 1e-9).mean() < 0.01
    assert (errors > 0).mean() > 0.1
    assert np.median(errors) < 0.6
