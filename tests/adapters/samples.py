"""One small simulated data set, which the tests of the readers write in each tool's way."""

import io

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from tests.oracles import dense

COUNTS = pd.DataFrame(
    np.random.default_rng(0).integers(1, 9, (24, 6)) * (np.random.default_rng(13).random((24, 6)) < 0.55),
    index=[f"s{k:02}" for k in range(24)],
    columns=[f"g{letter}" for letter in "ABCDEF"],
)


def assert_clean(matrix, expected=COUNTS):
    found = pd.DataFrame(dense(matrix), matrix.obs.index, matrix.var.index).sort_index().sort_index(axis=1)
    assert (found.index.tolist(), found.columns.tolist()) == (expected.index.tolist(), expected.columns.tolist())
    assert_array_equal(found, (expected > 0).astype(float).where(expected.notna()))


def edges(result):
    """Those that a command printed, by their pair of names."""
    assert result.exit_code == 0, result.stderr
    table = pd.read_csv(io.StringIO(result.stdout), sep="\t")
    return table.set_index(["source", "target"]).sort_index()
