"""Whole processes: the command line against PLINK, and the cost of the first call."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact

from .harness import DATA, NO_DATA, THREADS, Settings, markdown, race, seconds

FILES = ["1kg_p3_chr22_16-16.5Mb.vcf.gz", "1kg_chr20_300samples.vcf.gz"]
FIRST_CALL = """
import time, numpy as np, mi_omics as mio
X = np.random.default_rng(0).random((5000, 500)) < 0.1
start = time.perf_counter()
mio.{}(X)
print(time.perf_counter() - start)
"""


def against_plink(settings: Settings) -> str:
    if not shutil.which("plink1.9"):
        return "Skipped: install plink1.9."
    if not DATA.exists():
        return NO_DATA
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        for name in FILES if settings.full else FILES[:1]:
            common = [(DATA / "vcf" / name).resolve(), "--threads", str(THREADS)]
            ours = partial(run, [sys.executable, "-m", "mi_omics", "vcf", *common, "-o", "edges.tsv"])
            plink = partial(run, ["plink1.9", "--vcf", *common, "--r2", "inter-chr", "--ld-window-r2", "0.5"])
            ours()
            for edge in pd.read_csv(Path(folder, "edges.tsv"), sep="\t").sample(20, random_state=0).itertuples():
                expected = fisher_exact([[edge.n11, edge.n10], [edge.n01, edge.n00]]).pvalue
                np.testing.assert_allclose(edge.pvalue, expected, rtol=1e-6, atol=1e-300)
            best = race({"ours": ours, "plink": plink}, settings.rounds, patience=60)
            rows.append(
                [f"`{name}`", seconds(best["ours"]), seconds(best["plink"]), f"**{best['plink'] / best['ours']:.1f}**"]
            )
    return markdown(["file", "`mi-omics vcf`", "PLINK 1.9", "times faster"], rows)


def startup(settings: Settings) -> str:
    rows = []
    for function in ("mutual_info", "network"):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = (
                [sys.executable, "-c", FIRST_CALL.format(function)],
                {**os.environ, "NUMBA_CACHE_DIR": cache},
            )
            rows.append(
                [
                    f"`{function}`",
                    *(seconds(float(subprocess.check_output(command, env=environment))) for _ in range(2)),
                ]
            )
    return markdown(["first call, with its imports", "after installing (compiles)", "in any later process"], rows)


SECTIONS = {"plink": against_plink, "startup": startup}
