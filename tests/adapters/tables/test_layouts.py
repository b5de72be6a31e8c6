import csv
import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mi_omics as mio
from mi_omics._adapters.tables import batches
from mi_omics._adapters.tables.spelling import code_of, codes_of
from tests.adapters.samples import COUNTS, assert_clean, edges
from tests.oracles import dense

GENES = COUNTS.T
LOCI = pd.DataFrame({s: [f"{s}_{g}" * bool(n) for g, n in counts.items()] for s, counts in GENES.items()}, GENES.index)
LONG = COUNTS.rename_axis("Sample").melt(ignore_index=False, var_name="OTU", value_name="Abundance").reset_index()
PAIRS = LONG[LONG["Abundance"] > 0][["OTU", "Sample", "Abundance"]]
ROARY = {"Non-unique Gene name": "", "Annotation": "a protein, putative", "No. isolates": 14, "QC": ""}
TAXON = "k__Bacteria; p__Firmicutes"


def tsv(frame, corner="", before=None, **options):
    frame = pd.concat([pd.DataFrame(before or {}, index=frame.index), frame], axis=1)
    return frame.to_csv(index_label=corner, **{"sep": "\t", **options})


def plain(frame, **options):
    return frame.to_csv(sep="\t", index=False, **options)


MOTHUR = COUNTS.reset_index(names="Group").assign(label="0.03", numOtus=6)[["label", "Group", "numOtus", *COUNTS]]
PIRATE = LOCI.reset_index(names="gene_family").assign(allele_name=GENES.index + "_1", **{"min_length(bp)": 300})
FILES = {  # each with the annotations of its features
    "clean.csv": (tsv(COUNTS, "sample", sep=","), []),
    "roary.csv": (tsv(LOCI, "Gene", ROARY, sep=",", quoting=csv.QUOTE_ALL), list(ROARY)),
    "roary_01.csv": (tsv((GENES > 0) * 1, "Gene", ROARY, sep=","), list(ROARY)),
    "scoary.csv": (tsv(LOCI.replace("", "0"), "Gene", ROARY, sep=","), list(ROARY)),
    "roary_from_R.csv": (LOCI.assign(**ROARY).reset_index(names="Gene")[["Gene", *ROARY, *LOCI]].to_csv(), list(ROARY)),
    "ppanggolin_matrix.csv": (
        tsv(LOCI, "Gene", ROARY, sep=",", quoting=csv.QUOTE_ALL).replace('_gA"', '_gA" "second_copy"'),
        list(ROARY),
    ),
    "PIRATE.gene_families.tsv": (
        plain(PIRATE[["allele_name", "gene_family", "min_length(bp)", *LOCI]]),
        ["allele_name", "min_length(bp)"],
    ),
    "Orthogroups.GeneCount.tsv": (tsv(GENES.assign(Total=GENES.sum(axis=1)), "Orthogroup"), ["Total"]),
    "Orthogroups.tsv": (tsv(LOCI.replace("_gB", "_gB, other", regex=True), "Orthogroup"), []),
    "N0.tsv": (tsv(LOCI, "HOG", {"OG": "OG1", "Gene Tree Parent Clade": "n0"}), ["OG", "Gene Tree Parent Clade"]),
    "otu.tsv": ("# Constructed from biom file\n" + tsv(GENES * 1.0, "#OTU ID"), []),
    "otu_tax.tsv": ("# Constructed from biom file\n" + tsv(GENES.assign(taxonomy=TAXON), "#OTU ID"), ["taxonomy"]),
    "hdr_gene_id.tsv": (tsv(GENES, "gene_id"), []),
    "featureCounts.txt": ("# Program\n" + tsv(GENES, "Geneid", {"Start": 5, "Length": 9}), ["Start", "Length"]),
    "GSM1_counts.txt.gz": (tsv(GENES, False), []),
    "R.txt": (tsv(COUNTS, False, sep=" ", quoting=csv.QUOTE_NONNUMERIC), []),
    "mothur.shared": (plain(MOTHUR), []),
    "mothur.count_table": (tsv(GENES, "Representative_Sequence", {"total": GENES.sum(axis=1)}), ["total"]),
    "x_blank.csv": (tsv((COUNTS > 0).map({True: "x", False: ""}.get), "site", sep=","), []),
    "long.tsv": (plain(PAIRS[["OTU", "Sample"]], header=False), []),
    "long_counts.tsv": (plain(PAIRS, header=False), []),
    "long_other_header.tsv": (plain(PAIRS[["OTU", "Sample"]], header=["family", "MAG"]), []),
    "long_samples_first.tsv": (plain(LONG), []),
    "psmelt.csv": (LONG.assign(Phylum=LONG["OTU"] + "ota").to_csv(), ["Phylum"]),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="t.tsv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", FILES)
