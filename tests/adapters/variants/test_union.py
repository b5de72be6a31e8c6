import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from tests.adapters.variants.files import random_vcf
from tests.oracles import dense

nan = np.nan


def test_a_file_for_each_isolate(vcf):
    files = [
        vcf("c 50 G . 1/1", *["c 100 G . 1/1"] * (k < 20), *["c 900 G . 1/1"] * (k % 20 < 15 - 10 * (k >= 20)),
            samples=[f"i{k}"], name=f"{k}.vcf")
        for k in range(40)
    ]  # fmt: skip
    with pytest.warns(UserWarning, match='no_record="absent"'):
        assert np.isnan(dense(mio.read_vcf(files))).sum() == 40
    matrix = mio.read_vcf(files, no_record="absent", min_count=2, max_freq=0.9)
    assert mio.network(matrix).edges[["n11", "n10", "n01", "n00"]].to_numpy().tolist() == [[15, 5, 5, 15]]


def test_women_are_missing_on_y(vcf):
    files = [vcf("1 5 C . 0|1 0|0 1|1", samples=["m", "f", "n"]), vcf("Y 5 C . 0 1", samples=["n", "m"], name="y.vcf")]
    assert_array_equal(dense(mio.read_vcf(files)).T, [[1, 0, 1], [1, nan, 0]])
    assert_array_equal(dense(mio.read_vcf(files, samples=["f"])).T, [[0]])
    haplotypes = mio.read_vcf(files, encoding="haplotype")
    assert_array_equal(dense(haplotypes).T, [[0, 1, 0, 0, 1, 1], [1, nan, nan, nan, 0, nan]])


def test_shared_samples_and_a_file_without_records(vcf):
    first = vcf("chr1 5 C . 0 1 . 0", samples=[*"abcd"])
    second = vcf("1 5 G,C . 2 2 2 1", samples=[*"abce"], name="b.vcf")
    empty = vcf("1 5 C . 0", samples=["f"], name="c.vcf")
    empty.write_text(empty.read_text().rpartition("1\t5")[0])
    matrix = mio.read_vcf([first, second, empty], no_record="absent")
    assert matrix.var.index.tolist() == ["chr1:5:A:C", "1:5:A:G"]
    assert_array_equal(dense(matrix).T, [[nan, 1, 1, 0, 0, 0], [0, 0, 0, 0, 1, 0]])
    assert matrix.left_out == {"calls on which files disagree": 1}


@pytest.mark.parametrize("encoding", ["carrier", "homozygous", "dosage", "haplotype"])
@pytest.mark.parametrize("missing", ["missing", "absent"])
def test_a_cohort_split_by_samples_is_put_together_again(tmp_path, encoding, missing):
    rows = [line.split("\t") for line in random_vcf(random.Random(1), 30, 70, phased=True).splitlines()]
    for name, columns in {"whole": slice(9, None), "a": slice(9, 12), "b": slice(12, None)}.items():
        (tmp_path / name).write_text("".join("\t".join(row[:9] + row[columns]) + "\n" for row in rows))
    options = {"encoding": encoding, "missing": missing, "min_freq": 0.05, "max_missing": 0.3, "min_dp": 0}
    whole, united = (mio.read_vcf([tmp_path / name for name in names], **options) for names in (["whole"], "ab"))
    assert sorted(united.var.index) == sorted(whole.var.index)
    assert united.obs.equals(whole.obs)
    assert_array_equal(dense(united)[:, united.var.index.get_indexer(whole.var.index)], dense(whole))
