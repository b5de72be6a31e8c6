import bz2
import gzip
import lzma

import allel
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mi_omics as mio
from mi_omics._adapters.variants.formats import htslib
from tests.adapters.variants.files import vcf_text
from tests.oracles import dense

nan = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:.*samples.* too few")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0, 1, 1, 1, nan, nan, 1, 0, 1, 0, nan]),
        ({"missing": "absent"}, [0, 1, 1, 1, 0, 0, 1, 0, 1, 0, 0]),
        ({"encoding": "homozygous"}, [0, 0, 1, nan, 0, nan, 1, 0, 0, 0, nan]),
        ({"encoding": "dosage"}, [0, 1, 2, nan, nan, nan, 1, 0, 3, 0, nan]),
    ],
)
def test_encodings_at_any_ploidy(vcf, options, expected):
    matrix = mio.read_vcf(
        vcf("1 5 C,G . 0/0 0|1 1/1 ./1 0/. ./. 1 0 1/1/2/1 2/2 .", "1 9 T ." + " 0/1" * 11), **options
    )
    assert_array_equal(dense(matrix)[:, 0], expected)
    assert matrix.var.index.tolist() == ["1:5:A:C", "1:5:A:G", "1:9:A:T"]
    assert matrix.var["rsid"].tolist() == ["rs5", "rs5", "rs9"]


def test_hundreds_of_alleles(vcf):
    alts = ",".join("C" * k for k in range(1, 301))
    X = dense(mio.read_vcf(vcf(f"1 5 {alts} . 0/300 200/129")))
    assert np.argwhere(X).tolist() == [[0, 299], [1, 128], [1, 199]]


def test_placeholders_and_repeats(vcf):
    matrix = mio.read_vcf(vcf("1 5 *,C,<NON_REF> . 1/2", "1 5 C . 0/0", "1 6 <*> . 0/0", "1 7 . . 0/0"))
    assert matrix.var.index.tolist() == ["1:5:A:C", "1:5:A:C-1"]
    assert sorted(matrix.left_out.values()) == [1, 3]


def test_haplotypes(vcf):
    matrix = mio.read_vcf(vcf("X 1 C . 1 0 0", "X 5 C . 0|1 1 1/1", "X 9 C . .|0 0 1|0"), encoding="haplotype")
    assert matrix.obs.index.tolist() == ["s0_1", "s0_2", "s1_1", "s2_1", "s2_2"]
    assert_array_equal(dense(matrix).T, [[1, nan, 0, 0, nan], [0, 1, 1, 1, 1], [nan, 0, 0, 1, 0]])
    with pytest.raises(ValueError, match="'s1' is unphased at 1:5"):
        mio.read_vcf(vcf("1 5 C . 0|1 0/1"), encoding="haplotype")


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"pass_only": True}, [1, 3, 4000]),
        ({"min_count": 2}, [2, 3]),
        ({"min_freq": 0.5}, [2, 3, 4000]),
        ({"max_freq": 0.5}, [1, 2, 4000]),
        ({"max_missing": 0.25}, [1, 2, 3]),
        ({"region": "chr1:2-3"}, [2, 3]),
        ({"region": "1:2"}, [2]),
        ({"region": ["1:3-", "2:1,000-5,000"]}, [3, 4000]),
        ({"region": "2,1:1-1"}, [1, 4000]),
        ({"samples": ["s3", "s2"], "min_count": 1}, [3]),
    ],
)
def test_filters(vcf, options, kept):
    path = vcf("1 1 C PASS 1 0 0 0", "1 2 C low 1 1 0 0", "1 3 C . 1 1 1 0", "2 4000 C . 1 0 . .")
    assert mio.read_vcf(path, **options).var["pos"].tolist() == kept


def test_files_of_one_cohort_are_matched_by_sample_name(vcf):
    first, second = vcf("1 5 C . 1 0", samples=["a", "b"]), vcf("2 5 C . 1 0", samples=["b", "a"], name="b.vcf")
    assert_array_equal(dense(mio.read_vcf([first, second])), np.eye(2))
    other = vcf("2 5 C . 1 0", samples=["b", "c"], name="c.vcf")
    assert_array_equal(dense(mio.read_vcf([first, other], samples=["b"])), [[0, 1]])
    with pytest.raises(ValueError, match="given twice"):
        mio.read_vcf([first, first])


