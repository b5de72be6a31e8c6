"""A child that is forked while another thread holds a lock must not wait for it."""

import multiprocessing
import threading

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import mi_omics as mio
from mi_omics._backends import get_backend
from mi_omics._kernels.jit import routine
from mi_omics._network import modules

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
X = np.random.default_rng(0).random((60, 6)) < 0.5


def work():
    mio.network(X, backend="numpy").find_modules()
    routine(lambda: 1).compile(())


@pytest.mark.parametrize(
    "held",
    [lambda: get_backend("numpy", None).running(1), lambda: global_compiler_lock, lambda: modules._GENERATOR],
    ids=["BLAS", "the compiler", "igraph"],
)
def test_a_fork_beside_a_busy_thread(held):
    work()
    is_held = threading.Event()

    def hold():
        with held():
            is_held.set()
            threading.Event().wait(0.5)

    thread = threading.Thread(target=hold)
    thread.start()
    is_held.wait()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(30)
    child.kill()
    thread.join()
    assert child.exitcode == 0
