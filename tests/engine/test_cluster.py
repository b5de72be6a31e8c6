import os
import signal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._engine import cluster
from mi_omics._network import finding
from mi_omics._stats.fdr import search
from tests.oracles import random_matrix

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as workers, distributed.Client(workers, set_as_default=False) as client:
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
    monkeypatch.setattr(finding, "_MOST_HELD", most_held)
    local = mio.network(X, **options)
    monkeypatch.setattr(search.Search, "examine", None)  # in this process only
    network = mio.network(X, client=client, **options)
    assert_frame_equal(network.edges, local.edges, check_exact=True)
    assert network.parameters == local.parameters
    assert network.parameters["qvalues_are_bounds"] == (most_held == 0)


def test_the_command_line_takes_a_scheduler(client, cli, example_data):
    table = example_data / "pangenome.Rtab"
    assert cli("table", table, "--scheduler", client.scheduler.address).stdout == cli("table", table).stdout != ""


def test_a_worker_killed_mid_run(client, matrix, monkeypatch):
    victims, collect = list(client.run(os.getpid).values())[:1], cluster._collect

    def collect_and_kill(*arguments):
        collect(*arguments)
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(cluster, "_collect", collect_and_kill)
    monkeypatch.setattr(cluster, "_BLOCK_FEATURES", 20)
    edges = mio.network(matrix, condition_on="depth", client=client).edges
    assert not victims
    assert_frame_equal(edges, mio.network(matrix, condition_on="depth").edges, check_exact=True)