def test_groups(vcf, tmp_path):
    (tmp_path / "g.bed").write_text("track name=x\nchr1\t0\t1\tA\nchr1\t2\t3\tA\nchr1\t1\t2\tB\nchr1\t3\t1e+05\tC\n")
    path = vcf("1 1 C . 1 0 . 0", "1 2 C . 0 0 0 1", "1 3 C . . 0 0 1", "2 3 C . 1 1 1 1")
    matrix = mio.read_vcf(path, group_by=tmp_path / "g.bed")
    assert matrix.var["n_variants"].to_dict() == {"A": 2, "B": 1}
    assert_array_equal(dense(matrix).T, [[1, 0, nan, 1], [0, 0, 0, 1]])
    assert matrix.left_out == {"groups without a variant": 1, "variants outside every group": 1}


CLEAN = vcf_text(["1 5 C . 0/1 0/0 1/1", "1 9 T . 0/0 ./. 0/1"], ["001", "NA", "José"])


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\n\n").encode(),
        CLEAN.replace("\n", "\t\n").encode(),
        CLEAN.replace("\t", " \t").encode(),
        CLEAN.replace("#CHROM\tPOS", "#chrom\tpos").encode(),
        CLEAN.rstrip().encode(),
        gzip.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("v4.2", "v4.4").replace("\t0/", "\t/0/").replace("1/1", "|1|1").encode(),
    ],
    ids=range(14),
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "a.vcf.gz").write_bytes(content)
    matrix = mio.read_vcf(tmp_path / "a.vcf.gz")
    assert matrix.obs.index.tolist() == ["001", "NA", "José"]
    assert_array_equal(dense(matrix), [[1, 0], [0, nan], [1, 1]])


def test_htslib_takes_what_our_parser_does_not_know(vcf, monkeypatch):
    path = vcf("1 +9 C . 0/0 +1/1")
    with monkeypatch.context() as patch:
        patch.setattr(htslib, "find_spec", lambda _: None)
        patch.setattr(htslib, "_RESPELL", "raise ImportError")
        with pytest.raises(ValueError, match=r"1:\+9.*install cyvcf2"):
            mio.read_vcf(path)
    pytest.importorskip("cyvcf2")
    matrix = mio.read_vcf(path, encoding="dosage")
    assert (matrix.var.index.tolist(), dense(matrix).tolist()) == (["1:9:A:C"], [[0], [2]])


def test_a_cut_anywhere_inside_the_last_record_is_an_error(tmp_path):
    content = CLEAN.encode()
    for length in range(content.rindex(b"\n1\t9") + 2, len(content) - 1):
        (tmp_path / "a.vcf").write_bytes(content[:length])
        with pytest.raises(ValueError, match="line 5"):
            mio.read_vcf(tmp_path / "a.vcf")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-20], "truncated or damaged"),
        (CLEAN.replace("1/1\n", "1/1\t0/1\n").encode(), "line 4: this record has 13 columns"),
        (CLEAN.replace("1/1\n", "1/1\t0/1\n").replace("\t./.", "").encode(), "line 4: this record has 13 columns"),
        (CLEAN.replace("./.", "x/y").encode(), "at 1:9, sample 'NA' has no valid GT in 'x/y'"),
        (CLEAN.replace("0/0\t1/1", "NA\t1/1").encode(), "at 1:5, sample 'NA' has no valid GT in 'NA'"),
        (CLEAN.replace("\t9\t", "\t1e+05\t").encode(), r"the record 1:1e\+05 is not a whole number"),
        (CLEAN.replace("./.", "0/2").encode(), "At 1:9 a genotype has allele 2"),
        (CLEAN.replace("NA", "001").encode(), "several samples named '001'"),
        (CLEAN.replace("\tGT\t", "\tDP\t").replace("/", "").replace("..", ".").encode(), "no record has a GT field"),
        ("".join("\t".join(line.split("\t")[:8]) + "\n" for line in CLEAN.splitlines()).encode(), "sites only"),
        (CLEAN[:60].encode(), "truncated in its header"),
        (b"", "not a VCF file"),
    ],
    ids=range(12),
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "a.vcf").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        mio.read_vcf(tmp_path / "a.vcf")


def test_a_last_haploid_call_needs_no_line_end(tmp_path):
    for records in (["X 5 C . 0/1 0/1", "X 9 C . 0/0 1"], ["1 5 C . 0/1 0/1", "1 9 C . 0 1"]):
        (tmp_path / "a.vcf").write_text(vcf_text(records).rstrip())
        assert_array_equal(dense(mio.read_vcf(tmp_path / "a.vcf")), [[1, 0], [1, 1]])


