"""Simulated cohorts, written in each format that holds genotypes."""

import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import deflate
import msprime
import numpy as np

PEOPLE = 2504
_FORMATS = {"GT": ("1", "String"), "AD": ("R", "Integer"), "DP": ("1", "Integer"), "GQ": ("1", "Integer")}
_FORMATS["PL"] = ("G", "Integer")


def simulate(n_records):
    """Positions, and ``uint8[record, haplotype]``, under the coalescent with human rates."""
    model = {"population_size": 10_000, "recombination_rate": 1e-8, "model": "smc_prime"}
    trees = msprime.sim_ancestry(PEOPLE, sequence_length=240 * n_records, random_seed=1, **model)
    trees = msprime.sim_mutations(trees, 1.25e-8, model="binary", random_seed=1)
    calls = np.empty((n_records, 2 * PEOPLE), np.uint8)
    for row, variant in zip(calls, trees.variants(copy=False), strict=False):
        row[:] = variant.genotypes
    return trees.sites_position[:n_records].astype(int) + 1, calls


def phased(haplotypes, rng):
    text = np.tile(np.frombuffer(b"\t0|0", np.uint8), PEOPLE)
    text[1::2] += haplotypes
    return b"GT" + text.tobytes()


def _call(copies, depth):
    alt = depth * copies // 2
    likelihoods = [(0, 3 * depth, 38 * depth), (17 * depth, 0, 19 * depth), (38 * depth, 3 * depth, 0)][copies]
    called = ["0/0", "0/1", "1/1"][copies] if depth else "./."
    return f"\t{called}:{depth - alt},{alt}:{depth}:{min(3 * depth, 99)}:{','.join(map(str, likelihoods))}".encode()


_CALLS = np.array([[_call(copies, depth) for depth in range(100)] for copies in range(3)], object)


def with_depths(haplotypes, rng):
    """As GATK writes them, at a mean depth of 30 and with 2% of the calls missing."""
    depth = rng.poisson(30, PEOPLE) * (rng.random(PEOPLE) > 0.02)
    return b"GT:AD:DP:GQ:PL" + b"".join(_CALLS[haplotypes[::2] + haplotypes[1::2], depth].tolist())


def bgzf_block(text):
    packed = deflate.deflate_compress(text, 6)
    start = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
    return start + packed + struct.pack("<II", deflate.crc32(text), len(text))


def write_vcf(path, positions, calls, spelled=phased, chromosomes=1):
    """Each chromosome repeats the same records."""
    header = ["##fileformat=VCFv4.2", *(f"##contig=<ID={k + 1}>" for k in range(chromosomes))]
    header += [f'##FORMAT=<ID={key},Number={n},Type={kind},Description="">' for key, (n, kind) in _FORMATS.items()]
    header += ["\t".join("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split() + [f"p{k}" for k in range(PEOPLE)])]

    def compressed(chrom, first):
        rng = np.random.default_rng(first)
        text = b"".join(
            b"%d\t%d\trs%d\tA\tG\t.\tPASS\t.\t%b\n"
            % (chrom, positions[k], chrom * len(calls) + k, spelled(calls[k], rng))
            for k in range(first, min(first + 500, len(calls)))
        )
        return b"".join(bgzf_block(text[at : at + 0xFF00]) for at in range(0, len(text), 0xFF00))

    pieces = [(chrom + 1, first) for chrom in range(chromosomes) for first in range(0, len(calls), 500)]
    with open(path, "wb") as out, ThreadPoolExecutor(2) as pool:
        out.write(bgzf_block("\n".join([*header, ""]).encode()))
        out.writelines(pool.map(compressed, *zip(*pieces, strict=True)))
        out.write(bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000"))


def write_plain(folder: Path, n_records: int) -> None:
    """Only ``cohort.vcf.gz``, unless it is there already."""
    if not (folder / "cohort.vcf.gz").exists():
        write_vcf(folder / "partial.vcf.gz", *simulate(n_records))
        (folder / "partial.vcf.gz").rename(folder / "cohort.vcf.gz")


def write_all(folder: Path, n_records: int) -> None:
    """Files that are there already are kept."""
    if (folder / "cohort.bed").exists():
        return
    positions, calls = simulate(n_records)
    write_vcf(folder / "cohort.vcf.gz", positions, calls)
    write_vcf(folder / "depths.vcf.gz", positions[: n_records // 5], calls[: n_records // 5], with_depths)
    write_vcf(folder / "tenfold.vcf.gz", positions, calls, chromosomes=10)
    for command in (
        "bcftools view cohort.vcf.gz -Ob -o cohort.bcf --threads 2",
        "plink2 --vcf cohort.vcf.gz --make-pgen --out cohort",
        "plink2 --pfile cohort --make-bed --out cohort",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
