import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.adapters.variants.files import bcftools, declared, needs_bcftools, vcf_text
from tests.oracles import dense

nan = np.nan


@pytest.fixture(params=["vcf", pytest.param("bcf", marks=needs_bcftools)])
def file(request, tmp_path):
    def write(*records):
        (path := tmp_path / "a").write_text(declared(vcf_text(records)))
        if request.param == "bcf":
            path.write_bytes(bcftools("view", "-Ob", path))
        return path

    return write


def test_depth_and_quality(file):
    path = file("1 5 C . GT:DP:GQ 0/0:0:0 0/1:9:10 0/0:30:99 0/1:.:. 0/1")
    with pytest.warns(UserWarning, match="20% of the calls are reference calls with no read"):
        assert_array_equal(dense(mio.read_vcf(path)).T, [[0, 1, 0, 1, 1]])
    assert_array_equal(dense(mio.read_vcf(path, min_dp=0)).T, [[0, 1, 0, 1, 1]])
    assert_array_equal(dense(mio.read_vcf(path, min_dp=1)).T, [[nan, 1, 0, 1, 1]])
    assert_array_equal(dense(mio.read_vcf(path, min_gq=11, min_dp=0)).T, [[nan, nan, 0, 1, 1]])
    assert_array_equal(dense(mio.read_vcf(path, min_dp=10, samples=["s1", "s2"])).T, [[nan, 0]])
    with pytest.warns(UserWarning, match="`min_gq` has no effect"):
        mio.read_vcf(file("1 5 C . 0/1"), min_gq=20)


def test_hard_calls_from_dosages(file, cli, tmp_path):
    path = file("1 5 C . DS 0.1 0.98 2 5e-03 0.3 . 3", "1 9 C,G . DS 0,0 1,0.95 0,1.9 1.0,0 0.5,0 . 2,1")
    expected = [[0, 1, 2, 0, nan, nan, nan], [0, 1, 0, 1, nan, nan, nan], [0, 1, 2, 0, nan, nan, nan]]
    assert_array_equal(dense(mio.read_vcf(path, encoding="dosage")).T, expected)
    assert "hard calls from DS in 2 records. 4 dosages" in cli("pack", "vcf", path, "-o", tmp_path / "a.mipack").stderr
    path = file("1 5 C . GT:DS 0|1:0.7 0|1:1.95 0|0:0.45")
    assert_array_equal(dense(mio.read_vcf(path, encoding="dosage")).T, [[1, 1, 0]])
    assert_array_equal(dense(mio.read_vcf(path, encoding="dosage", hard_call_threshold=0.4)).T, [[1, 2, nan]])


def test_phase_sets(file):
    with pytest.warns(UserWarning, match="relative phase"):
        mio.read_vcf(file("1 5 C . GT:PS 0|1:100000005", "1 9 C . GT:PS 0|1:100000006"), encoding="haplotype")
    one_set_each = file("1 5 C . GT:PS 0|1:5 1|1:5", "1 9 C . GT:PS 1|0:5 0|1:9")
    assert mio.read_vcf(one_set_each, encoding="haplotype").shape == (4, 2)


def test_words_in_a_field_matter_only_if_it_is_asked_for(vcf):
    path = vcf("1 5 C . GT:DP:PS 0|1:NA:PATMAT 0|0:9:PATMAT")
    assert_array_equal(dense(mio.read_vcf(path, encoding="haplotype")).T, [[0, 1, 0, 0]])
    with pytest.raises(ValueError, match="at 1:5, sample 's0' has no valid DP"):
        mio.read_vcf(path, min_dp=1)
