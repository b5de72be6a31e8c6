"""A packed input that no one process could hold: as shards, and on a local Dask cluster that loses a worker."""

import os
import signal
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mi_omics as mio
from mi_omics._cli.main import cli
from mi_omics._results.archive import write_archive

from .harness import THREADS, Settings, markdown, seconds
from .scale import apart

_CHUNK_ROWS = 2048
_TOP_K, _QUERY = 5, [str(feature) for feature in range(0, 1000, 5)]
_WORKERS, _WORKER_LIMIT = 4, 1_000_000_000
_SHARDS, _SHARD_BUDGET = 2, 400_000_000


def beyond_one_process(settings: Settings) -> str:
    shape = 1_024_000, settings.size(10_000)
    with tempfile.TemporaryDirectory() as folder:
        took, peak, expected = apart(_in_one_process, shape, folder)
        rows = [["one process, with packing", seconds(took), _size(peak), ""]]
        shards = [f"{folder}/{index}.shard" for index in range(1, _SHARDS + 1)]
        options = ["--top-k", _TOP_K, *(f"--query={name}" for name in _QUERY)]
        commands = [
            ["packed", f"{folder}/a.mipack", *options, "--shard", f"{index}/{_SHARDS}", "-o", path]
            for index, path in enumerate(shards, 1)
        ]
        runs = [apart(_command, words) for words in [*commands, ["merge", *shards, "-o", f"{folder}/e.parquet"]]]
        pd.testing.assert_frame_equal(pd.read_parquet(f"{folder}/e.parquet"), expected, check_exact=True)
        took, peak = sum(run[0] for run in runs), max(run[1] for run in runs)
        rows.append([f"{_SHARDS} shards in turn and their merge, `--max-memory 400MB`", seconds(took), _size(peak), ""])
        took, peak, worker_peak, edges = apart(_on_cluster, shape, folder)
        pd.testing.assert_frame_equal(edges, expected, check_exact=True)
        name = f"{_WORKERS} Dask workers of {_size(_WORKER_LIMIT)}, with packing, one killed on the way"
        rows.append([name, seconds(took), _size(peak), _size(worker_peak)])
    title = f"simulated {shape[0]:,} x {shape[1]:,}, {_size(shape[0] * shape[1] / 8)} packed"
    return markdown([title, "time", "peak memory of the process", "of a worker"], rows)


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.2f} GB"


def _peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _chunk(n_features: int, block_id: tuple[int, int]) -> np.ndarray:
    """One value in eight is set."""
    words = np.random.default_rng(block_id[0]).integers(2**63 - 1, size=(3, _CHUNK_ROWS * n_features // 56 + 1))
    octets = np.bitwise_and.reduce(words).view(np.uint8).reshape(-1, 8)[:, :7]
    return np.unpackbits(octets, count=_CHUNK_ROWS * n_features).view(bool).reshape(_CHUNK_ROWS, n_features)


def _simulated(shape: tuple[int, int]) -> Any:
    import dask.array

    chunks = (_CHUNK_ROWS,) * (shape[0] // _CHUNK_ROWS), (shape[1],)
    return dask.array.map_blocks(_chunk, shape[1], chunks=chunks, meta=np.empty((0, 0), bool))


def _in_one_process(shape: tuple[int, int], folder: str) -> tuple[float, int, pd.DataFrame]:
    start = time.perf_counter()
    matrix = mio.BinaryMatrix(_simulated(shape))
    edges = mio.network(matrix, top_k=_TOP_K, query=_QUERY, n_jobs=THREADS).edges
    took, peak = time.perf_counter() - start, _peak()
    write_archive(Path(folder, "a.mipack"), matrix)
    return took, peak, edges


def _command(words: list[object]) -> tuple[float, int]:
    start = time.perf_counter()
    cli([*map(str, words), "-q", f"--threads={THREADS}", f"--max-memory={_SHARD_BUDGET}"], standalone_mode=False)
    return time.perf_counter() - start, _peak()


def _on_cluster(shape: tuple[int, int], folder: str) -> tuple[float, int, int, pd.DataFrame]:
    import dask
    from distributed import Client

    from mi_omics._scan.sinks import StrongestPairs

    dask.config.set({"distributed.comm.timeouts.connect": "5s"})  # how long the others wait for the dead
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder, "silence_logs": 50}
    with Client(n_workers=_WORKERS, threads_per_worker=1, memory_limit=_WORKER_LIMIT, **options) as client:
        victim, collect, once = min(client.run(os.getpid).values()), StrongestPairs.merge, threading.Lock()

        def collect_and_kill(*arguments: Any) -> None:
            collect(*arguments)
            if once.acquire(blocking=False):
                os.kill(victim, signal.SIGKILL)

        StrongestPairs.merge, start = collect_and_kill, time.perf_counter()
        edges = mio.network(_simulated(shape), top_k=_TOP_K, query=_QUERY, client=client).edges
        assert victim not in client.run(os.getpid).values()
        return time.perf_counter() - start, _peak(), max(client.run(_peak).values()), edges


SECTIONS = {"clusters": beyond_one_process}
