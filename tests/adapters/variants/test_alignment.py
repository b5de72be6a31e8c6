"""Alignments, circular chromosomes, and variants under a deletion."""

import gzip
import textwrap
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio
from mi_omics._adapters.variants.formats import sequences


def random_sequences(seed, n=21, length=150):
    rng = np.random.default_rng(seed)
    letters = np.tile(rng.choice(list("ACGT"), length), (n, 1))
    changed = rng.random(letters.shape) < rng.choice([0, 0.3], length)
    letters[changed] = rng.choice(list("ACGTacgt-NRy"), changed.sum())
    return {f"s{k}": "".join(row) for k, row in enumerate(letters)}


def as_frame(matrix):
    return pd.DataFrame(matrix.to_anndata().X.toarray(), matrix.obs.index, matrix.var.index)


def by_definition(genomes):
    features = {}
    for position, column in enumerate(zip(*(genome.upper() for genome in genomes.values()), strict=True), 1):
        counts = Counter(base for base in column if base in "ACGT")
        ref, *alts = sorted(counts, key=lambda base: (-counts[base], base))
        for alt in alts:
            features[f"1:{position}:{ref}:{alt}"] = [
                float(base == alt) if base in "ACGT" else np.nan for base in column
            ]
    return pd.DataFrame(features, list(genomes), dtype=np.float32)


@pytest.mark.parametrize(("width", "end", "chunk"), [(1000, "\n", 1 << 20), (60, "\r\n", 37), (7, "\r", 64)])
def test_each_base_but_the_commonest_is_a_feature(tmp_path, monkeypatch, width, end, chunk):
    monkeypatch.setattr(sequences, "_CHUNK", chunk)
    genomes = random_sequences(width)
    lines = [f">{name} a>b\n{textwrap.fill(genome, width, break_on_hyphens=False)}" for name, genome in genomes.items()]
    (tmp_path / "a.gz").write_bytes(gzip.compress("\n".join(lines).replace("\n", end).encode()))
    pd.testing.assert_frame_equal(as_frame(mio.read_alignment(tmp_path / "a.gz")), by_definition(genomes))


def test_phylip_and_a_choice_of_samples(tmp_path):
    genomes = random_sequences(0)
    (tmp_path / "a.phy").write_text("21 150\n" + "".join(f"{name} {genome}\n" for name, genome in genomes.items()))
    some = dict(list(genomes.items())[3:18])
    pd.testing.assert_frame_equal(as_frame(mio.read_alignment(tmp_path / "a.phy", samples=some)), by_definition(some))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (">a\nACGT\n>b\nACG\n", "not aligned"),
        (">a\nMKLE\n>b\nMKLF\n", "proteins"),
        (">a\nACGT\n>a\nACGA\n", "several sequences named 'a'"),
        (">a\nACGT\n>b\nACGN\n", "No site"),
        ("ACGT\n", "no alignment"),
    ],
)
def test_a_bad_alignment_is_refused(tmp_path, content, cause):
    (tmp_path / "a.fa").write_text(content)
    with pytest.raises(ValueError, match=cause):
        mio.read_alignment(tmp_path / "a.fa")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("nearest", "farthest"), [(20, None), (1, 25), (10, 40), (60, 200)])
def test_distances_go_the_shorter_way_round_a_circle(cli, tmp_path, nearest, farthest):
    path = tmp_path / "a.fa"
    path.write_text("".join(f">{name}\n{genome}\n" for name, genome in random_sequences(1).items()))
    matrix = mio.read_alignment(path, circular=True, missing="absent")
    network = mio.network(matrix, top_k=None, min_distance=nearest, max_distance=farthest)
    gaps = {(a, b): min(abs(p - q), 150 - abs(p - q)) for (a, p), (b, q) in combinations(matrix.var["pos"].items(), 2)}
    wanted = {pair: gap for pair, gap in gaps.items() if nearest <= gap <= (farthest or 150)}
    linked = set(mio.network(matrix, top_k=None).edges.set_index(["source", "target"]).index)
    found = network.edges.set_index(["source", "target"])["distance"].to_dict()
    assert found == {pair: gap for pair, gap in wanted.items() if pair in linked}
    assert network.parameters["n_pairs_examined"] == len(wanted)

    cli("pack", path, "--circular", "--missing", "absent", "-o", tmp_path / "a.mipack")
    limits = ["--min-distance", nearest, *["--max-distance", farthest] * bool(farthest)]
    cli("packed", tmp_path / "a.mipack", "--all", *limits, "--shard", "1/1", "-o", tmp_path / "1.shard")
    assert cli("merge", tmp_path / "1.shard").stdout.count("\n") == len(found) + 1


def test_a_variant_under_a_deletion_is_no_pair_with_it():
    var = pd.DataFrame({"chrom": "1", "pos": [100, 102, 105], "ref": ["ACGTA", "G", "C"], "alt": ["A", "T", "G"]})
    matrix = mio.BinaryMatrix(np.repeat([[1, 0, 1], [0, 1, 0]], 15, axis=0), var=var)
    network = mio.network(matrix)
    assert network.edges[["source", "target"]].to_numpy().tolist() == [["0", "2"], ["1", "2"]]
    assert network.parameters["n_pairs_examined"] == 2
    assert len(mio.network(matrix, min_distance=0).edges) == 3
