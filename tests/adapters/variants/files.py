"""Writing variant files for tests."""

import shutil
import struct
import subprocess
import zlib

import pytest

needs_bcftools = pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
FIELDS = {"GT": "1,String", "AD": ".,Integer", "DP": "1,Integer", "GQ": "1,Integer", "DS": "A,Float", "PS": "1,Integer"}


def vcf_text(records, samples=None):
    """Records are 'CHROM POS ALT FILTER' and then the calls, before which a word such as GT:DP gives the FORMAT."""
    rows = [record.split() for record in records]
    rows = [row if row[4].split(":")[0] in FIELDS else [*row[:4], "GT", *row[4:]] for row in rows]
    samples = samples or [f"s{k}" for k in range(len(rows[0]) - 5)]
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]),
        *("\t".join([c, pos, f"rs{pos}", "A", alt, ".", passed, ".", *gt]) for c, pos, alt, passed, *gt in rows),
    ]
    return "\n".join(lines) + "\n"


def declared(text, chromosomes="12X"):
    """With the header lines that BCF needs."""
    lines = [f"##contig=<ID={name}>" for name in chromosomes] + ['##FILTER=<ID=low,Description="ID=x, IDX=9">']
    lines += ['##INFO=<ID=END,Number=1,Type=Integer,Description="">']
    for key, kind in list(FIELDS.items())[1:]:
        lines.append(f'##FORMAT=<ID={key},Number={kind.replace(",", ",Type=")},Description="">')
    return text.replace("#CHROM", "\n".join([*lines, "#CHROM"]))


def bcftools(*arguments):
    return subprocess.run(["bcftools", *map(str, arguments)], check=True, capture_output=True).stdout


def bgzf(content, block_size=0xFF00):
    def block(piece):
        packed = zlib.compress(piece, wbits=-15)
        start = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(packed) + 25)
        return start + packed + struct.pack("<II", zlib.crc32(piece), len(piece))

    return b"".join(block(content[at : at + block_size]) for at in range(0, len(content), block_size)) + block(b"")


def random_vcf(rng, n_records, n_samples, phased=False):
    """Any ploidy, missing calls, up to 140 ALTs, dropped fields, and plain diploid records among them."""

    def call(keys, n_alts, ploidies, rate):
        alleles = [str(rng.randint(0, n_alts)) if rng.random() > rate else "." for _ in range(rng.choice(ploidies))]
        values = {
            "GT": rng.choice("|" if phased else "|/").join(alleles),
            "AD": f"{rng.randint(0, 40_000)},{rng.randint(0, 9)}",
            "DP": rng.choice([".", "3", "5", "30", "300", "70000"]),
            "GQ": rng.choice([".", "0", "19", "20", "99"]),
        }
        return ":".join(values[key] for key in keys[: rng.choice([1, 2, 9, 9, 9])])

    records = []
    for k in range(n_records):
        keys = rng.choice(["GT", "GT", "GT:DP", "GT:AD:DP:GQ", "GT:GQ:AD"])
        alts = [rng.choice("CGT") * (j + 1) for j in range(rng.choice([1] * 12 + [2, 2, 3, 9, 12, 140]))]
        alts[-1] = rng.choice([alts[-1]] * 9 + ["*", "N", "<NON_REF>", "<DEL>"])
        style = len(alts), rng.choice([[2], [2], [2], [1], [1, 2], [1, 2, 3], [4]]), rng.choice([0, 0.2])
        calls = " ".join(call(keys.split(":"), *style) for _ in range(n_samples))
        place = f"{'12X'[3 * k // n_records]} {1 + 997 * k}"
        records.append(f"{place} {','.join(alts)} {rng.choice(['.', 'PASS', 'low'])} {keys} {calls}")
    return declared(vcf_text(records))
