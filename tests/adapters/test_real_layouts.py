"""Small files in the layouts of real tools (tests/cases), with answers from SciPy, scikit-learn, bcftools and PLINK."""

import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio

CASES = Path(__file__).parents[1] / "cases"
CELLS = ("200 samples x 30 features, 2,751 present", 74, 0.627600)
GENES = ("40 samples x 4 features, 70 present", 16, 0.5246)
TAXA = ("60 samples x 8 features", 23, 0.7928)
WORDS = ("40 samples", 20, 1.0)


@pytest.fixture
def run(cli, monkeypatch):
    def in_folder(folder, line):
        monkeypatch.chdir(CASES / folder)
        return cli(*shlex.split(line), "--fdr", 0.05)

    return in_folder


def edges_of(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), sep="\t")


def each(folder, command, inputs, answer):
    return [(folder, f"{command} {one}", answer) for one in inputs]


@pytest.mark.parametrize(
    ("folder", "line", "answer"),
    [
        *each(
            "cells", "expression", ["parse", "kb", "kb/cells_x_genes.mtx", "kb_renamed", "atac", "atac_renamed"], CELLS
        ),
        *each("cells", "expression", ["cosmx_exprMat_file.csv", "float_indices.h5", "sdata.zarr"], CELLS),
        *each(
            "cells", "expression", ["cellbender_full.h5 --min-genes 1", "expected_counts.csv.gz --threshold 0.5"], CELLS
        ),
        ("cells", "expression seurat_export.h5ad --use-raw", ("200 samples", *CELLS[1:])),
        ("cells", "expression peaks.h5ad --max-distance 500kb", ("Examined 282 pairs", *CELLS[1:])),
        *each("tables", "table", ["metaphlan4.tsv", "metaphlan2.tsv", "metaphlan4.tsv --rank genus"], TAXA),
        *each("tables", "table", ["humann_pathabundance.tsv", "bracken_combined.tsv"], TAXA),
        *each("tables", "table", ["abricate_summary.tab", "abricate_two_copies.tab", "unitigs.rtab"], GENES),
        *each("tables", "table", ["abricate_hits.tab", "unitigs.pyseer"], ("33 samples x 4 features, 70 ", 16, 0.4617)),
        ("tables", "table total_row.csv", ("40 samples", 0, 1.0)),
        ("variants", "vcf plain.vcf --group-by genes.gff", ("pbp2x & pbp1a", *GENES[1:])),
        ("variants", "vcf plain.vcf --genes genes.gff", ("rs0 (pbp2x) & rs1 (pbp1a)", *GENES[1:])),
        ("variants", "alignment core.aln", ("41 samples x 3 features", 16, 0.5287)),
        *each(
            "text",
            "text --stop-words english",
            ["wos_plain.txt", "wos_tab.txt", "pubmed.xml", "array_pretty.json"],
            WORDS,
        ),
    ],
)
def test_a_tools_file_gives_the_clean_network(run, folder, line, answer):
    result, (said, n11, mi) = run(folder, line), answer
    best = edges_of(result).iloc[0]
    assert said in result.stderr
    assert "Warning" not in result.stderr
    assert (best["n11"], best["mi"]) == (n11, pytest.approx(mi, abs=1e-3))


