"""Reading an alignment: whole processes against snp-sites, on simulated genomes."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np

from .genotypes import OURS, PEAK, cohort_folder, run_in
from .harness import Settings, markdown, race, seconds

LENGTH, N_SITES, LINE = 2_000_000, 100_000, 80


def write_genomes(path, n_genomes):
    """Each has a tenth of its bases masked, in one stretch. Returns the number of sites that vary."""
    rng, letters = np.random.default_rng(0), np.frombuffer(b"ACGT", np.uint8)
    reference, sites = rng.integers(4, size=LENGTH), rng.choice(LENGTH, N_SITES, replace=False)
    frequency, seen, plain = rng.beta(0.2, 3, N_SITES), np.zeros((2, N_SITES), bool), letters[reference]
    with path.open("wb") as out:
        for k in range(n_genomes):
            genome, has = plain.copy(), rng.random(N_SITES) < frequency
            genome[sites[has]] = letters[(reference[sites[has]] + 1) % 4]
            genome[rng.integers(LENGTH) :][: LENGTH // 10] = ord("N")
            seen |= np.array([has, ~has]) & (genome[sites] != ord("N"))
            lines = np.pad(genome.reshape(-1, LINE), ((0, 0), (0, 1)), constant_values=ord("\n"))
            out.write(f">genome{k}\n".encode() + lines.tobytes())
    return int(seen.all(axis=0).sum())


def alignments(settings: Settings) -> str:
    if not shutil.which("snp-sites"):
        return "Skipped: install snp-sites."
    from mi_omics._io.sources import Source
    from mi_omics._results.archive import Archive

    n_genomes = settings.size(3000)
    with cohort_folder(settings) as folder:
        n_sites = write_genomes(folder / "genomes.aln", n_genomes)
        ours = partial(run_in, folder, sys.executable, "-c", PEAK, *OURS, "pack", "genomes.aln", "-o", "out.mipack")
        theirs = partial(subprocess.run, ["snp-sites", "-o", "out.aln", "genomes.aln"], cwd=folder, check=True)
        peaks = []
        best = race({"ours": lambda: peaks.append(int(ours())), "theirs": theirs}, 1)
        assert Archive(Source(folder / "out.mipack", "")).header["shape"] == [n_genomes, n_sites]
        (folder / "genomes.aln").unlink()
    times = [seconds(best["ours"]), seconds(best["theirs"]), f"**{best['theirs'] / best['ours']:.1f}**"]
    row = [f"{n_genomes:,} x 2 Mb, {n_sites:,} variable sites", *times, f"{peaks[-1] / 1e6:,.0f} MB"]
    return markdown(["simulated genomes", "`mi-omics pack`", "`snp-sites`", "times as fast", "our peak memory"], [row])


SECTIONS = {"alignments": alignments}
