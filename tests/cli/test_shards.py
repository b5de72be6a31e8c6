import zipfile

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio
from mi_omics._distributed import blocks
from mi_omics._io.sources import Source
from mi_omics._results import archive
from mi_omics._results.archive import Archive, write_archive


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
    sizes = [len(Archive(Source(path, "")).array("score", np.float32)) for path in paths]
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


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """Variants that are common and rare, so bits and lists, with missing values in only a few."""
    rng = np.random.default_rng(0)
    X = (rng.random((4200, 150)).repeat(4, axis=1) < rng.beta(0.3, 2, 600)).astype(np.float32)
    X[::9, 10:14] = np.nan
    var = pd.DataFrame({"chrom": "1", "pos": 100 * np.arange(600), "alt": "A"})
    path = tmp_path_factory.mktemp("packed") / "a.mipack"
    write_archive(path, mio.BinaryMatrix(X, var=var, obs=pd.DataFrame({"site": rng.choice(["a", "b"], 4200)})))
    return path


@pytest.fixture
def reads(monkeypatch):
    """The features of each reading, with blocks of about a hundred."""
    seen, read, start = [], archive._read_features, blocks.Fetching.__init__

    def with_small_blocks(store, fetch):
        start(store, fetch)
        store.block_bytes = 40_000

    monkeypatch.setattr(blocks.Fetching, "__init__", with_small_blocks)
    monkeypatch.setattr(archive, "_read_features", lambda *given: seen.append(given[-1]) or read(*given))
    return seen


@pytest.mark.parametrize(
    "options", ["--top-k 3", "--condition-on depth --fdr 0.05", "--condition-on site --query 11 --min-count 3"]
)
def test_shards_and_their_merge_need_never_hold_the_whole(cli, shards, packed, reads, monkeypatch, options):
    expected = cli("packed", packed, *options.split()).stdout
    reads.clear()
    paths = shards(3, "packed", packed, *options.split())
    monkeypatch.setattr(archive, "_HELD_SHARE", 0)
    assert cli("merge", *paths).stdout == expected != ""
    assert cli("packed", packed, *options.split()).stdout == expected
    assert max(map(len, reads)) < 400


def test_a_shard_reads_only_what_it_needs(cli, packed, reads, tmp_path):
    assert cli("packed", packed, "--max-distance", 500, "--shard", "1/10", "-o", tmp_path / "1.shard").exit_code == 0
    assert 0 < len(np.unique(np.concatenate(reads))) < 300


@pytest.mark.parametrize("options", ["--clr", "--collapse", "--condition-on ancestry"])
def test_options_that_need_the_whole_fetch_it(cli, shards, packed, options):
    paths = shards(2, "packed", packed, *options.split())
    assert cli("merge", *paths).stdout == cli("packed", packed, *options.split()).stdout != ""


def test_shards_of_a_packed_file_and_of_its_input_merge(cli, shards, example_data, tmp_path):
    table = example_data / "pangenome.Rtab"
    cli("pack", table, "-o", tmp_path / "a.mipack")
    mixed = shards(2, "table", table)[0], shards(2, "packed", tmp_path / "a.mipack", prefix="p")[1]
    assert cli("merge", *mixed).stdout == cli("table", table).stdout != ""


@pytest.mark.parametrize("member", [b"plane0.bits", b"plane0.lists"])
@pytest.mark.parametrize("shard", [[], ["--shard", "1/1"]])
def test_damage_is_noticed_also_when_reading_by_seeks(cli, packed, reads, tmp_path, member, shard):
    content = bytearray(packed.read_bytes())
    start = content.index(member) + 1000
    content[start : start + 512] = bytes(512)
    (tmp_path / "a.mipack").write_bytes(content)
    result = cli("packed", tmp_path / "a.mipack", *shard, "-o", tmp_path / ("1.shard" if shard else "e.tsv"))
    assert result.exit_code == 1
    assert "damaged" in result.stderr


@pytest.mark.parametrize("has_block_checksums", [True, False])
def test_one_flipped_bit_that_keeps_every_count_is_noticed_by_a_shard(cli, packed, tmp_path, has_block_checksums):
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(tmp_path / "a.mipack", "w") as new:
        lists = old.read("plane0.lists")
        for name in old.namelist():
            if has_block_checksums or ".crc" not in name:
                new.writestr(name, old.read(name))
    shard = ["packed", tmp_path / "a.mipack", "--shard", "1/2", "-o", tmp_path / "1.shard"]
    assert cli(*shard).exit_code == 0
    content = bytearray((tmp_path / "a.mipack").read_bytes())
    content[content.index(lists)] ^= 1
    (tmp_path / "a.mipack").write_bytes(content)
    assert "damaged" in cli(*shard).stderr


@pytest.mark.parametrize(
    ("command", "member", "at", "new"),
    [("merge", "target.npy", -4, (2 * 10**9).to_bytes(4, "little")), ("packed", "plane0.bits", 625, b"\xfe")],
)
def test_edited_values_never_reach_a_kernel(cli, shards, tmp_path, command, member, at, new):
    write_archive(path := tmp_path / "a.mipack", mio.BinaryMatrix(np.random.default_rng(0).random((5001, 6)) < 0.3))
    path = shards(1, "packed", path, "--all")[0] if command == "merge" else path
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "edited", "w") as out:
        for name in old.namelist():
            content = old.read(name)
            if ".crc" not in name:
                out.writestr(name, content[:at] + new + content[at:][len(new) :] if name == member else content)
    result = cli(command, tmp_path / "edited")
    assert (result.exit_code, "damaged" in result.stderr) == (1, True)
