import os
import signal

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._distributed import blocks, pairs, workers
from mi_omics._matrix import packing
from mi_omics._scan import search, sinks
from mi_omics._stats.testing import association
from tests.oracles import random_matrix
from tests.simulators import families

distributed, dask_array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def matrix():
    rng = np.random.default_rng(0)
    var = pd.DataFrame({"chrom": rng.choice(["1", "2"], 300), "pos": rng.integers(1000, size=300)})
    return mio.BinaryMatrix(random_matrix(rng, 80, 300, missing=0.05), var=var)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"top_k": 3},
        {"min_mi": 0.05, "sign": "negative"},
        {"top_k": 3, "query": np.arange(0, 300, 4)},
        {"query": [5, 250]},
        {"top_k": 2, "min_distance": 5, "max_distance": 100},
        {"top_k": 5, "condition_on": np.arange(80) % 3},
    ],
)
def test_a_cluster_gives_the_local_result(client, matrix, options):
    assert (mio.mutual_info(matrix, client=client, **options) != mio.mutual_info(matrix, **options)).sum() == 0


@pytest.mark.parametrize("most_held", [0, 10**6])
@pytest.mark.filterwarnings("ignore:The samples fall into related groups")
def test_the_workers_screen_and_test_and_give_the_local_network(client, monkeypatch, most_held):
    X = (
        np.random.default_rng(0).logistic(size=(300, 400))
        < np.repeat(np.eye(4), 75, axis=0).repeat(100, axis=1) * 4 - 2
    )
    options = {"fdr": 0.05, "top_k": 3, "condition_on": "depth"}
    monkeypatch.setattr(association, "_MOST_EXACT", (most_held, most_held))
    local = mio.network(X, **options)
    monkeypatch.setattr(search.SignificantPairs, "examine", None)  # in this process only
    network = mio.network(X, client=client, **options)
    assert_frame_equal(network.edges, local.edges, check_exact=True)
    assert network.parameters == local.parameters
    assert network.parameters["qvalues_are_estimates"] == (most_held == 0)


def test_replicates_give_the_local_network(client):
    X, family, _ = families(0, 300, 4, m=300)
    local, remote = (mio.network(X, fdr=0.5, replicates=family, client=one).edges for one in (None, client))
    assert_frame_equal(remote, local, check_exact=True)
    assert len(local)


def test_the_command_line_takes_a_scheduler(client, cli, example_data):
    table = example_data / "pangenome.Rtab"
    assert cli("table", table, "--scheduler", client.scheduler.address).stdout == cli("table", table).stdout != ""


def test_a_worker_killed_mid_run(client, matrix, monkeypatch):
    victims, collect = list(client.run(os.getpid).values())[:1], sinks.StrongestPairs.merge

    def collect_and_kill(*arguments):
        collect(*arguments)
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(sinks.StrongestPairs, "merge", collect_and_kill)
    monkeypatch.setattr(pairs, "_BLOCK_FEATURES", 20)
    edges = mio.network(matrix, condition_on="depth", client=client).edges
    assert not victims
    assert_frame_equal(edges, mio.network(matrix, condition_on="depth").edges, check_exact=True)


@pytest.fixture
def nothing_whole_here(monkeypatch):
    """Call it to forbid this process to pack, or to fetch more than a few features."""
    fetch = blocks.RemoteBits.stored.func

    def forbid():
        def few(bits):
            assert bits.n_features <= 128
            return fetch(bits)

        monkeypatch.setattr(workers, "_BLOCK_BYTES", 60_000)
        monkeypatch.setattr(packing, "pack", None)
        monkeypatch.setattr(blocks.RemoteBits, "stored", property(few))

    return forbid


