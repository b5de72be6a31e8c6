import numpy as np
import pytest
from scipy.stats import fisher_exact

import mi_omics as mio
from tests.adapters.samples import edges

TUMOURS = [f"T{k:03}" for k in range(100)]
HEADER = "Hugo_Symbol\tVariant_Classification\tTumor_Sample_Barcode\n"
CASES = "cancer_study_identifier: toy\ncase_list_name: Sequenced, all\ncase_list_ids: " + "\t".join(TUMOURS) + "\n"


def rows(kind="Missense_Mutation", **genes):
    return "".join(f"{gene}\t{kind}\t{TUMOURS[k]}\n" for gene, tumours in genes.items() for k in tumours)


PLAIN = HEADER + rows(GA=range(20), GB=range(16, 36))
PANELS = HEADER + rows(BOTH=range(0, 100, 5), NEW1=range(25), NEW2=range(12, 37))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**files):
        for name, content in files.items():
            (path := tmp_path / (name.replace("__", "/") + ".txt")).parent.mkdir(exist_ok=True)
            path.write_text(content)

    return write


def assert_table(result, pair, cells):
    edge = edges(result).loc[pair]
    assert edge[["n11", "n10", "n01", "n00"]].tolist() == cells
    assert edge["pvalue"] == pytest.approx(fisher_exact(np.reshape(cells, (2, 2))).pvalue)


@pytest.mark.parametrize("command", ["header.txt", "plain.txt --samples cases.txt", "data_mutations.txt"])
def test_sequenced_tumours_without_a_mutation_count(cli, folder, command):
    header = f"#version 2.4\n#sequenced_samples: {' '.join(TUMOURS)}\n{PLAIN}"
    folder(header=header, plain=PLAIN, cases=CASES, data_mutations=PLAIN, case_lists__cases_sequenced=CASES)
    assert "Read 100 samples x 2 features, 40 present" in (result := cli("maf", *command.split())).stderr
    assert edges(result).empty  # 4/16/16/64 has no information, where the 36 mutated tumours alone look exclusive
    assert_table(cli("maf", "plain.txt"), ("GA", "GB"), [4, 16, 16, 0])


@pytest.mark.parametrize("panels", ["study", "assays.txt --panels genes.txt"])
def test_a_gene_that_was_not_assayed_is_missing(cli, folder, panels):
    assays = "".join(f"{name}\t{'new' if k < 50 else 'old'}\n" for k, name in enumerate(TUMOURS))
    folder(
        study__data_mutations=PANELS + rows(NEW1=[70]),
        study__data_gene_panel_matrix="SAMPLE_ID\tmutations\n" + assays + "unsequenced\tNA\n",
        study__data_gene_panel_old="stable_id: old\ndescription: The first\ngene_list:\tBOTH\tOTHER\n",
        study__data_gene_panel_new="stable_id: new\ngene_list: BOTH\tNEW1\tNEW2\n",
        assays="SAMPLE_ID\tSEQ_ASSAY_ID\n" + assays,
        genes="Hugo_Symbol,SEQ_ASSAY_ID,includeInPanel\nBOTH,old,True\nNEW1,old,False\nBOTH,new,\nNEW1,new,\nNEW2,new,\n",
    )
    result = cli("maf", "study/data_mutations.txt", "--panels", *panels.split())
    assert_table(result, ("NEW1", "NEW2"), [13, 12, 12, 13])
    assert "Read 100 samples x 3 features, 70 present, 100 missing" in result.stderr
    assert "outside their tumour's panel (1)" in result.stderr
    assert "not assayed count as unmutated" in cli("maf", "study/data_mutations.txt").stderr
    assert "lists the genes of 'new', 'old'" in cli("maf", "study/data_mutations.txt", "--panels", "assays.txt").stderr


def test_panels_as_a_mapping(folder):
    folder(m=PANELS)
    panels = {name: ["BOTH", "NEW1", "NEW2"][: 3 if k < 50 else 1] for k, name in enumerate(TUMOURS)}
    assert "100 samples x 3 features, 70 present, 100 missing" in repr(mio.read_maf("m.txt", panels=panels))
    with pytest.raises(ValueError, match="no panel for 1 tumours: 'T000'"):
        mio.read_maf("m.txt", panels=dict(list(panels.items())[1:]))


@pytest.mark.parametrize("column", ["Variant_Classification", "Consequence"])
def test_the_terms_of_vep(folder, column):
    terms = {
        "A": "missense_variant",
        "B": "missense_variant,splice_region_variant",
        "C": "frameshift_variant&NMD_transcript_variant",
        "D": "splice_region_variant,synonymous_variant",
        "E": "intron_variant",
    }
    folder(m=HEADER.replace("Variant_Classification", column) + "".join(rows(t, **{g: [0]}) for g, t in terms.items()))
    for classes, genes in {
        "nonsynonymous": "ABC",
        "Missense_Mutation": "AB",
        "Silent": "D",
        "splice_region_variant": "BD",
    }.items():
        assert "".join(mio.read_maf("m.txt", classes=classes).var.index) == genes


def test_names_in_two_unicode_forms_are_one_and_twins_are_warned_of(folder):
    folder(m=HEADER + "A\tSplice_Site\tZo\u00e9\nB\tSplice_Site\tZoe\u0301\nb\tSplice_Site\tX\n")
    with pytest.warns(UserWarning, match="genes 'B' and 'b' differ only in case"):
        assert mio.read_maf("m.txt", samples=["Zoe\u0301", "X"]).obs.index.tolist() == ["Zo\u00e9", "X"]
