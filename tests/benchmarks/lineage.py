"""Do a tree and strata of ancestry remove false edges and keep true ones, and at what cost? All data is simulated."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mi_omics as mio
from mi_omics._matrix.bits import Bits
from mi_omics._stats.lineage.ancestry import ancestry_strata
from mi_omics._utils import resources
from tests import simulators

from .harness import THREADS, Settings, markdown, race, seconds

_FIRST_SEED = 1000  # the methods were tuned on seeds below 100
_PANGENOMES = {
    "300 genomes": {},
    "1,000 genomes": {"n": 1000},
    "300, uneven rates": {"branch_sd": 1.0},
    "300, 2% dropout": {"dropout": 0.02},
    "300, 10% dropout": {"dropout": 0.1},
}


def trees(settings: Settings) -> str:
    rows = []
    for name, shape in _PANGENOMES.items():
        runs = {"none": [], "true": [], "inferred": []}
        for seed in _seeds(settings, 5 if shape else 30):
            X, newick, planted = simulators.pangenome(seed, m=2000 if settings.full else 500, **shape)
            for kind, tree in zip(runs, (None, newick, "infer"), strict=True):
                signs = _signs(_significant(_genomes(X), tree=tree))
                recall = [
                    np.mean([signs.get(pair) == sign for pair in planted if planted[pair] == wanted])
                    for wanted, sign in (("joint", 1), ("avoid", -1))
                ]
                runs[kind].append([len(signs.keys() - planted.keys()), *recall])
        for kind, results in runs.items():
            false, joint, avoiding = np.transpose(results)
            rows.append([name, kind, _span(false), f"{joint.mean():.2f}", f"{avoiding.mean():.2f}"])
    return markdown(["pangenome", "tree", "false edges a seed", "recall, joint", "recall, avoiding"], rows)


def ancestry(settings: Settings) -> str:
    runs = {}
    for seed in _seeds(settings, 3):
        dosages, shares, planted = simulators.populations(seed, n=6000, m=settings.size(2000), admixed=True)
        choices = {"nothing": None, "each person's main source": shares.argmax(axis=1), '`"ancestry"`': "ancestry"}
        for name, condition_on in choices.items():
            found = _signs(_significant(dosages > 0, condition_on=condition_on)).keys()
            runs.setdefault(name, []).append([len(found - set(planted)), len(found & set(planted))])
    rows = [[name, *map(_span, np.transpose(results))] for name, results in runs.items()]
    return markdown(["conditioned on", "false edges a seed", "planted pairs found, of 30"], rows)


def tree_speed(settings: Settings) -> str:
    n, m = settings.size(2000), settings.size(20_000)
    X, newick, _ = simulators.pangenome(_FIRST_SEED, n=n, m=m)
    matrix = _genomes(X)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "tree.nwk")).write_text(newick)
        choices = {"plain": {}, "`tree=FILE`": {"tree": path}, '`tree="infer"`': {"tree": "infer"}}
        contenders = {name: partial(mio.network, matrix, n_jobs=THREADS, **given) for name, given in choices.items()}
        contenders |= {f"{name}, `fdr=0.05`": partial(call, fdr=0.05) for name, call in contenders.items()}
        times = race(contenders, min(settings.rounds, 3), patience=8)
    rows = [[name, seconds(time), f"{time / times['plain']:.1f}"] for name, time in times.items()]
    return markdown([f"{n:,} genomes x {m:,} genes", "time", "times the plain network's"], rows)


def ancestry_cost(settings: Settings) -> str:
    n, m = settings.size(6000), settings.size(100_000)
    rng = np.random.default_rng(_FIRST_SEED)
    shares = rng.dirichlet([0.5] * 3, n).astype(np.float32)
    parts = []
    for _ in range(m // 500):
        frequencies = rng.beta(2, 6, (500, 3)).astype(np.float32) @ shares.T
        parts.append(Bits.from_codes((rng.random(frequencies.shape, np.float32) < frequencies).view(np.int8)))
    bits = Bits.concatenate(parts)
    with resources.limited(THREADS), warnings.catch_warnings(action="ignore"):
        ancestry_strata(Bits.concatenate(parts[:2]), 30)  # imports
        tracemalloc.start()
        time = race({"strata": lambda: ancestry_strata(bits, 30)}, 1)["strata"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    row = [f"{n:,} x {m:,}", f"{bits.nbytes / 1e6:.0f} MB", seconds(time), f"{peak / 1e6:.0f} MB"]
    return markdown(
        ["people x variants", "packed matrix", "time to find the strata", "memory beside the matrix"], [row]
    )


def _seeds(settings: Settings, n: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + (n if settings.full else 2))


def _genomes(X: np.ndarray) -> mio.BinaryMatrix:
    return mio.BinaryMatrix(X, obs=pd.DataFrame(index=[f"g{k}" for k in range(len(X))]))


def _significant(X: object, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return mio.network(X, fdr=0.05, n_jobs=THREADS, **options).edges


def _signs(edges: pd.DataFrame) -> dict[tuple[int, int], float]:
    pairs = zip(edges["source"].astype(int), edges["target"].astype(int), strict=True)
    return dict(zip(pairs, np.sign(edges["phi"]), strict=True))


def _span(counts: np.ndarray) -> str:
    least, most = int(counts.min()), int(counts.max())
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


SECTIONS = {"trees": trees, "ancestry": ancestry, "tree-speed": tree_speed, "ancestry-cost": ancestry_cost}
