"""Whole processes: the command line against PLINK, and the cost of the first call."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact

from .harness import DATA, NO_DATA, PBMC, ROOT, THREADS, Settings, markdown, race, seconds

FILES = ["1kg_p3_chr22_16-16.5Mb.vcf.gz", "1kg_chr20_300samples.vcf.gz"]
FIRST_CALL = """
import sys, time, anndata, mi_omics as mio
adata = anndata.read_h5ad(sys.argv[1])
options = {"condition_on": "depth", "fdr": 0.05} if mio.__version__ == "0.2.0" else {"preset": "cells"}
start = time.perf_counter()
mio.tl.network(adata, **options)
print(time.perf_counter() - start)
"""
EARLIER_RELEASE = "57ce18d"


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
    """First runs, in turn with those of 0.2.0, each with an empty cache."""
    if not DATA.exists():
        return NO_DATA
    vcf = ["-m", "mi_omics", "vcf", ROOT / "example_data" / "cohort.vcf.gz", "-o", os.devnull]
    work = {
        "the README's `mi-omics vcf`, as a whole process": vcf,
        '`tl.network(adata, preset="cells")` on PBMC 3k': ["-c", FIRST_CALL, PBMC.resolve()],
    }

    def timed(arguments: list, package: Path | str, cache: str) -> float:
        environment, start = {**os.environ, "NUMBA_CACHE_DIR": cache}, time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments], cwd=package, env=environment, capture_output=True, check=True
        )
        return float(done.stdout or time.perf_counter() - start)

    rows = []
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as warm:
        archive = subprocess.check_output(["git", "archive", EARLIER_RELEASE, "mi_omics"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        compileall.compile_dir(earlier, quiet=1)
        vcf[-1] = Path(earlier, "edges.tsv")
        warming = timed(["-m", "mi_omics", "warm-up"], ROOT, warm)
        for name, arguments in work.items():
            ours, theirs, later = [], [], []
            for _ in range(3 if settings.full else 1):
                with tempfile.TemporaryDirectory() as cache:
                    ours.append(timed(arguments, ROOT, cache))
                    later.append(timed(arguments, ROOT, cache))
                    theirs.append(timed(arguments, earlier, cache))
            after = min(timed(arguments, ROOT, warm) for _ in range(3))
            first = [seconds(min(ours)), seconds(min(theirs)), f"**{min(ours) / min(theirs):.2f}**"]
            rows.append([name, *first, seconds(min(later)), seconds(after)])
    header = ["work", "first run", "that of 0.2.0", "ratio", "later runs", "first run after `warm-up`"]
    return f"{markdown(header, rows)}\n\n`mi-omics warm-up` takes {seconds(warming)}."


SECTIONS = {"plink": against_plink, "startup": startup}