def test_each_tool_gives_the_clean_table(file, name):
    matrix = mio.read_table(file(FILES[name][0], name))
    assert_clean(matrix)
    assert matrix.var.columns.tolist() == FILES[name][1]


@pytest.mark.parametrize("name", ["clean.csv", "roary.csv", "otu_tax.tsv", "mothur.shared", "PIRATE.gene_families.tsv"])
def test_the_order_of_the_columns_does_not_matter(file, name):
    rows = [row[::-1] for row in csv.reader(FILES[name][0].splitlines(), delimiter="," if "csv" in name else "\t")]
    assert_clean(mio.read_table(file("".join("\t".join(row) + "\n" for row in rows if len(row) > 1))))


def test_the_summary_says_how_it_was_read_and_the_nodes_have_the_annotations(cli, file, tmp_path):
    result = cli("table", file(FILES["otu_tax.tsv"][0]), "--all", "--nodes", tmp_path / "nodes.csv")
    assert "rows are features ('gA', 'gB' ... 'gF'), annotated with 'taxonomy'" in result.stderr
    assert "columns are samples ('s00', 's01' ... 's23')" in result.stderr
    assert edges(result).equals(edges(cli("table", file(FILES["clean.csv"][0]), "--all")))
    assert set(pd.read_csv(tmp_path / "nodes.csv")["taxonomy"]) == {TAXON}


@pytest.mark.parametrize("spelling", ["", "NA"])
def test_the_short_header_of_r_with_a_missing_last_value(file, spelling):
    counts = COUNTS.astype("Int64")
    counts.iloc[3, -1] = None
    assert_clean(mio.read_table(file(tsv(counts, False, na_rep=spelling))), counts.astype(float))


def test_names_tell_the_way_where_the_header_does_not(file):
    barcodes = ["".join(np.random.default_rng(k).choice(list("ACGT"), 16)) + "-1" for k in range(24)]
    assert mio.read_table(file(tsv(GENES.set_axis(barcodes, axis=1)))).shape == (24, 6)
    assert mio.read_table(file(tsv(COUNTS.set_axis(barcodes)), "GSE1.tsv")).shape == (24, 6)
    assert mio.read_table(file(tsv(GENES.set_axis([f"ASV{k}" for k in range(6)])))).shape == (24, 6)


@pytest.mark.parametrize(
    ("content", "features"),
    [
        ("gene,tumor,normal\na,5,0\nb,0,7\nc,2,2\n", "a b c"),
        ("sample,gene,protein\na,1,0\nb,0,1\n", "gene protein"),
        ("protein,fat\n1,0\n0,1\n1,1\n", "protein fat"),
        ("doc,annotation,gene,inference\na,1,0,2\nb,0,1,0\n", "annotation gene inference"),
    ],
)
def test_a_word_in_the_header_is_not_enough_to_change_the_layout(file, content, features):
    assert mio.read_table(file(content)).var.index.tolist() == features.split()


def test_several_labels_of_mothur_must_be_chosen_from(cli, file):
    path = file(plain(pd.concat([MOTHUR.assign(label="unique", gA=1), MOTHUR])))
    assert "labels 'unique', '0.03'. Choose one with --label" in cli("table", path).stderr
    assert_clean(mio.read_table(path, label="0.03"))


def test_columns_can_be_named_and_skipped(file):
    path = file(
        tsv(GENES.assign(gc=0.4, junk="?!"), "x").replace("\n", "\n7\t").removesuffix("7\t").replace("x", "n\tx", 1)
    )
    matrix = mio.read_table(path, name_column="x", transpose=True, annotations="gc", skip=["n", "junk"])
    assert_clean(matrix)
    assert (matrix.var.columns.tolist(), matrix.left_out) == (["gc"], {"skipped columns": 2})


@pytest.mark.parametrize("lists_genes", [False, True])
def test_an_unknown_column_of_text_is_no_sample(file, lists_genes):
    content = (
        tsv(LOCI.assign(role=list("KKLKLK")), "Gene", ROARY) if lists_genes else tsv(GENES.assign(role="K"), "Gene")
    )
    with pytest.warns(UserWarning, match="text under 'role'"):
        assert_clean(mio.read_table(file(content)))


def test_an_unknown_column_of_numbers_is_warned_of(file):
    genes = pd.DataFrame(np.random.default_rng(0).poisson(1, (40, 8)), columns=list("abcdefgh")).rename("g{}".format)
    with pytest.warns(UserWarning, match="'baseMean' .* has every feature"):
        mio.read_table(file(tsv(genes.assign(baseMean=genes.mean(axis=1)), "gene")))


def test_long_lists_with_unknown_counts_numbered_samples_and_twins(file):
    matrix = mio.read_table(file("a\t101\t2\na\t102\tNA\nb\t101\t0\nb\t102\t\nb\t102\t1\n"))
    assert_array_equal(dense(matrix), [[1, 0], [np.nan, 1]])
    assert matrix.obs.index.tolist() == ["101", "102"]
    with pytest.warns(UserWarning, match="'Sp' and 'sp.' differ only"):
        matrix = mio.read_table(file("Sp\t\u00e9\nSp\te\u0301\nsp.\tb\n"))
    assert matrix.obs.index.tolist() == ["\u00e9", "b"]


