import io
import json
import shutil

import anndata
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mi_omics as mio


def table(text):
    return pd.read_csv(io.StringIO(text), sep="\t", float_precision="round_trip", dtype={"source": str, "target": str})


@pytest.mark.filterwarnings("ignore:The samples fall into related groups")
def test_the_main_job(cli, example_data, tmp_path):
    result = cli("vcf", example_data / "cohort.vcf.gz", "-o", tmp_path / "e.tsv", "--min-count", 5)
    expected = mio.network(mio.read_vcf(example_data / "cohort.vcf.gz", min_count=5)).edges
    assert_frame_equal(table((tmp_path / "e.tsv").read_text()), expected, check_exact=True, check_dtype=False)
    assert (result.exit_code, result.stdout) == (0, "")
    assert [line.split()[0] for line in result.stderr.splitlines() if line[0] != " "] == [
        "Read",
        "Left",
        "Warning:",
        "For",
        "Examined",
        "Significant",
        "Wrote",
    ]
    assert "variants below the minimum count" in result.stderr


def test_standard_input_and_output(cli, example_data):
    path = example_data / "cohort.vcf.gz"
    piped = cli("vcf", "-", "--quiet", input=path.read_bytes())
    assert piped.stdout == cli("vcf", path).stdout
    assert [line.split()[0] for line in piped.stderr.splitlines()] == ["Warning:"]  # of the cohort's two populations


def test_the_bcf_twin_gives_the_same_bytes(cli, data, tmp_path):
    for ending in ("vcf.gz", "bcf"):
        assert cli("vcf", data / f"vcf/1kg_chr20_300samples.{ending}", "-o", tmp_path / f"{ending}.tsv").exit_code == 0
    assert (tmp_path / "vcf.gz.tsv").read_bytes() == (tmp_path / "bcf.tsv").read_bytes()


