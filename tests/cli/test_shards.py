import pytest

from mi_omics._io.sources import Source
from mi_omics._results.archive import Archive


@pytest.fixture
def shards(cli, tmp_path):
    def compute(count, *command, prefix=""):
        paths = [tmp_path / f"{prefix}{index}.shard" for index in range(1, count + 1)]
        for index, path in enumerate(paths, 1):
            assert cli(*command, "--shard", f"{index}/{count}", "-o", path).exit_code == 0
        return paths

    return compute


@pytest.mark.parametrize(
    ("command", "count"),
    [
        ("vcf cohort.vcf.gz", 3),
        ("vcf cohort.vcf.gz --encoding dosage --top-k 4 --metadata cohort_samples.tsv --condition-on population", 2),
        ("vcf cohort.vcf.gz --max-distance 9000 --all --fdr 0.01 --sign negative", 4),
        ("expression cells.h5ad --condition-on depth --fdr 0.05 --prune aracne --clr", 3),
        ("text notes.csv --query oil --query hole --top-k 5", 5),
        ("table pangenome.Rtab --min-mi 0.02", 1),
    ],
)
def test_merging_gives_the_unsharded_bytes(cli, shards, example_data, tmp_path, monkeypatch, command, count):
    monkeypatch.chdir(example_data)
    paths = shards(count, *command.split())
    for name, arguments in (("direct", command.split()), ("merged", ["merge", *reversed(paths)])):
        outputs = ["-o", tmp_path / f"{name}.tsv", "--modules", "--nodes", tmp_path / f"{name}.csv"]
        assert cli(*arguments, *outputs).exit_code == 0
    for ending in (".tsv", ".tsv.json", ".csv"):
        assert (tmp_path / f"merged{ending}").read_bytes() == (tmp_path / f"direct{ending}").read_bytes()
    assert len((tmp_path / "merged.tsv").read_text().splitlines()) > 5


@pytest.mark.parametrize("kind", [[], ["vcf"]])
def test_a_packed_file_stands_in_for_its_input(cli, example_data, tmp_path, kind):
    reading = [example_data / "cohort.vcf.gz", "--min-count", 9, "--metadata", example_data / "cohort_samples.tsv"]
    assert cli("pack", *kind, *reading, "-o", tmp_path / "a.mipack").exit_code == 0
    expected = cli("vcf", *reading, "--condition-on", "population").stdout
    for command in ("packed", "vcf"):
        assert cli(command, tmp_path / "a.mipack", "--condition-on", "population").stdout == expected != ""
    assert "--encoding cannot apply" in cli("vcf", tmp_path / "a.mipack", "--encoding", "dosage").stderr


def test_shares_are_balanced(shards, example_data):
    paths = shards(4, "vcf", example_data / "cohort.vcf.gz", "--all")
    sizes = [len(Archive(Source(path, "")).array("score")) for path in paths]
    assert max(sizes) < 1.2 * min(sizes)


def test_a_bad_set_of_shards_is_refused_by_name(cli, shards, example_data, tmp_path):
    table = example_data / "pangenome.Rtab"
    one, two, three = shards(3, "table", table)
    (tmp_path / "other.Rtab").write_text(table.read_text().replace("\t1\t0", "\t0\t1", 1))
    (tmp_path / "cut.shard").write_bytes(three.read_bytes()[:-50])
    for paths, message in [
        ([one, three], "Shards are missing: '2/3'"),
        ([one, two, two, three], "Shard 2/3 is repeated"),
        ([one, two, shards(3, "table", table, "--top-k", 5, prefix="k")[2]], "k3.shard and"),
        ([one, two, tmp_path / "k3.shard"], "they differ in 'top_k'"),
        ([one, two, shards(3, "table", tmp_path / "other.Rtab", prefix="d")[2]], "they differ in 'the data'"),
        ([one, shards(2, "table", table, prefix="n")[1]], "they differ in 'the number of shards'"),
        ([one, two, tmp_path / "cut.shard"], "cut.shard is truncated"),
    ]:
        result = cli("merge", *paths, "-o", tmp_path / "e.tsv")
        assert (result.exit_code, (tmp_path / "e.tsv").exists()) == (1, False)
        assert message in result.stderr
    assert "Use 'mi-omics merge'" in cli("table", one).stderr
