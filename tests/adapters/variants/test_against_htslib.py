"""Our parsers against htslib's reading of the same bytes, encoded here by the manual's definitions."""

import random
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from mi_omics._adapters.variants.formats import blocks
from mi_omics._matrix.matrix import bits_of
from tests.adapters.variants.files import bcftools, bgzf, needs_bcftools, random_vcf

pytestmark = [needs_bcftools, pytest.mark.filterwarnings("ignore:.*(no read|are the allele|phase sets)")]
ENCODINGS = ["carrier", "homozygous", "dosage", "haplotype"]


def state(copies, allele, encoding):
    """-1 is missing. A haplotype is a call of one copy."""
    if encoding == "dosage":
        return -1 if "." in copies else copies.count(allele)
    if encoding == "homozygous":
        return 0 if set(copies) - {allele, "."} else -1 if "." in copies else 1
    return 1 if allele in copies else -1 if "." in copies else 0


def by_bcftools(path, *options):
    """Each record's site, its distinct calls, and which of those each sample has."""
    records = []
    for line in bcftools("query", "-f", "%CHROM %POS %ID %REF %ALT[ %GT]\n", *options, path).decode().splitlines():
        cells = line.split(" ")
        site, calls = cells[:5], cells[5:]
        distinct = {call: k for k, call in enumerate(set(calls))}
        records.append((site, list(distinct), np.fromiter(map(distinct.get, calls), np.int16)))
    return records


def check(path, records, encoding, **options):
    is_unphased = any("/" in call and len(set(call.split("/"))) > 1 for _, calls, _ in records for call in calls)
    if encoding == "haplotype" and is_unphased:
        with pytest.raises(ValueError, match="is unphased"):
            mio.read_vcf(path, encoding=encoding, **options)
        return
    matrix = mio.read_vcf(path, encoding=encoding, **options)
    if encoding == "haplotype":
        sample, copy = matrix.obs["sample"].factorize()[0], matrix.obs["haplotype"].to_numpy() - 1
    sites, rows = [], []
    for (chrom, pos, rsid, ref, listed), distinct, which in records:
        alts = dict(enumerate(listed.split(","), 1))
        meant = {str(number): "." for number, alt in alts.items() if alt == "N"}
        calls = [[meant.get(allele, allele) for allele in re.split("[/|]", call)] for call in distinct]
        if encoding == "haplotype":
            calls, which = [call[k : k + 1] or ["."] for call in calls for k in range(4)], 4 * which[sample] + copy
        for number, alt in alts.items():
            if alt not in (".", "*", "<*>", "<NON_REF>", "N"):
                sites.append([chrom, int(pos), "" if rsid == "." else rsid, ref, alt])
                rows.append(np.array([state(call, str(number), encoding) for call in calls], np.int8)[which])
    assert matrix.var.to_numpy().tolist() == sites
    assert_array_equal(bits_of(matrix).to_codes(), np.reshape(rows, matrix.shape[::-1]))


def test_every_public_file(data):
    paths = [*data.glob("vcf/*.[vb]cf*"), *data.glob("plink/*.vcf.gz"), *data.glob("vcf_conformance/passed/*/*.vcf")]
    compared = 0
    for path in sorted(paths):
        if path.name in ("somatic_strelka_noGT.vcf", "zero_length_LAA.vcf") or b"\tGT" not in bcftools("view", path):
            with pytest.raises(ValueError, match="has no genotypes"):
                mio.read_vcf(path)
            continue
        records = by_bcftools(path, "--allow-undef-tags")
        for encoding in ENCODINGS:
            check(path, records, encoding)
        compared += 1
    assert compared > 50


@pytest.mark.parametrize("seed", range(6))
def test_generated_records_in_every_container(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    text = random_vcf(rng, 40, rng.choice([1, 3, 64, 67, 130]), phased=seed % 2).encode()
    monkeypatch.setattr(blocks, "BATCH_BYTES", rng.choice([700, 5000, 1 << 22]))
    (tmp_path / "plain").write_bytes(text)
    (tmp_path / "crlf").write_bytes(bgzf(text.replace(b"\n", b"\r\n"), 97))
    (tmp_path / "untidy").write_bytes(text.replace(b"\n", b"\t\n"))
    (tmp_path / "bcf").write_bytes(bgzf(bcftools("view", "-Ou", tmp_path / "plain"), 211))
    masked = bcftools("filter", "-e", "FMT/DP<5 | FMT/GQ<20", "-S", ".", tmp_path / "plain")
    (tmp_path / "masked").write_bytes(masked)
    records = by_bcftools(tmp_path / "plain")
    for name in ("plain", "crlf", "untidy", "bcf"):
        for encoding in ENCODINGS:
            check(tmp_path / name, records, encoding)
        check(tmp_path / name, by_bcftools(tmp_path / "masked"), "dosage", min_dp=5, min_gq=20)
        check(tmp_path / name, by_bcftools(tmp_path / "plain", "-e", 'FILTER="low"'), "carrier", pass_only=True)


@pytest.mark.parametrize(("kind", "index"), [("z", "--tbi"), ("z", "--csi"), ("b", "--csi")])
def test_regions_through_an_index(tmp_path, kind, index):
    rng, path = random.Random(0), tmp_path / "cohort"
    text = random_vcf(rng, 900, 40).replace("<DEL>\t.\tPASS\t.", "<DEL>\t.\tPASS\tEND=900000")
    (tmp_path / "plain").write_text(text)
    bcftools("view", f"-O{kind}", "-o", path, tmp_path / "plain")
    bcftools("index", index, path)
    for regions in (["2"], ["1:1-1"], ["X:700000-"], ["1:100000-200000", "1:150000-250000", "2:400000-400900"]):
        records = by_bcftools(path, "-r", ",".join(regions))
        for file in (path, tmp_path / "plain"):
            check(file, records, "dosage", region=regions)
    with pytest.warns(UserWarning, match="No variant lies in '9'.*'1', '2', 'X'"):
        mio.read_vcf(path, region=["1", "9"])

    sound = path.read_bytes()
    path.write_bytes(sound[: len(sound) // 2] + b"damage" + sound[len(sound) // 2 + 6 :])
    assert mio.read_vcf(path, region="1:1-1").shape[1]  # which shows that the index is used
    for region in ("2", None):
        with pytest.raises(ValueError, match="truncated or damaged"):
            mio.read_vcf(path, region=region)
    path.write_bytes(sound[:-28])
    with pytest.raises(ValueError, match="without the BGZF end marker"):
        mio.read_vcf(path)
    path.write_bytes(sound)
    next(tmp_path.glob("cohort.*")).write_bytes(bgzf(b"TBI\x01"))
    check(path, by_bcftools(tmp_path / "plain", "-t", "2"), "dosage", region="2")