@pytest.mark.parametrize("columns", [".\tAB", "AB\t."])
def test_gubbins_has_bases_in_place_of_genotypes(tmp_path, columns):
    (tmp_path / "a.vcf").write_text(vcf_text(["1 5 C,T . C A T N -", "1 9 G . - A g A G"]).replace(".\tGT", columns))
    expected = [[1, 0, 0, nan, nan], [0, 0, 1, nan, nan], [nan, 0, 1, 0, 1]]
    assert_array_equal(dense(mio.read_vcf(tmp_path / "a.vcf")).T, expected)


def test_star_and_n_alleles(vcf):
    path = vcf("1 5 C,* . 0 1 2", "1 9 N,C . 0 1 2")
    with pytest.warns(UserWarning, match="1 haploid calls are the allele"):
        assert_array_equal(dense(mio.read_vcf(path)).T, [[0, 1, 0], [0, nan, 1]])
    assert_array_equal(dense(mio.read_vcf(path, star_allele="absent"))[:, 0], [0, 1, 0])
    assert_array_equal(dense(mio.read_vcf(path, star_allele="missing"))[:, 0], [0, 1, nan])
    assert_array_equal(dense(mio.read_vcf(vcf("1 5 C,* . 0/2 1/2 2/2")))[:, 0], [0, 1, 0])


def test_all_names_of_a_chromosome_are_one(vcf):
    files = [vcf("chr1 5 C . 0 1 1", "chrX 5 C . 0 1 1", "chrM 5 C . 0 1 1", name="chr.vcf")]
    files += [vcf("1 9 C . 0 1 1", "23 9 C . 0 1 1", "MT 9 C . 0 1 1")]
    edges = mio.network(mio.read_vcf(files), top_k=None, max_distance=10).edges
    assert edges["distance"].tolist() == [4, 4, 4]
    assert mio.read_vcf(files, region="X").var["chrom"].tolist() == ["chrX", "23"]


def test_cattle_have_an_autosome_23(vcf):
    path = vcf("23 5 C . 0 1 1", "27 5 C . 0 1 1", "X 9 C . 0 1 1")
    assert mio.read_vcf(path, region="X").var["chrom"].tolist() == ["X"]
    assert mio.network(mio.read_vcf(path), top_k=None).edges["distance"].isna().tolist() == [True] * 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_conformance_files_are_read_or_lack_genotypes(data):
    outcomes = {}
    for path in sorted(data.glob("vcf_conformance/passed/*/*.vcf")):
        try:
            outcomes[path] = mio.network(mio.read_vcf(path))
        except ValueError as error:
            outcomes[path] = str(error)
    assert len(outcomes) == 76
    assert not [text for text in outcomes.values() if isinstance(text, str) and "has no genotypes" not in text]


@pytest.mark.parametrize("encoding", ["carrier", "homozygous", "dosage"])
def test_scikit_allel_goes_through_the_same_encoder(vcf, encoding):
    path = vcf("1 5 C,G . 0/1 2/2 ./1", "1 9 T . 0/0 ./. 1/1")
    expected, callset = mio.read_vcf(path, encoding=encoding), allel.read_vcf(str(path))
    matrix = mio.from_allel(callset, encoding=encoding)
    assert matrix.var.equals(expected.var)
    assert matrix.obs.index.equals(expected.obs.index)
    for data in (callset, allel.GenotypeArray(callset["calldata/GT"])):
        assert_array_equal(dense(mio.from_allel(data, encoding=encoding)), dense(expected))


def test_scikit_allel_haplotypes_masks_and_cut_alleles(vcf):
    assert_array_equal(dense(mio.from_allel(allel.HaplotypeArray([[0, 1, -1]]))), [[0], [1], [nan]])
    genotypes = allel.GenotypeArray([[[0, 1], [1, 1]]], dtype="i1")
    genotypes.mask = [[False, True]]
    assert_array_equal(dense(mio.from_allel(genotypes)), [[1], [nan]])
    with pytest.raises(ValueError, match="alt_number"):
        mio.from_allel(allel.read_vcf(str(vcf("1 5 C,G,T,CC . 0/4"))))


def test_a_cohort_beyond_the_memory_limit_is_refused(cli, example_data, tmp_path):
    result = cli("pack", example_data / "cohort.vcf.gz", "--max-memory", "100KB", "-o", tmp_path / "a.mipack")
    assert "for the packed values so far), but the limit is 100 KB" in result.stderr
