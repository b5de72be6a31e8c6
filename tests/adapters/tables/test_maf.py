import pytest

import mi_omics as mio

MAF = """#version 2.4
hugo_symbol\tVariant_Classification\tTumor_Sample_Barcode
TP53\tMissense_Mutation\t001
TP53\tNonsense_Mutation\t001
KRAS\tSilent\tNA
Unknown\tMissense_Mutation\tNA
"""


@pytest.fixture
def maf(tmp_path):
    (tmp_path / "a.maf").write_text(MAF)
    return tmp_path / "a.maf"


def table(matrix):
    return matrix.to_anndata().to_df().to_dict("index")


def test_classes(maf):
    assert table(mio.read_maf(maf)) == {"001": {"TP53": 1}, "NA": {"TP53": 0}}
    assert mio.read_maf(maf).left_out == {"Silent mutations": 1, "mutations outside any gene": 1}
    assert table(mio.read_maf(maf, classes="all"))["NA"] == {"KRAS": 1, "TP53": 0}
    with pytest.raises(ValueError, match=r"class 'Missense'.*'Missense_Mutation'"):
        mio.read_maf(maf, classes=["Silent", "Missense"])


@pytest.mark.parametrize(
    "listed", ["x\n001\nNA\n", "Cohort 2\n\nSample ID\nx\n001\nNA", "age,Tumor_Sample_Barcode\n1,x\n2,001\n3,NA"]
)
def test_a_sample_list_adds_tumours_without_mutations(maf, tmp_path, listed):
    (tmp_path / "list.txt").write_text(listed)
    assert mio.read_maf(maf, samples=tmp_path / "list.txt").obs.index.tolist() == ["001", "NA", "x"]


def test_a_list_of_other_names_is_refused(maf):
    with pytest.raises(ValueError, match="Make the names agree"):
        mio.read_maf(maf, samples=["1"])


def test_the_clinical_table_as_sample_list(data):
    folder = data / "presence_absence"
    assert mio.read_maf(folder / "tcga_laml.maf.gz", samples=folder / "tcga_laml_annot.tsv").shape == (200, 1241)
