"""What PyTorch screens on its device, for tables beyond the plain binary ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from pandas.testing import assert_frame_equal
from scipy.stats import fisher_exact

import mi_omics as mio
from tests.oracles import random_matrix

torch = pytest.importorskip("torch")
pytorch = pytest.importorskip("mi_omics._backends.pytorch")
KINDS = [(2, 0.1, 1), (2, 0, 4), (2, 0.1, 3), (3, 0, 1), (3, 0.1, 3)]


@pytest.fixture
def returned(monkeypatch):
    """The number of pairs that each tile sends back. No tile of counts may, and no tensor may be float64."""
    sizes, passing = [], pytorch.TorchBackend._passing

    def noted(*arguments):
        places = passing(*arguments)
        sizes.append(len(places[0]))
        return places

    class WithoutFloat64(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), options=None):
            result = function(*arguments, **(options or {}))
            assert getattr(result, "dtype", None) != torch.float64
            return result

    monkeypatch.setattr(pytorch.TorchBackend, "_passing", noted)
    monkeypatch.setattr(pytorch.TorchBackend, "count", None)
    monkeypatch.setattr(pytorch.TorchBackend, "tile_shape", (48, 64))
    with WithoutFloat64():
        yield sizes


@pytest.mark.parametrize(("n_states", "missing", "n_strata"), KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_selected_pairs_are_the_same(returned, seed, n_states, missing, n_strata):
    rng = np.random.default_rng(seed)
    n_samples = (40, 900, 5000)[seed]
    X = random_matrix(rng, n_samples, 66, n_states=n_states, missing=missing)
    X[:, :20] *= rng.random((n_samples, 20)) < 0.02
    X[0, 0] = np.nan if missing else 0
    matrix, strata = mio.BinaryMatrix(sp.csr_array(X), categorical=True), rng.integers(n_strata, size=n_samples)
    for options in ({"top_k": 3}, {"min_mi": 1e-3, "sign": "negative"}, {"top_k": 2, "query": [3, 30]}):
        ours, theirs = (mio.mutual_info(matrix, condition_on=strata, backend=b, **options) for b in ("auto", "torch"))
        assert (ours != theirs).nnz == 0
    for options in (
        {"fdr": 0.2, "top_k": None},
        {"fdr": 0.05, "sign": "positive"},
        {"min_overlap": n_samples * 6 // 7},
    ):
        ours, theirs = (mio.network(matrix, condition_on=strata, backend=b, **options) for b in ("auto", "torch"))
        assert_frame_equal(ours.edges, theirs.edges, check_exact=True)
    assert returned


@pytest.mark.parametrize(("n_states", "missing", "n_strata"), KINDS)
@pytest.mark.parametrize("options", [{"min_mi": 0.02}, {"fdr": 1e-5}], ids=str)
def test_few_pairs_come_back(returned, options, n_states, missing, n_strata):
    rng = np.random.default_rng(0)
    X = (rng.random((3000, 120)) < 0.2) * rng.integers(1, n_states, (3000, 120)).astype(np.float32)
    X[:1500, :10] = X[:1500, 10:20]
    X[rng.random(X.shape) < missing] = np.nan
    strata = rng.integers(n_strata, size=3000)
    edges = mio.network(X, categorical=True, condition_on=strata, backend="torch", **options).edges
    assert 10 <= len(edges) <= sum(returned) < 0.2 * 120 * 119 / 2


def tables_of_any_size(rng, n_strata, n_states, largest):
    """As ``[stratum, state, state, 1, pair]``: near independence, where rounding matters most, and far from it."""
    shape = (n_strata, n_states, n_states, 1, 3000)
    a, b = (10 ** rng.uniform(-5, 0, (*shape[:axis], 1, *shape[axis + 1 :])) for axis in (1, 2))
    means = a * b / (a * b).sum(axis=(1, 2), keepdims=True) * largest ** rng.random(3000) / n_strata
    return rng.poisson(means * rng.lognormal(0, 1, shape).clip(max=2) ** rng.choice([0, 1], 3000))


@pytest.mark.parametrize(("n_strata", "n_states"), [(1, 2), (1, 5), (40, 2)])
def test_the_bound_on_mi_holds_and_is_close(n_strata, n_states):
    tables = tables_of_any_size(np.random.default_rng(n_strata), n_strata, n_states, 10**9)
    cells = tables.astype(np.longdouble)
    a, b, n = cells.sum(1, keepdims=True), cells.sum(2, keepdims=True), cells.sum((1, 2), keepdims=True)
    ratios = np.where(cells > 0, cells * n / np.maximum(a * b, 1), 1)
    exact = (cells * np.log2(ratios)).sum((0, 1, 2)) / np.maximum(n.sum((0, 1, 2)), 1)
    bound = pytorch.screens.mi_at_most(torch.from_numpy(tables.astype(np.int32)), 0.0).numpy()
    assert (bound >= exact - 1e-15).all()
    assert (bound <= 1.001 * exact + 1e-4 * np.sqrt(exact.clip(0))).all()


@pytest.mark.parametrize("limit", [0.05, 1e-4, 1e-12])
def test_no_significant_table_is_ruled_out(limit):
    tables = tables_of_any_size(np.random.default_rng(0), 1, 2, 10**5)[..., :1000]
    pvalues = np.array([fisher_exact(tables[0, :, :, 0, k]).pvalue for k in range(1000)])
    kept = pytorch.screens.may_be_significant(torch.from_numpy(tables.astype(np.int32)), -np.log(limit), 0).numpy()[0]
    assert (pvalues <= limit).sum() > 5
    assert kept[pvalues <= limit].all()
