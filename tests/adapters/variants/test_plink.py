import numpy as np
import pytest
from bed_reader import to_bed
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.oracles import dense

DOSAGES = np.array([[0, 2], [1, np.nan], [2, 0], [0, 1], [1, 1]])


@pytest.fixture
def bed(tmp_path):
    properties = {"chromosome": ["1", "1"], "bp_position": [5, 9], "allele_1": ["C", "T"], "allele_2": ["A", "G"]}
    to_bed(tmp_path / "set.v1.bed", DOSAGES, properties=properties | {"iid": ["001", "NA", "c", "d", "e"]})
    return tmp_path / "set.v1.bed"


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
