"""Reading genotypes: whole processes against PLINK 2's import, on simulated cohorts."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from mi_omics._io.sources import Source
from mi_omics._matrix.matrix import bits_of
from mi_omics._results.archive import Archive, read_matrix

from .harness import THREADS, Settings, markdown, race, seconds

N_RECORDS = 101_000
OURS = [sys.executable, "-m", "mi_omics"]
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""  # a child of this large process would inherit its peak
CASES = {
    "`pack` of the VCF": ("pack cohort.vcf.gz -o out.mipack", "cohort"),
    "`pack` of its BCF": ("pack cohort.bcf -o out.mipack", "cohort"),
    "`pack` of its `.bed`": ("pack cohort.bed -o out.mipack", "cohort"),
    "`pack` of its `.pgen`": ("pack plink cohort.pgen -o out.mipack", "cohort"),
    "`vcf --max-distance 100kb`, to TSV": ("vcf cohort.vcf.gz --max-distance 100kb -o out.tsv", "cohort"),
    "`vcf --max-distance 100kb`, to Parquet": ("vcf cohort.vcf.gz --max-distance 100kb -o out.parquet", "cohort"),
    "`pack` with `GT:AD:DP:GQ:PL`": ("pack depths.vcf.gz -o out.mipack", "depths"),
    "`pack` of ten times the records": ("pack tenfold.vcf.gz -o out.mipack", "tenfold"),
}


@contextmanager
def cohort_folder(settings: Settings) -> Iterator[Path]:
    """MI_OMICS_COHORTS names a folder that keeps the simulated files of full size, which take minutes to write."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("MI_OMICS_COHORTS", temporary) if settings.full else temporary)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def run_in(folder: Path, *command: str) -> bytes:
    return subprocess.check_output([*command, "--threads", str(THREADS)], cwd=folder, stderr=subprocess.PIPE)


def reading(settings: Settings) -> str:
    if not (shutil.which("plink2") and shutil.which("bcftools")):
        return "Skipped: install plink2 and bcftools."
    from .cohorts import write_all

    rows = []
    with cohort_folder(settings) as folder:
        write_all(folder, settings.size(N_RECORDS))
        run = partial(run_in, folder)
        for name in ("cohort", "depths", "tenfold"):
            cases = {label: [*OURS, *words.split()] for label, (words, file) in CASES.items() if file == name}
            plink = partial(run, "plink2", "--vcf", f"{name}.vcf.gz", "--make-pgen", "--out", "out")
            contenders = {label: partial(run, *command) for label, command in cases.items()}
            best = race({"plink": plink, **contenders}, settings.rounds, patience=10)
            run("plink2", "--pfile", "out", "--geno-counts", "--out", "out")
            for label, command in cases.items():
                peak = int(run(sys.executable, "-c", PEAK, *command))
                packed = _checked_size(folder) if "pack" in command else ""
                ratio = f"**{best['plink'] / best[label]:.2f}**"
                rows.append([label, seconds(best[label]), seconds(best["plink"]), ratio, _megabytes(peak), packed])
    return markdown(["`mi-omics`", "time", "PLINK 2's import", "times as fast", "peak memory", "packed bits"], rows)


def _checked_size(folder: Path) -> str:
    """Each variant's carriers and missing calls must be those that PLINK 2 counts."""
    bits = bits_of(read_matrix([Archive(Source(folder / "out.mipack", "the packed file"))]))
    one, two, missing = np.loadtxt(folder / "out.gcount", int, usecols=(5, 6, 9), unpack=True)
    np.testing.assert_array_equal(bits.state_counts(), [bits.n_samples - one - two - missing, one + two])
    return _megabytes(bits.nbytes)


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


SECTIONS = {"genotypes": reading}
