import logging
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import mi_omics as mio
from mi_omics._utils.resources import parse_size


def peak_bytes(call):
    call()  # compiling allocates too
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("function", [mio.mutual_info, mio.network])
@pytest.mark.parametrize("options", [{}, {"condition_on": np.arange(3000) % 3}, {"backend": "numpy"}])
def test_the_budget_is_kept(function, options):
    X = sp.random_array((3000, 4000), density=0.02, format="csr", rng=0) > 0  # dense, it would take 12 MB as bytes
    assert peak_bytes(lambda: function(X, top_k=3, max_memory="10MB", **options)) < 10e6


def test_a_result_too_large_is_refused_with_its_size_and_the_fix():
    with pytest.raises(MemoryError, match=r"4 TB for the full 1,000,000 x 1,000,000 matrix.*`top_k`"):
        mio.mutual_info(sp.eye_array(4, 1_000_000, format="csr"))


def test_too_many_pairs_above_the_threshold():
    X = np.random.default_rng(0).random((50, 2000)) < 0.5
    with pytest.raises(MemoryError, match="Raise `min_mi`"):
        mio.mutual_info(X, min_mi=1e-6, max_memory="10MB")


def test_the_plan_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "mi_omics"):
        mio.mutual_info(np.eye(5), max_memory="1GB")
    assert "Plan: 10 pairs" in caplog.text
    assert "limit 1 GB" in caplog.text


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4e9), ("4 gib", 2**32), ("1.5M", 1.5e6), (1000, 1000), ("2e9", 2e9)]
)
def test_sizes(text, size):
    assert parse_size(text) == size
