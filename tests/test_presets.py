"""Presets, and the options that they brought: normalising, the minor allele, and the units of a text."""

import json
import textwrap

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import mi_omics as mio
from mi_omics._presets import PRESETS
from tests.simulators import levels, shuffled_by_depth

pytestmark = pytest.mark.filterwarnings("ignore:The samples fall into related groups")


def pairs(network):
    return set(zip(network.edges["source"], network.edges["target"], strict=True))


def states(matrix):
    return matrix.to_anndata().X.toarray()


def cells_network(counts):
    adata = anndata.AnnData(sp.csr_matrix(counts, dtype=np.float32))
    mio.tl.network(adata, preset="cells")
    return {(int(a), int(b)) for a, b in pairs(mio.get.network(adata))}


def test_a_preset_is_only_its_options_and_says_which(example_data):
    named, spelled = (anndata.read_h5ad(example_data / "cells.h5ad") for _ in range(2))
    mio.tl.network(named, preset="cells")
    mio.tl.network(spelled, **PRESETS["cells"])
    assert len(mio.get.edges(named))
    pd.testing.assert_frame_equal(mio.get.edges(named), mio.get.edges(spelled))
    assert '`normalize=True`, `threshold="mean"`, `condition_on="depth"`, `fdr=0.05`' in mio.get.summary(named)
    assert '`preset="cells"` sets the recommended options' in mio.get.summary(spelled)


def test_an_option_of_the_user_wins_even_at_its_default(adata):
    mio.tl.network(adata, preset="cells", fdr=None, normalize=False, threshold=0)
    record = adata.uns["mi_network"]["params"]
    assert (record["preset"], list(record["condition_on"])) == ("cells", ["depth"])
    assert "fdr" not in record
    assert adata.var["mi_network_count"].tolist() == (adata.X > 0).sum(axis=0).tolist()[0]


def test_an_unknown_preset_lists_the_known(adata):
    with pytest.raises(ValueError, match="pangenome"):
        mio.tl.network(adata, preset="cell")


@pytest.mark.parametrize(
    ("command", "name", "preset", "read"),
    [
        ("vcf", "cohort.vcf.gz", "linkage", lambda path: mio.read_vcf(path, preset="linkage")),
        ("text", "notes.csv", "text", lambda path: mio.read_text(path, preset="text")),
        ("table", "gene_presence_absence.csv", "pangenome", mio.read_table),
        ("table", "gene_presence_absence.csv", "microbiome", mio.read_table),
    ],
)
def test_python_the_command_line_and_shards_agree(cli, example_data, tmp_path, command, name, preset, read):
    source, packed, out = example_data / name, tmp_path / "x.mipack", tmp_path / "edges.tsv"
    assert f"With the preset '{preset}'" in cli(command, source, "--preset", preset, "-o", out).output
    assert json.loads(out.with_suffix(".tsv.json").read_text())["params"]["fdr"] == 0.05
    edges = pd.read_csv(out, sep="\t")
    assert set(zip(edges["source"], edges["target"], strict=True)) == pairs(mio.network(read(source), preset=preset))

    cli("pack", command, source, "--preset", preset, "-o", packed)
    for k in (1, 2):
        cli("packed", packed, "--preset", preset, "--shard", f"{k}/2", "-o", tmp_path / f"{k}.shard")
    assert cli("merge", tmp_path / "1.shard", tmp_path / "2.shard").stdout == out.read_text()


def test_a_matrix_read_without_its_preset_is_pointed_out(example_data):
    with pytest.warns(UserWarning, match="read without `encoding"):
        mio.network(mio.read_vcf(example_data / "cohort.vcf.gz"), preset="linkage")


@pytest.mark.parametrize("threshold", ["mean", "median"])
@pytest.mark.parametrize("held", ["dense", "csr", "csc", "backed"])
def test_normalising_divides_by_each_cells_total(adata, counts, tmp_path, threshold, held):
    shares = counts / counts.sum(axis=1, keepdims=True, dtype=float)
    cuts = getattr(np, threshold)(shares, axis=0)
    adata.X = {"dense": counts, "csc": sp.csc_matrix(counts)}.get(held, adata.X)
    if held == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    mio.tl.mutual_info(adata, normalize=True, threshold=threshold)
    assert adata.var["mutual_info_count"].tolist() == (shares > cuts).sum(axis=0).tolist()


def test_cells_finds_pairs_whose_levels_correlate():
    counts, planted = levels(2)
    found = cells_network(counts)
    assert len(found & set(planted[2])) >= 42
    assert len(found & set(planted[10])) >= 48


def test_cells_finds_nothing_in_real_counts_that_were_shuffled(data):
    adata = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad")
    counts = adata.X[adata.obs["cell_type"].astype(str).str.contains("CD4").to_numpy()]
    counts = counts[:, np.ravel((counts > 0).sum(axis=0)) >= 30].toarray()
    assert len(cells_network(shuffled_by_depth(counts, 7))) <= 3


def write_vcf(path, records):
    """``records`` are (ALT, calls)."""
    names = "\t".join(f"s{k}" for k in range(len(records[0][1])))
    header = f"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}\n"
    lines = [
        "\t".join(["1", str(100 * k), ".", "A", alt, ".", ".", ".", "GT", *calls])
        for k, (alt, calls) in enumerate(records, 1)
    ]
    path.write_text(header + "\n".join(lines) + "\n")
    return path


