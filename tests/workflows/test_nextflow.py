"""The pipeline under the real engine. `.ci/nextflow/install` provides it where Nextflow is not installed."""

import csv
import gzip
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import mi_omics as mio
from mi_omics._cli.main import pack

WORKFLOWS = Path(__file__).parents[2] / "workflows"
needs_nextflow = pytest.mark.skipif(not shutil.which("nextflow"), reason="needs nextflow")


@pytest.fixture
def nextflow(tmp_path, example_data):
    """Runs a copy of the pipeline, with spaces in every path."""
    root = tmp_path / "my project"
    for folder in (WORKFLOWS, example_data):
        shutil.copytree(folder, root / folder.name)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*options, command="nextflow run workflows/main.nf -profile test"):
        (root / "trace.tsv").unlink(missing_ok=True)
        command = [*command.split(), "-with-trace", "trace.tsv", *options]
        return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, timeout=900)

    run.root = root
    return run


def statuses(nextflow):
    return pd.read_csv(nextflow.root / "trace.tsv", sep="\t")["status"].tolist()


@needs_nextflow
def test_the_test_profile_matches_the_command_line_and_resumes(nextflow, cli):
    finished = nextflow()
    assert finished.returncode == 0, finished.stdout
    assert statuses(nextflow) == ["COMPLETED"] * 16
    sheet, results = WORKFLOWS / "assets/test_samples.csv", nextflow.root / "results"
    for row in csv.DictReader(sheet.read_text().splitlines()):
        files = [f"--{name}={sheet.parent / row[name]}" for name in ("metadata", "tree") if row[name]]
        files += [f"--preset={row['preset']}"] * bool(row["preset"])
        direct = cli(row["kind"], sheet.parent / row["path"], *files, *row["pack_args"].split(), *row["args"].split())
        assert gzip.decompress((results / f"{row['id']}.edges.tsv.gz").read_bytes()) == direct.stdout_bytes != b""
        assert (results / f"{row['id']}.png").read_bytes().startswith(b"\x89PNG")
        assert b"<html" in (results / f"{row['id']}.report.html").read_bytes()[:200]
    assert (results / "versions.yml").read_text().count(f"mi-omics: {mio.__version__}\n") == 3
    for script in nextflow.root.glob("work/*/*/.command.sh"):
        assert "--threads 1" in script.read_text()
        assert "--max-memory 1448MiB" in script.read_text()
    assert nextflow("-resume").returncode == 0
    assert statuses(nextflow) == ["CACHED"] * 16


@needs_nextflow
def test_stubs(nextflow):
    finished = nextflow("-stub")
    assert finished.returncode == 0, finished.stdout
    assert gzip.decompress((nextflow.root / "results/cells.edges.tsv.gz").read_bytes()) == b"\n"


@needs_nextflow
def test_the_documented_command_stages_every_file_of_a_spreadsheets_sheet(nextflow, cli, example_data, monkeypatch):
    monkeypatch.chdir(nextflow.root)
    shutil.copy(example_data / "cohort.vcf.gz", "Ann's calls.vcf.gz")
    cohort = mio.read_vcf(example_data / "cohort.vcf.gz")
    for folder in ("Ann's sheets", "kept"):
        Path(folder).mkdir()
    shutil.copy(example_data / "cohort_samples.tsv", "Ann's sheets/our samples.tsv")
    Path("kept/our samples.tsv").write_text("\n".join(cohort.obs.index[::2]))
    sites = cohort.var.drop_duplicates(["chrom", "pos"])[::5]
    Path("genes.bed").write_text("".join(f"{v.chrom}\t{v.pos - 1}\t{v.pos}\tg{v.pos}\n" for v in sites.itertuples()))
    rows = "ID;Kind;Path;Metadata;Samples;Group by;Tree;Args\r\n;;;;\r\n"
    rows += "my cohort;VCF;Ann's calls.vcf.gz;Ann's sheets/our samples.tsv;kept/our samples.tsv;genes.bed;;"
    rows += "--condition-on population\r\ngenes;table;example_data/gene_presence_absence.csv;;;;infer;\r\n"
    Path("samples.csv").write_text(rows, "utf-8-sig")
    Path("nextflow.config").write_text("process { withLabel: process_medium { cpus = 9999; memory = 99.TB } }")
    documented = re.search(r"^nextflow run .*--input.*", (WORKFLOWS.parent / "docs/nextflow.md").read_text(), re.M)[0]
    finished = nextflow(command=documented)
    assert finished.returncode == 0, finished.stdout
    files = [
        "--metadata",
        "Ann's sheets/our samples.tsv",
        "--samples",
        "kept/our samples.tsv",
        "--group-by",
        "genes.bed",
    ]
    for name, direct in {
        "my cohort": cli("vcf", "Ann's calls.vcf.gz", *files, "--condition-on", "population"),
        "genes": cli("table", "example_data/gene_presence_absence.csv", "--tree", "infer"),
    }.items():
        assert gzip.decompress(Path(f"results/{name}.edges.tsv.gz").read_bytes()) == direct.stdout_bytes != b""


