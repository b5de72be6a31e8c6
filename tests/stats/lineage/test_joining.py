import numpy as np
import pytest
from Bio.Phylo.TreeConstruction import DistanceMatrix, DistanceTreeConstructor
from sklearn.metrics.pairwise import nan_euclidean_distances

from mi_omics._matrix.bits import Bits
from mi_omics._stats.lineage.changes import find_changes
from mi_omics._stats.lineage.joining import (
    MAX_INFERRED_SAMPLES,
    SampleDistances,
    infer_tree,
    join_neighbours,
    resolve_polytomies,
)
from mi_omics._stats.lineage.newick import parse_newick, to_newick
from mi_omics._stats.lineage.tree import Tree, match_tips
from mi_omics._utils import resources
from tests.simulators import coalescent, newick, pangenome
from tests.stats.lineage.trees import clades_of, path_lengths, tips_below


def names(n):
    return tuple(f"g{k}" for k in range(n))


def hamming_distances(bits):
    return SampleDistances(bits, bits.n_samples).among(np.arange(bits.n_samples))


def splits(clades):
    everyone = frozenset().union(*clades)
    return {clade if "g0" in clade else everyone - clade for clade in clades}


@pytest.mark.parametrize(("n", "m", "gaps"), [(5, 3, 0), (70, 130, 0), (70, 130, 0.3), (600, 700, 0.1)])
def test_distances_are_over_the_features_seen_in_both(n, m, gaps):
    rng = np.random.default_rng(n)
    codes = np.where(rng.random((m, n)) < gaps, -1, rng.random((m, n)) < 0.3).astype(np.int8)
    expected = nan_euclidean_distances(np.where(codes < 0, np.nan, codes).T, squared=True) / m
    np.testing.assert_allclose(hamming_distances(Bits.from_codes(codes)), expected, atol=1e-6)


def test_samples_that_share_no_feature_are_at_the_mean_distance():
    distances = hamming_distances(Bits.from_codes(np.array([[1, 1, -1], [0, 1, -1]], np.int8)))
    assert distances.tolist() == [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]


@pytest.mark.parametrize("n", [3, 4, 17, 150])
def test_a_tree_is_recovered_from_its_own_paths(n):
    paths = path_lengths(parse_newick(newick(*coalescent(n, np.random.default_rng(n)))))
    tree = Tree(names(n), *join_neighbours(paths.astype(np.float32)))
    np.testing.assert_allclose(path_lengths(tree), paths, atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_same_splits_as_biopython_on_distances_that_fit_no_tree(seed):
    n = 40
    distances = nan_euclidean_distances(np.random.default_rng(seed).lognormal(size=(n, 6))).astype(np.float32)
    distances = np.maximum(distances, distances.T)
    lower = [row[: k + 1] for k, row in enumerate(distances.tolist())]
    theirs = DistanceTreeConstructor().nj(DistanceMatrix(list(names(n)), lower))
    expected = {frozenset(tip.name for tip in clade.get_terminals()) for clade in theirs.get_nonterminals()}
    assert splits(clades_of(Tree(names(n), *join_neighbours(distances)))) == splits(expected)


def test_threads_do_not_change_the_tree_and_a_saved_tree_gives_the_same_changes():
    X = np.tile(pangenome(0, n=200, m=200)[0], (3, 1))  # identical genomes tie everywhere
    bits, trees = Bits.from_codes(X.T.astype(np.int8)), []
    for threads in (1, 3):
        with resources.limited(threads):
            trees.append(infer_tree(bits, names(600)))
    assert to_newick(trees[0]) == to_newick(trees[1])
    saved = match_tips(parse_newick(to_newick(trees[0])), names(600))
    first, second = (sorted(find_changes(bits, tree).bits.to_codes().T.tolist()) for tree in (trees[0], saved))
    assert first == second


@pytest.mark.parametrize("share", [0, 0.2, 0.7, 1])
@pytest.mark.parametrize("seed", range(3))
def test_polytomies_are_resolved_as_the_features_say(seed, share):
    rng, n = np.random.default_rng(seed), 40
    true = match_tips(parse_newick(newick(*coalescent(n, rng))), names(n))
    bits = Bits.from_codes(tips_below(true).astype(np.int8))  # a feature for each branch
    kept = np.r_[np.ones(n, bool), rng.random(n - 2) >= share, True]
    parents = true.parents.copy()
    for node in reversed(range(len(parents))):
        if not kept[parents[node]]:
            parents[node] = parents[parents[node]]
    blurred = Tree(true.tips, (kept.cumsum() - 1)[parents[kept[:-1]]], true.lengths[kept[:-1]])
    resolved = resolve_polytomies(blurred, bits)
    assert clades_of(resolved) >= clades_of(blurred)
    assert find_changes(bits, resolved).bits.state_counts()[1].max() == 1
    np.testing.assert_allclose(path_lengths(resolved), path_lengths(blurred))
    assert resolve_polytomies(resolved, bits) is resolved


def test_limits():
    n = MAX_INFERRED_SAMPLES + 1
    with pytest.raises(ValueError, match="at most 10,000 samples, but there are 10,001"):
        infer_tree(Bits.from_codes(np.zeros((1, n), np.int8)), names(n))
    with resources.limited(max_memory="1MB"), pytest.raises(MemoryError, match="distances between 1,000 samples"):
        infer_tree(Bits.from_codes(np.zeros((1, 1000), np.int8)), names(1000))