@pytest.mark.parametrize(
    ("folder", "line", "cause"),
    [
        ("cells", "expression int16_overflow.h5ad", "too small a type"),
        ("cells", "expression cells.loom", "Loom"),
        ("cells", "table cosmx_exprMat_file.csv", "mi-omics expression"),
        ("variants", "vcf minimac_hds.vcf", "HDS"),
        ("variants", "vcf lgt.vcf", "LGT"),
        ("variants", "table plink19.traw", "PLINK's .traw"),
        ("variants", "table geno.hmp.txt", "HapMap"),
        ("variants", "table nextclade.tsv", "Nextclade"),
        ("variants", "table core.tab", "Snippy"),
        ("variants", "text genes.gff", "GFF"),
        ("tables", "table clr.csv", "lost their zeros"),
        ("tables", "table metaphlan4.tsv --rank strain", "No feature is a strain"),
        ("tables", "table sheet_table.csv --metadata sheet_two_row_header.csv", "two rows"),
        ("tumours", "table data_cna.txt", "copy numbers"),
        ("text", "text refs.bib", "BibTeX"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(run, folder, line, cause):
    result = run(folder, line)
    assert result.exit_code == 1
    assert cause in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("folder", "line", "hint", "n_edges"),
    [
        ("cells", "expression cellbender_full.h5", "1,300 of the 1,500 .*(--min-genes 1)", 1),
        ("cells", "expression expected_counts.csv.gz", "traces.*(--threshold 0.5)", 1),
        ("cells", "expression outer_sparse.h5ad", "whole batch.*Add '(batch)' to --condition-on", 1),
        ("variants", "vcf ft_failed.vcf", "FT.*(--pass-only)", 0),
        ("variants", "vcf alt_is_major.vcf", "(--counted-allele minor)", 1),
        ("variants", "vcf snippy_core.vcf --tree gubbins_labelled.tre", "no tip.*(--drop-unlabelled)", 0),
        ("tumours", "maf gdc_aliquots.maf --metadata gdc_clinical.tsv", "aliquots.*(--replicates patient)", 0),
        ("text", "text wrapped_book.txt --query olive --sign positive", "hard-wrapped.*(--unit paragraph)", 4),
    ],
)
def test_following_a_hint_gives_the_right_network(run, folder, line, hint, n_edges):
    advice = re.search(hint, run(folder, line).stderr)[1]
    assert len(edges_of(run(folder, f"{line} {'--condition-on ' * (advice == 'batch')}{advice}"))) == n_edges


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs PLINK 2")
@pytest.mark.parametrize(("command", "name"), [("plink", "p.ped"), ("plink", "p.bgen"), ("vcf", "minimac_hds.vcf")])
def test_the_conversion_that_a_refusal_names_works(cli, tmp_path, monkeypatch, command, name):
    monkeypatch.chdir(shutil.copytree(CASES / "variants", tmp_path / "here"))
    subprocess.run(
        re.search(r"'(plink2 [^']*)'", cli(command, name).stderr)[1].split(), check=True, capture_output=True
    )
    best = mio.network(mio.read_plink("converted", counted_allele="minor")).edges.iloc[0]
    assert best[["n11", "n10", "n01", "n00"]].tolist() == [16, 2, 2, 20]


def test_copy_numbers_give_amplifications_as_advised(run):
    result = run("tumours", "expression data_cna.txt --threshold 1")
    assert "120 samples x 6 features" in result.stderr
    assert edges_of(result)[["source", "target"]].to_numpy().tolist() == [["ERBB2", "GRB7"]]


@pytest.mark.parametrize("binary", [False, True])
def test_calls_that_fail_their_filter_are_missing(tmp_path, binary):
    path = CASES / "variants/ft_failed.vcf"
    if binary:
        if not shutil.which("bcftools"):
            pytest.skip("needs bcftools")
        subprocess.run(["bcftools", "view", "-Ob", "-o", tmp_path / "a.bcf", path], check=True)
    X = mio.read_vcf(tmp_path / "a.bcf" if binary else path, pass_only=True).to_anndata().X.toarray()
    assert pd.crosstab(X[:, 0], X[:, 1]).to_numpy().ravel().tolist() == [15, 6, 5, 2]


@pytest.mark.parametrize("tree", ["beast_mcc.tree", "parsnp.tree"])
def test_other_programs_trees_are_the_same_tree(tree):
    table = mio.read_table(CASES / "variants/struct_presence_absence.Rtab")
    ours, plain = (mio.network(table, tree=CASES / "variants" / name) for name in (tree, "gubbins_labelled.tre"))
    pd.testing.assert_frame_equal(ours.edges, plain.edges)


def test_each_label_of_mothur_has_its_own_width():
    matrix = mio.read_table(CASES / "tables/mothur_two_labels.shared", label="0.03")
    assert repr(matrix).endswith("4 samples x 3 features, 9 present, 0 missing")


def test_mafs_with_dates_for_genes_or_without_names():
    with pytest.warns(UserWarning, match="'1-Mar'.*Excel"):
        mio.read_maf(CASES / "tumours/excel_dates.maf")
    tumours = mio.read_maf(sorted((CASES / "tumours/funcotator").iterdir())).obs.index
    assert tumours.tolist() == [f"patient{k}" for k in range(10)]


def test_a_long_allele_has_a_short_label(run):
    assert max(map(len, run("variants", "vcf vg.vcf").stderr.splitlines())) < 200


@pytest.mark.parametrize(
    "name", ["k__B;p__P{k}", "K0000{k}", "PWY-{k}: x", "ACGT" * 8 + "{bases}", "chr1:10{k}00-20000"]
)
@pytest.mark.parametrize("in_rows", [False, True])
def test_features_are_known_by_their_names_on_either_side(tmp_path, name, in_rows):
    features = [name.format(k=k, bases="A" * k) for k in range(4)]
    table = pd.DataFrame(np.eye(6, 4, dtype=int), list("uvwxyz"), features)
    (table.T if in_rows else table).to_csv(tmp_path / "a.tsv", sep="\t", index_label="ID")
    assert mio.read_table(tmp_path / "a.tsv").var.index.tolist() == features


def test_a_tall_table_without_evidence_is_pointed_out(tmp_path):
    pd.DataFrame(np.eye(200, 4, dtype=int), [f"yab{k}" for k in range(200)], list("wxyz")).to_csv(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="which way"):
        mio.read_table(tmp_path / "a.csv")
    assert mio.read_table(tmp_path / "a.csv", transpose=True).shape == (4, 200)


def test_features_are_joined_up_to_a_rank(tmp_path):
    (tmp_path / "a.tsv").write_text(
        "#OTU ID\tA\tB\tC\ttaxonomy\n1\t3\t0\t0\tk__K; g__G; s__a\n2\t0\t1\t0\tk__K; g__G; s__b\n"
        "3\t0\t0\t2\tk__K; g__H\n4\t1\t1\t1\tk__K; g__\n"
    )
    genera = mio.read_table(tmp_path / "a.tsv", rank="genus")
    assert genera.to_anndata().to_df().to_dict("list") == {"g__G": [1, 1, 0], "g__H": [0, 0, 1]}
    assert genera.left_out == {"features without a genus": 1}


def test_amrfinders_hits(tmp_path):
    (tmp_path / "a.tsv").write_text(
        "Name\tProtein id\tStart\tElement symbol\tHMM accession\nx\tNA\t5\tsul1\tNA\nx\tNA\t9\ttetA\tNA\n"
        "y\tNA\t7\tsul1\tNA\n"
    )
    assert mio.read_table(tmp_path / "a.tsv").to_anndata().to_df().to_dict("list") == {"sul1": [1, 1], "tetA": [1, 0]}


@pytest.mark.parametrize(
    "content",
    [
        "id\ttext\n1\tolive oil is pressed here\n2\tolive oil is pressed here\n",
        'id,text\n1,"olive oil, is pressed here"\n2,olive oil is pressed here\n',
        '{"text": "olive oil is pressed here"}\n' * 2,
        '{\n "documents": [{"text": "olive oil is pressed here"}, {"text": "olive oil is pressed here"}]\n}',
        "PMID- 1\nTI  - olive oil is pressed here\nBTI - Book\n\nPMID- 2\nBTI - olive oil is pressed here\n",
    ],
)
def test_structured_text_is_never_read_as_lines(tmp_path, content):
    (tmp_path / "a.txt").write_text(content)
    assert repr(mio.read_text(tmp_path / "a.txt")).endswith("2 samples x 5 features, 10 present, 0 missing")


def test_pubmeds_starred_keywords_are_the_same_keywords(tmp_path):
    (tmp_path / "a.nbib").write_text("PMID- 1\nOT  - *Asthma\n\nPMID- 2\nOT  - Asthma\n")
    assert mio.read_text(tmp_path / "a.nbib", text_column="OT").var.index.tolist() == ["asthma"]