@pytest.fixture(scope="module")
def cells():
    """With rare genes, which are listed, and missing values in some chunks only."""
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=(4300, 1))
    X = rng.poisson(rng.lognormal(-3, 1.5, 160) * np.exp(kind * rng.normal(0, 0.7, 160))).astype(np.float32)
    X[:900:7, 5:9] = np.nan
    obs = pd.DataFrame({"batch": rng.choice(["a", "b"], len(X))}, index=[f"c{k}" for k in range(len(X))])
    return anndata.AnnData(X, obs=obs, var=pd.DataFrame(index=[f"g{k}" for k in range(160)]))


@pytest.mark.filterwarnings("ignore:.*(Samples differ|related groups)")
@pytest.mark.parametrize(
    "options",
    [
        {"threshold": np.arange(160) % 2 * 1.0, "condition_on": "batch"},
        {"condition_on": "depth", "fdr": 0.05, "mask_obs": np.arange(4300) % 40 > 0, "mask_var": np.arange(160) > 9},
        {"n_bins": 3, "query": ["g5", "g100"]},
    ],
)
def test_the_workers_pack_a_dask_array(client, cells, nothing_whole_here, options):
    expected = mio.get.edges(mio.tl.network(cells, copy=True, **options))
    lazy = anndata.AnnData(dask_array.from_array(cells.X, chunks=(1001, 70)), obs=cells.obs, var=cells.var)
    nothing_whole_here()
    mio.tl.network(lazy, client=client, **options)
    assert_frame_equal(mio.get.edges(lazy), expected, check_exact=True)
    assert len(expected)


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.csc_matrix])
def test_the_workers_pack_a_zarr_store(client, cli, cells, tmp_path, monkeypatch, nothing_whole_here, form):
    anndata.AnnData(form(cells.X), obs=cells.obs, var=cells.var).write_zarr(tmp_path / "a.zarr")
    monkeypatch.chdir(tmp_path)
    expected = cli("expression", "a.zarr").stdout
    nothing_whole_here()
    assert cli("expression", "a.zarr", "--scheduler", client.scheduler.address).stdout == expected != ""


def test_what_a_killed_worker_had_packed_is_packed_again(client, cells, monkeypatch, nothing_whole_here):
    X, collect, victims = cells.X > 0, sinks.FullMatrix.merge, []
    expected = mio.mutual_info(X)

    def collect_and_kill(*arguments):
        collect(*arguments)
        if not victims:
            victims.extend(client.run(os.getpid).values())
            for victim in victims:
                os.kill(victim, signal.SIGKILL)

    nothing_whole_here()
    monkeypatch.setattr(sinks.FullMatrix, "merge", collect_and_kill)
    assert np.array_equal(mio.mutual_info(dask_array.from_array(X, chunks=(1000, 160)), client=client), expected)
    assert victims


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_persisted_array(client, adata, counts, on_cluster):
    expected = mio.tl.mutual_info(adata, threshold="mean", copy=True).varp["mutual_info"]
    adata.X = client.persist(dask_array.from_array(counts, chunks=(50, 24)))
    mio.tl.mutual_info(adata, threshold="mean", client=client if on_cluster else None)
    assert np.array_equal(adata.varp["mutual_info"], expected)


def test_an_input_that_cannot_travel_is_packed_here(client, counts, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        X = dask_array.from_array(file.create_dataset("X", data=counts > 0), chunks=(50, 24))
        assert np.array_equal(mio.mutual_info(X, client=client), mio.mutual_info(counts > 0))


def test_an_adaptive_cluster_without_workers_and_a_network_that_outlives_it(counts, tmp_path):
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    X, expected = counts > 0, mio.network(counts > 0).edges
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as client:
        local.adapt(minimum=0, maximum=1, interval="100ms")
        assert_frame_equal(mio.network(X, client=client).edges, expected)
        network = mio.network(dask_array.from_array(X, chunks=50), client=client)
    network.write(tmp_path / "e.h5ad")
    assert np.array_equal(anndata.read_h5ad(tmp_path / "e.h5ad").X.toarray(), X)