@needs_nextflow
@pytest.mark.parametrize(
    ("row", "message"),
    [("a,bam,x,", "a kind from [vcf"), ("a,vcf,keep.txt,--pass-only --samples keep.txt", "in a column 'samples'")],
)
def test_a_bad_sheet_is_refused(nextflow, row, message):
    (nextflow.root / "keep.txt").touch()
    (nextflow.root / "the sheet.csv").write_text(f"id,kind,path,pack_args\n{row}\n")
    refused = nextflow("--input", "the sheet.csv")
    assert refused.returncode == 1
    assert message in refused.stdout


@needs_nextflow
def test_the_modules_take_the_tuples_of_the_first_release(nextflow, cli, example_data):
    (nextflow.root / "own.nf").write_text("""
include { MIOMICS_PACK  } from './workflows/modules/miomics/pack/main'
include { MIOMICS_SHARD } from './workflows/modules/miomics/shard/main'
workflow {
    def sheet = file('example_data/cohort_samples.tsv')
    MIOMICS_PACK(channel.of([[id: 'a'], 'vcf', file('example_data/cohort.vcf.gz'), sheet]))
    MIOMICS_SHARD(MIOMICS_PACK.out.packed.map { meta, packed -> [meta, packed, 1, 1] })
}""")
    (nextflow.root / "nextflow.config").write_text(
        "process { withName: MIOMICS_SHARD { ext.args = '--condition-on population' } }"
    )
    finished = nextflow(command="nextflow run own.nf")
    assert finished.returncode == 0, finished.stdout
    sheet = ["--metadata", example_data / "cohort_samples.tsv", "--condition-on", "population"]
    merged = cli("merge", *nextflow.root.glob("work/*/*/a.1.shard"))
    assert merged.stdout == cli("vcf", example_data / "cohort.vcf.gz", *sheet).stdout != ""


def test_the_schemas_describe_the_parameters_and_the_sheet():
    parameters = json.loads((WORKFLOWS / "nextflow_schema.json").read_text())
    described = {name: about for group in parameters["$defs"].values() for name, about in group["properties"].items()}
    block = re.search(r"^params \{(.*?)\}", (WORKFLOWS / "nextflow.config").read_text(), re.M | re.S)[1]
    defaults = {name: value.strip("'") or "null" for name, value in re.findall(r"(\w+) *= (.*)", block)}
    assert {name: str(about.get("default", "null")) for name, about in described.items()} == defaults
    jsonschema.validate({"input": "samples.csv", "shards": 2}, parameters)

    sheet = json.loads((WORKFLOWS / described["input"]["schema"]).read_text())
    rows = list(csv.DictReader((WORKFLOWS / "assets/test_samples.csv").read_text().splitlines()))
    rows = [{name: cell for name, cell in row.items() if cell} for row in rows]  # an empty cell is no value
    jsonschema.validate(rows, sheet)
    with pytest.raises(jsonschema.ValidationError, match="bam"):
        jsonschema.validate([rows[0] | {"kind": "bam"}], sheet)
    assert set(sheet["items"]["properties"]["kind"]["enum"]) == set(pack.commands)
    manual = (WORKFLOWS.parent / "docs/nextflow.md").read_text()
    assert [name for name in sheet["items"]["properties"] if f"`{name}`" not in manual] == []


@pytest.mark.skipif(not shutil.which("nextflow-strict-check"), reason="needs the strict parser")
def test_strict_syntax():
    files = [*WORKFLOWS.rglob("*.nf"), WORKFLOWS / "nextflow.config"]
    checked = subprocess.run(["nextflow-strict-check", *files], capture_output=True, text=True)
    assert checked.stdout.count(": ok\n") == 5, checked.stdout + checked.stderr


def test_the_workflow_pins_this_version():
    for file in [
        *WORKFLOWS.rglob("environment.yml"),
        *WORKFLOWS.glob("modules/*/*/main.nf"),
        WORKFLOWS / "nextflow.config",
        WORKFLOWS / "nextflow_schema.json",
    ]:
        assert mio.__version__ in file.read_text()