def test_the_minor_allele_shows_linkage_that_a_major_alt_hides(tmp_path):
    copies = [2] + [1] * 15 + [0] * 24
    calls = ["0/0", "0/1", "1/1"]
    path = write_vcf(tmp_path / "a.vcf", [("G", [calls[n] for n in copies]), ("G", [calls[2 - n] for n in copies])])
    with pytest.warns(UserWarning, match="Nearly everyone carries"):
        mio.read_vcf(path)
    edge = mio.network(mio.read_vcf(path, counted_allele="minor")).edges.iloc[0]
    assert edge[["n11", "n10", "n01", "n00"]].tolist() == [16, 0, 0, 24]
    assert edge["r2"] == pytest.approx(1)


def test_r2_is_the_squared_correlation_of_dosages_as_in_plink(example_data):
    cohort = mio.read_vcf(example_data / "cohort.vcf.gz", encoding="dosage", counted_allele="minor")
    dosages = pd.DataFrame(states(cohort), columns=cohort.var.index)
    edges = mio.network(mio.read_vcf(example_data / "cohort.vcf.gz", preset="linkage"), preset="linkage").edges
    some = edges.sample(200, random_state=0)
    expected = [dosages[a].corr(dosages[b]) ** 2 for a, b in zip(some["source"], some["target"], strict=True)]
    np.testing.assert_allclose(some["r2"], expected, rtol=1e-9)


def test_mi_decays_with_distance_in_the_picture(example_data):
    network = mio.network(mio.read_vcf(example_data / "cohort.vcf.gz", preset="linkage"), preset="linkage")
    distance, mi = mio.pl.decay(network, show=False).lines[0].get_data()
    assert distance[0] < distance[-1]
    assert mi[0] > 2 * mi[-1]


STORY = "Olive oil is\npressed here. Dr. Who agrees.\n\nStars collapse.\n"


@pytest.mark.parametrize(("unit", "n_documents"), [("line", 3), ("paragraph", 2), ("sentence", 3), (4, 3), (5, 2)])
def test_a_text_is_cut_into_units_that_share_no_word(tmp_path, unit, n_documents):
    (tmp_path / "story.txt").write_text(STORY)
    matrix = mio.read_text(tmp_path / "story.txt", unit=unit)
    assert matrix.shape == (n_documents, 10)
    assert states(matrix).sum(axis=0).tolist() == [1] * 10


def test_a_wrapped_book_is_read_by_paragraph_without_gutenbergs_text(tmp_path):
    paragraph = textwrap.fill("the whale swam slowly past the harbour wall and " * 6, 70)
    book = "\n\n".join([paragraph] * 12)
    (tmp_path / "book.txt").write_text(
        "The Project Gutenberg eBook of Whales\n\n*** START OF THE PROJECT GUTENBERG EBOOK WHALES ***\n\n"
        f"{book}\n\n*** END OF THE PROJECT GUTENBERG EBOOK WHALES ***\n\nDonations are welcome.\n"
    )
    with pytest.warns(UserWarning, match="hard-wrapped"):
        mio.read_text(tmp_path / "book.txt")
    matrix = mio.read_text(tmp_path / "book.txt", preset="text")
    assert matrix.shape[0] == 12
    assert {"whale", "gutenberg", "donations", "the"} & set(matrix.var.index) == {"whale"}
    assert matrix.left_out["lines of Project Gutenberg's header and licence"] == 4


def test_notices_and_placeholders_are_left_out_and_counted(tmp_path):
    abstracts = ["Olive oil. \u00a9 2020 Elsevier Ltd. All rights reserved.", "[No abstract available]", "On copyright"]
    pd.DataFrame({"text": abstracts}).to_csv(tmp_path / "a.csv", index=False)
    matrix = mio.read_text(tmp_path / "a.csv", drop_boilerplate=True)
    assert set(matrix.var.index) == {"olive", "oil", "on", "copyright"}
    assert matrix.left_out == {"copyright notices": 1, "placeholders for an abstract": 1}


@pytest.mark.parametrize("stop_words", ["spanish", "auto"])
def test_stop_words_of_another_language(stop_words):
    texts = ["el molino de viento y la lanza que es para un caballero"] * 5
    assert set(mio.from_documents(texts, stop_words=stop_words).var.index) == {"molino", "viento", "lanza", "caballero"}


def test_phrases_that_share_a_word_are_no_pair():
    words = np.random.default_rng(0).choice([f"w{k}" for k in range(30)], (400, 8))
    network = mio.network(mio.from_documents([" ".join(row) for row in words], ngram_range=(1, 2)), top_k=3)
    assert len(network.edges)
    assert all(set(a.split()).isdisjoint(b.split()) for a, b in pairs(network))


def test_identical_features_do_not_become_the_depth_of_a_small_table():
    rng = np.random.default_rng(0)
    X = np.c_[np.tile(np.arange(60)[:, None] % 2, 8), rng.random((60, 12)) < 0.4]
    assert len(mio.network(X, condition_on="depth", fdr=0.05).edges) == 8 * 7 / 2