@pytest.mark.parametrize(
    "cells", [["0", "1", "x", "."], ["0", "10", "7"], ["0", "00", "010"], ["1e-9", "0e5", "", "a_1", "1.0e5"]]
)
def test_the_quick_ways_to_read_a_cell_agree_with_the_slow_one(cells):
    assert codes_of([pa.array(cells)[1:], pa.array(cells)[:-1]]).ravel().tolist() == list(
        map(code_of, cells[1:] + cells[:-1])
    )


def test_workbooks(cli, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        GENES.to_excel(book, sheet_name="Counts", index_label="OTU ID", startrow=2, startcol=1)
        pd.DataFrame().to_excel(book, sheet_name="Empty")
        (COUNTS > 0).to_excel(book, sheet_name="Ticks")
    assert "sheets 'Counts', 'Ticks'. Choose one with --sheet" in cli("table", path).stderr
    for sheet in ("Counts", "Ticks"):
        assert_clean(mio.read_table(path, sheet=sheet))
    pd.DataFrame({"id": COUNTS.index, "site": [1, 2] * 12}).to_excel(tmp_path / "sheet.xlsx", index=False)
    assert len(
        edges(cli("table", path, "--sheet", "Ticks", "--metadata", tmp_path / "sheet.xlsx", "--condition-on", "site"))
    )


@pytest.mark.parametrize("form", ["sparse", "dense", "hdf5", "qza"])
def test_biom(cli, tmp_path, form):
    path, counts, ranks = tmp_path / "table.biom", sp.coo_array(GENES.to_numpy()), TAXON.split("; ")
    if form in ("sparse", "dense"):
        table = {
            "rows": [{"id": name, "metadata": {"taxonomy": ranks}} for name in GENES.index],
            "columns": [{"id": name, "metadata": None} for name in GENES],
            "matrix_type": form,
            "data": (np.c_[counts.row, counts.col, counts.data] if form == "sparse" else counts.toarray()).tolist(),
        }
        path.write_text(json.dumps(table))
    else:
        with h5py.File(path, "w") as file:
            file["observation/ids"], file["sample/ids"] = list(GENES.index), list(GENES)
            file["observation/metadata/taxonomy"] = [[*ranks, ""]] * 6
            for part in ("data", "indices", "indptr"):
                file[f"observation/matrix/{part}"] = getattr(counts.tocsr(), part)
    if form == "qza":
        with zipfile.ZipFile(path := tmp_path / "table.qza", "w") as artifact:
            artifact.write(tmp_path / "table.biom", "0a1b/data/feature-table.biom")
    assert_clean(matrix := mio.read_table(path))
    assert set(matrix.var["taxonomy"]) == {TAXON}
    assert len(edges(cli("table", path)))
    path.write_bytes(path.read_bytes()[:-200])
    assert any(word in cli("table", path).stderr for word in ("truncated", "damaged"))


@pytest.mark.parametrize("seed", range(10))
def test_pyarrow_and_our_own_parser_agree_across_batches(file, monkeypatch, seed):
    monkeypatch.setattr(batches, "_height", lambda width: 7)
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 1, 12, 0.5, np.nan], (260, 4), p=[0.5, 0.44, 0.02, 0.02, 0.02])
    rows = [[f"s{k}", "note", *(f"{v:g}".replace("nan", "") for v in row)] for k, row in enumerate(values)]
    spoil = [" {}", '"{}"', ' "{}" ', "{} "]
    for row in rng.integers(260, size=20):
        rows[row][k] = rng.choice(spoil).format(rows[row][k := rng.integers(6)].strip('" '))
    rows[rng.integers(260)][1] = '"two\n\nlines, ""quoted"""'
    lines = [
        ",".join(row) + rng.choice(["\n", "\r\n", "\n\n", "\n,,,,,\n", ",\n"], p=[0.96, *[0.01] * 4]) for row in rows
    ]
    header = "sample,note,a,b,c,d\n"
    matrix = mio.read_table(file(header + "".join(lines[:230]) + header + "".join(lines[230:])), annotations="note")
    assert matrix.obs.index.tolist() == [f"s{k}" for k in range(260)]
    assert set(matrix.obs["note"]) == {"note", 'two\n\nlines, "quoted"'}
    assert_array_equal(dense(matrix), np.sign(values))
    with pytest.raises(ValueError, match=f"line {''.join(lines).count(chr(10)) + 2}: column 'b' holds 'high'"):
        mio.read_table(file(header + "".join(lines) + "z,note,1,high,0,0\n"), annotations="note")
