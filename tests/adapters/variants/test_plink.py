import random
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.adapters.variants.files import vcf_text
from tests.oracles import dense

DOSAGES = np.array([[0, 2], [1, np.nan], [2, 0], [0, 1], [1, 1]])


def write_set(path, variants, dosages=None):
    """Variants are lines of the .bim."""
    dosages = np.tile(DOSAGES[:, :1], len(variants)) if dosages is None else dosages
    codes = np.pad(np.array([3, 2, 0, 1])[np.nan_to_num(dosages.T, nan=3).astype(int)], ((0, 0), (0, 3)))
    path.write_bytes(b"\x6c\x1b\x01" + bytes((codes.reshape(-1, 4) @ [1, 4, 16, 64]).tolist()))
    path.with_suffix(".bim").write_text("".join(f"{line}\n" for line in variants))
    path.with_suffix(".fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ("001", "NA", "c", "d", "e")))
    return path


@pytest.fixture
def bed(tmp_path):
    return write_set(tmp_path / "set.v1.bed", ["1 . 0 5 C A", "1 rs9 0 9 T G"], DOSAGES)


def test_dosages_of_either_allele(bed):
    for path in (bed, bed.with_suffix(".fam"), bed.with_suffix("")):
        matrix = mio.read_plink(path, encoding="dosage")
        assert_array_equal(dense(matrix), DOSAGES)
    assert (matrix.var.index.tolist(), matrix.obs.index[:2].tolist()) == (["1:5:A:C", "1:9:G:T"], ["001", "NA"])
    assert_array_equal(dense(mio.read_plink(bed, encoding="dosage", counted_allele="a2")), 2 - DOSAGES)
    assert_array_equal(dense(mio.read_plink(bed, region="1:9", samples=["001", "c"])), [[1], [0]])


def test_a_truncated_set_is_refused(bed):
    bed.write_bytes(bed.read_bytes()[:-1])
    with pytest.raises(ValueError, match=r"has 6 bytes.*need 7"):
        mio.read_plink(bed)


def test_the_vcf_twin_gives_the_same_mi(data):
    bed, vcf = mio.read_plink(data / "plink/LCT.bed"), mio.read_vcf(data / "plink/LCT.vcf.gz")
    other = mio.read_plink(data / "plink/LCT.bed", counted_allele="a2")
    by_name = dict(zip([*bed.var.index, *other.var.index], np.hstack([dense(bed), dense(other)]).T, strict=True))
    same_allele = np.column_stack([by_name[name] for name in vcf.var.index])
    assert_array_equal(mio.mutual_info(same_allele), mio.mutual_info(vcf))


def test_extra_columns_and_negative_positions_as_in_plink(bed):
    bed.with_suffix(".fam").write_text(bed.with_suffix(".fam").read_text().replace("\n", " 1.5\r\n#")[:-1])
    for text in ("1 . 0 -9 C A x\n1\trs9\t0\t9\tT\tG\tx", "1 . -9 C A\n\n1 rs9 9 T G\n"):
        bed.with_suffix(".bim").write_text(text)
        matrix = mio.read_plink(bed, encoding="dosage")
        assert_array_equal(dense(matrix), DOSAGES[:, 1:])
        assert (matrix.var.index[0], matrix.left_out) == ("1:9:G:T", {"variants with a negative position": 1})
    bed.with_suffix(".bim").write_text("\n1 . 0 5 C\n1 . 0 9 T G\n")
    with pytest.raises(ValueError, match="line 2: this row has 5 columns"):
        mio.read_plink(bed)


@pytest.mark.filterwarnings("ignore:.*samples.* too few")
@pytest.mark.parametrize("place", ["0 . 0 0", "1 . 0 0", "0 . 0 7"])
def test_unplaced_variants_are_near_no_other(tmp_path, place):
    matrix = mio.read_plink(write_set(tmp_path / "a.bed", [f"{place} G A"] * 3))
    assert mio.network(matrix).edges["distance"].isna().tolist() == [True] * 3


def test_numbered_sex_chromosomes(tmp_path):
    path = write_set(tmp_path / "a.bed", [f"{chrom} . 0 100 G A" for chrom in (1, 2, 23, 26)])
    assert mio.read_plink(path, region=["1", "X"]).var["chrom"].tolist() == ["1", "23"]
    (tmp_path / "genes.bed").write_text("chrX\t0\t500\tGX\nchrM\t0\t500\tGM\n")
    assert mio.read_plink(path, group_by=tmp_path / "genes.bed").var.index.tolist() == ["GX", "GM"]


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize(("form", "alts"), [("--make-bed", "C"), ("--make-pgen", "C"), ("--make-pgen vzs", "C,G,T")])
def test_sets_that_plink_2_makes_of_a_vcf(tmp_path, form, alts):
    pytest.importorskip("pgenlib")
    rng, alleles = random.Random(0), range(alts.count(",") + 2)
    calls = [f"{a}|{b}" for a in alleles for b in alleles] + [".|."]
    records = [f"1 {pos} {alts} . {' '.join(rng.choices(calls, k=67))}" for pos in range(1, 50)]
    (tmp_path / "a.vcf").write_text(vcf_text(records))
    subprocess.run(f"plink2 --vcf a.vcf {form} --out a".split(), cwd=tmp_path, check=True, capture_output=True)
    for encoding in ["carrier", "homozygous", "dosage"] + ["haplotype"] * ("pgen" in form):
        options = {"encoding": encoding, "region": ["1:3-9", "1:20-"], "samples": ["s66", "s1", "s7"]}
        for chosen in ({"encoding": encoding}, options):
            ours, expected = mio.read_plink(tmp_path / "a", **chosen), mio.read_vcf(tmp_path / "a.vcf", **chosen)
            assert ours.var.equals(expected.var)
            assert ours.obs.equals(expected.obs)
            assert_array_equal(dense(ours), dense(expected))
    if "pgen" in form:
        (tmp_path / "a.pgen").write_bytes((tmp_path / "a.pgen").read_bytes()[:-9])
        with pytest.raises(ValueError, match=r"a\.pgen is damaged"):
            mio.read_plink(tmp_path / "a.psam")
