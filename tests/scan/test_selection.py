import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.oracles import excess, random_matrix, select


def random_case(seed):
    rng = np.random.default_rng(seed)
    n_samples, n_features = int(rng.choice([12, 200, 1500])), int(rng.choice([2, 40, 700]))
    X = random_matrix(rng, n_samples, n_features, n_states=int(rng.choice([2, 2, 3])), missing=rng.choice([0, 0, 0.1]))
    var = pd.DataFrame({"chrom": rng.choice(["1", "2"], n_features), "pos": rng.integers(1, 300, n_features)})
    strata = rng.integers(3, size=n_samples) if rng.random() < 0.3 else None
    return rng, X, mio.BinaryMatrix(X, var=var, categorical=True), strata


@pytest.mark.parametrize("seed", range(80))
def test_any_selection_equals_selecting_from_the_full_matrix(seed):
    rng, X, matrix, strata = random_case(seed)
    full = mio.mutual_info(matrix, condition_on=strata)
    top_k, sign = rng.choice([None, 1, 5, 50, 10_000]), rng.choice([None, None, "positive", "negative"])
    min_mi = rng.choice([0, 0, float(np.quantile(full, 0.9, method="lower"))])
    query = rng.permutation(X.shape[1])[: rng.integers(1, 30)] if rng.random() < 0.3 else None
    nearest, farthest = rng.choice([None, None, 20]), rng.choice([None, None, 60])

    chrom, pos = matrix.var["chrom"].to_numpy(), matrix.var["pos"].to_numpy()
    distance = np.where(chrom[:, None] == chrom, np.abs(pos[:, None] - pos), np.inf)
    allowed = (distance >= (nearest or 0)) & (distance <= (farthest or np.inf))
    if sign:
        allowed &= excess(X, strata) * (1 if sign == "positive" else -1) > 1e-9
    result = mio.mutual_info(
        matrix,
        top_k=top_k,
        min_mi=min_mi,
        query=query,
        sign=sign,
        min_distance=nearest,
        max_distance=farthest,
        condition_on=strata,
        n_jobs=int(rng.integers(1, 5)),
    )
    assert (result.format, result.dtype, result.has_canonical_format) == ("csr", np.float32, True)
    assert result.data.all()
    assert_array_equal(result.toarray(), select(full, top_k, min_mi, allowed, query))


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("max_memory", ["1.5MB", "4MB", None])
def test_top_k_is_the_same_whatever_the_threads_and_memory(n_jobs, max_memory):
    X = random_matrix(np.random.default_rng(0), 300, 2500)
    result = mio.mutual_info(X, top_k=3, n_jobs=n_jobs, max_memory=max_memory)
    assert_array_equal(result.toarray(), select(mio.mutual_info(X), 3))


@pytest.mark.parametrize("n_copies", [4, 30, 900])
def test_ties_go_to_the_lower_index(n_copies):
    X = np.tile([[1], [1], [0]], n_copies)
    rows, columns = mio.mutual_info(X, top_k=2).nonzero()
    expected = {(i, j) for i in (0, 1) for j in range(i + 1, n_copies)}
    assert {(i, j) for i, j in zip(rows, columns, strict=True) if i < j} == expected


def test_mutual_exclusion_is_scored():
    assert mio.mutual_info([[1, 0], [0, 1]], top_k=1)[0, 1] == 1


def test_query_takes_names_positions_and_masks():
    frame = pd.DataFrame(random_matrix(np.random.default_rng(3), 50, 5), columns=list("abcde"))
    expected = select(mio.mutual_info(frame), choosers=[1])
    for query in ("b", ["b"], 1, frame.columns == "b", {"b"}):
        assert_array_equal(mio.mutual_info(frame, query=query).toarray(), expected)
    with pytest.raises(KeyError, match="Did you mean 'b'"):
        mio.mutual_info(frame, query="B")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top_k": 0}, "`top_k` must be a whole number of at least 1"),
        ({"top_k": 2.5}, "`top_k` must be a whole number"),
        ({"min_mi": -1}, "`min_mi` must be a number"),
        ({"min_mi": float("nan")}, "`min_mi` must be a number"),
        ({"sign": "both"}, "`sign` must be one of"),
        ({"query": []}, "`query` is empty"),
        ({"max_distance": 5}, "Distances need variants"),
        ({"min_distance": 9, "max_distance": 5}, "no pair is left"),
        ({"condition_bins": 3}, "no effect without `condition_on`"),
        ({"n_jobs": 0}, "`n_jobs` must be"),
        ({"max_memory": "lots"}, "such as '4GB'"),
        ({"backend": "gpu"}, "`backend` must be one of"),
        ({"backend": "numba", "device": "cuda"}, "CPU only"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mio.mutual_info(np.eye(3), **options)
