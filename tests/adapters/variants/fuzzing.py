"""Feed mutated files to the parsers, with Numba's bounds checks on. Each must be read, or refused with a ValueError.

python -m tests.adapters.variants.fuzzing FIRST_SEED N_INPUTS
"""

import gzip
import os
import random
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from tests.adapters.variants.files import bcftools, bgzf, random_vcf

TOKENS = [*(bytes([byte]) for byte in b'\t\n\r:/|.,;0129-+e *N"\x00\x7f\x80\x81\xf1\xf3\xf7\xff'), b"\xff\xff\xff\x7f"]
TOKENS += [b"9" * 30, b"0/" * 70, b"GT", b"DS", b"DP", b"PS", b"\t" * 9, b"END=", b"\x00\x00\x00\x80"]
OPTIONS = [
    {},
    {"encoding": "dosage", "min_dp": 5, "min_gq": 20},
    {"encoding": "haplotype", "star_allele": "missing"},
    {"encoding": "homozygous", "hard_call_threshold": 0.2, "min_count": 1},
    {"region": ["1", "X:1-9000"], "pass_only": True, "samples": ["s0"]},
]


def mutated(rng, content, start=0):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randint(min(start, len(content)) if rng.random() < 0.95 else 0, len(content))
        new = rng.choice([rng.choice(TOKENS), rng.choice(TOKENS), rng.randbytes(1), content[at - 40 : at], b""])
        content[at : at + rng.choice([len(new)] * 6 + [0, 0, 1, 9, len(content)])] = new
    return bytes(content)


def originals(rng, folder):
    """Each file's content, where its records start, and its index."""
    for n_samples in (1, 2, 17, 70):
        text = random_vcf(rng, 6, n_samples, phased=True).replace("GT:DP\t", f"GT:{rng.choice(['DS', 'PS'])}\t")
        (folder / "seed").write_text(text)
        for kind in "zb":
            bcftools("view", f"-O{kind}", "-o", folder / "packed", folder / "seed")
            bcftools("index", "-f", folder / "packed")
            content = text.encode() if kind == "z" else bcftools("view", "-Ou", folder / "seed")
            start = content.index(b"\n", content.index(b"#CHROM"))
            yield content, start, (folder / "packed").read_bytes(), (folder / "packed.csi").read_bytes()


def fuzz(first_seed, n_inputs, folder):
    import mi_omics as mio
    from mi_omics._adapters.variants.formats import blocks, htslib

    def refuse(*_):
        raise htslib.Refused

    files, outcomes, respelled = list(originals(random.Random(first_seed), folder)), Counter(), htslib.respelled
    for seed in range(first_seed, first_seed + n_inputs):
        rng = random.Random(seed)
        content, start, packed, index = rng.choice(files)
        path, options, target = folder / "input", rng.choice(OPTIONS), rng.random()
        if target < 0.05:
            path, options = folder / "indexed", OPTIONS[-1]
            path.write_bytes(packed)
            Path(f"{path}.csi").write_bytes(bgzf(mutated(rng, gzip.decompress(index))))
        elif target < 0.1:
            path.write_bytes(mutated(rng, packed))
        else:
            content = mutated(rng, content, start)
            path.write_bytes(bgzf(content, 300) if target < 0.3 else content)
        blocks.BATCH_BYTES = rng.choice([500, 1 << 22, 1 << 22])
        htslib.respelled = respelled if seed % 200 == 0 else refuse  # its process takes as long as 100 inputs
        try:
            mio.read_vcf(path, **options)
            outcomes["read"] += 1
        except Exception as error:
            # A library's own exception would not name the file, a record or an option.
            is_ours = any(word in str(error) for word in (str(path), "At ", "`", "The input"))
            if not is_ours or type(error) not in (ValueError, KeyError):
                raise AssertionError(f"seed {seed}") from error
            outcomes["refused"] += 1
    return outcomes


def run_checked(fuzz, first_seed, n_inputs):
    # Numba's cache does not tell checked code from unchecked.
    os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(Path(__file__).parent / "__pycache__" / "checked")}
    import numba

    assert numba.config.BOUNDSCHECK
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as temporary:
        print("{read} read, {refused} refused".format_map(fuzz(first_seed, n_inputs, Path(temporary))))


if __name__ == "__main__":
    run_checked(fuzz, *map(int, sys.argv[1:]))