def test_shared_options_reach_the_core(cli, example_data):
    flags = "--top-k 3 --sign negative --min-distance 1kb --max-distance 0.1Mb --fdr 0.1 --prune aracne --clr"
    options = {"top_k": 3, "sign": "negative", "min_distance": 1000, "max_distance": 100_000, "fdr": 0.1}
    cohort = mio.read_vcf(example_data / "cohort.vcf.gz")
    expected = mio.network(cohort, **options, prune="aracne", clr=True, condition_on=np.arange(300) // 150).edges
    sheet = ["--metadata", example_data / "cohort_samples.tsv", "--condition-on", "Population"]
    result = cli("vcf", example_data / "cohort.vcf.gz", *flags.split(), *sheet)
    assert_frame_equal(table(result.stdout), expected, check_exact=True, check_dtype=False)


def test_unmatched_samples_are_listed_with_the_way_out(cli, example_data, tmp_path):
    rows = (example_data / "cohort_samples.tsv").read_text().replace("sim002\tnorth", "sim002\t").splitlines()
    (tmp_path / "sheet.csv").write_text("Samples\n" + "\r\n".join(rows[:-1]).replace("\t", ";"), "utf-16")
    command = [
        "vcf",
        example_data / "cohort.vcf.gz",
        "--metadata",
        tmp_path / "sheet.csv",
        "--condition-on",
        "population",
    ]
    refused = cli(*command)
    assert refused.exit_code == 1
    assert "2 samples have no value for 'population': 'sim002', 'sim299'" in refused.stderr
    assert "--drop-unlabelled" in refused.stderr
    assert "Read 298 samples" in cli(*command, "--drop-unlabelled").stderr


def test_the_real_panel_file(cli, data, tmp_path):
    sheet = ["--metadata", data / "vcf/1kg_p3_samples.panel", "--condition-on", "super_pop,gender"]
    cli("vcf", data / "vcf/1kg_p3_chr22_16-16.5Mb.vcf.gz", "--min-freq", 0.2, *sheet, "-o", tmp_path / "e.tsv")
    assert json.loads((tmp_path / "e.tsv.json").read_text())["params"]["n_strata"] == 10


@pytest.mark.parametrize("kind", ["network", "heatmap"])
def test_modules_nodes_and_a_plot(cli, example_data, tmp_path, kind):
    outputs = ["--nodes", tmp_path / "n.csv", "--plot", tmp_path / "p.png", "--plot-kind", kind]
    result = cli("text", example_data / "notes.csv", "--condition-on", "depth", "--fdr", 0.01, "--modules", *outputs)
    modules = pd.read_csv(tmp_path / "n.csv", index_col="name")["module"]
    assert modules["olive"] == modules["garlic"] != modules["galaxy"] == modules["hole"]
    assert table(result.stdout).columns[-3:].tolist() == ["source_module", "target_module", "odds_ratio"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["m.tsv", "m.csv.gz", "m.parquet", "m.h5ad"])
def test_the_full_matrix(cli, example_data, tmp_path, name):
    adata = mio.tl.mutual_info(anndata.read_h5ad(example_data / "cells.h5ad"), copy=True)
    assert cli("expression", example_data / "cells.h5ad", "--matrix", "-o", tmp_path / name).exit_code == 0
    if name == "m.h5ad":
        written = pd.DataFrame(anndata.read_h5ad(tmp_path / name).varp["mutual_info"], adata.var_names, adata.var_names)
    elif name == "m.parquet":
        written = pd.read_parquet(tmp_path / name).set_index("name")
    else:
        written = pd.read_csv(tmp_path / name, sep="\t" if "tsv" in name else ",", index_col="name")
    assert list(written.index) == list(written.columns) == list(adata.var_names)
    assert np.array_equal(written.to_numpy(np.float32), adata.varp["mutual_info"])


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_an_h5ad_result_keeps_all_that_the_input_held(cli, example_data, tmp_path, form):
    adata = anndata.read_h5ad(example_data / "cells.h5ad")
    adata.layers["counts"], adata.obsm["X_pca"], adata.raw = adata.X.copy(), np.ones((1200, 2)), adata.copy()
    adata.X, adata.obs.loc["cell3", "cell_type"] = adata.X.toarray() - 1, np.nan
    getattr(adata, f"write_{form}")(tmp_path / f"in.{form}")
    options = ["--layer", "counts", "--condition-on", "cell_type", "--drop-unlabelled", "--modules"]
    assert cli("expression", tmp_path / f"in.{form}", *options, "-o", tmp_path / "out.h5ad").exit_code == 0
    result = anndata.read_h5ad(tmp_path / "out.h5ad")
    assert np.array_equal(result.X, adata.X)
    assert (result.raw.shape, list(result.obsm), result.uns["source"]) == (adata.shape, ["X_pca"], adata.uns["source"])
    mio.tl.network(adata, layer="counts", condition_on="cell_type", mask_obs=adata.obs["cell_type"].notna())
    assert_frame_equal(mio.get.edges(result), mio.get.edges(adata))
    assert result.obs["mi_network_stratum"].equals(adata.obs["mi_network_stratum"])
    assert "Using .raw instead; set --use-raw" in cli("expression", tmp_path / f"in.{form}").stderr


def test_real_expression_files(cli, data, tmp_path):
    folder = data / "singlecell"
    assert cli("expression", folder / "10x_v3.h5").stdout == cli("expression", folder / "10x_v3_mtx").stdout != ""
    assert cli("expression", folder / "10x_v1.h5").stdout == cli("expression", folder / "10x_v1_mtx").stdout != ""
    assert "Choose one with --genome" in cli("expression", folder / "10x_v1_multiple_genomes.h5").stderr
    assert "has no .X" in cli("expression", folder / "old_h5ad/synthetic_anndata0.11.4.h5ad").stderr
    for old in ("pbmc68k_reduced_anndata0.6.h5ad", "synthetic_anndata0.7.0.h5ad"):
        assert cli("expression", folder / "old_h5ad" / old, "-o", tmp_path / "out.h5ad").exit_code == 0
        assert len(mio.get.edges(anndata.read_h5ad(tmp_path / "out.h5ad"))) > 100


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("vcf cells.h5ad", "Use 'mi-omics expression'"),
        ("text cohort.vcf.gz", "Use 'mi-omics vcf'"),
        ("maf pangenome.Rtab", "Use 'mi-omics table'"),
        ("table notes.csv", "looks like input for 'mi-omics text'"),
        ("expression notes.csv", "looks like input for 'mi-omics text'"),
        ("plink notes.csv", "looks like input for 'mi-omics text'"),
        ("vcf nothing.vcf", "nothing.vcf does not exist"),
        ("expression cells.h5ad --layer counts", "There is no layer 'counts'"),
        ("vcf cohort.vcf.gz --condition-on population", "Give a sample sheet with --metadata"),
        ("vcf cohort.vcf.gz --region 7", "No variant lies in --region"),
        ("vcf cohort.vcf.gz --samples sim001,nobody", "lacks: 'nobody'"),
        ("vcf cohort.vcf.gz --top-k 0", "--top-k must be a whole number"),
        ("vcf cohort.vcf.gz --threads 0", "--threads must be"),
        ("vcf cohort.vcf.gz --top-k 3 --all", "--top-k cannot apply"),
        ("vcf cohort.vcf.gz --matrix --fdr 0.1", "--fdr cannot apply"),
        ("vcf cohort.vcf.gz --all --max-memory 5MB", "Keep fewer pairs with a low --top-k"),
        ("vcf cohort.vcf.gz -o e.xlsx", "End it in one of .tsv"),
        ("vcf cohort.vcf.gz -o nowhere/e.tsv", "does not exist. Create it first"),
        ("vcf cohort.vcf.gz --shard 0/3 -o 0.shard", "counting from 1"),
        ("vcf cohort.vcf.gz --shard 1/3", "Name it with -o"),
        ("text notes.csv -o notes.csv", "would be lost"),
        ("table pangenome.Rtab --max-distance 5", "Distances need variants"),
        ("merge notes.csv", "neither a packed file nor a shard"),
    ],
)
def test_errors_name_the_cause_and_write_nothing(cli, example_data, tmp_path, monkeypatch, command, message):
    shutil.copytree(example_data, tmp_path / "here")
    monkeypatch.chdir(tmp_path / "here")
    before = sorted(tmp_path.rglob("*"))
    result = cli(*command.split())
    assert result.exit_code in (1, 2)
    assert message in result.stderr.splitlines()[-1]
    assert (result.stdout, sorted(tmp_path.rglob("*"))) == ("", before)
