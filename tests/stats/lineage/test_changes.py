import numpy as np
import pytest

import mi_omics as mio
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import from_bits
from mi_omics._stats.lineage.changes import find_changes
from mi_omics._stats.lineage.joining import infer_tree
from mi_omics._stats.lineage.newick import parse_newick
from mi_omics._stats.lineage.tree import match_tips
from tests.simulators import pangenome


def random_tree(rng, n, widest):
    parts = [f"g{k}" for k in range(n)]
    while len(parts) > 1:
        width = min(rng.integers(2, widest + 1), len(parts))
        parts.append(f"({','.join(parts.pop(rng.integers(len(parts))) for _ in range(width))})")
    return match_tips(parse_newick(parts[0]), [f"g{k}" for k in range(n)])


def fewest_changes(tree, codes):
    """Sankoff's recurrence."""
    cost = np.zeros((len(tree.parents) + 1, 2, len(codes)))
    cost[: len(tree.tips)] = np.where(np.stack([codes.T == 1, codes.T == 0], axis=1), np.inf, 0)
    for node, parent in enumerate(tree.parents):
        cost[parent] += np.minimum(cost[node], cost[node, ::-1] + 1)
    return cost[-1].min(axis=0)


def changes_of(text, **features):
    codes = np.array([[-1 if c == "?" else int(c) for c in row] for row in features.values()], np.int8)
    tree = parse_newick(text)
    return find_changes(Bits.from_codes(codes), match_tips(tree, sorted(tree.tips)))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(("n", "m", "widest"), [(3, 40, 2), (64, 64, 2), (130, 1100, 2), (90, 70, 5), (300, 65, 200)])
def test_the_changes_are_as_few_as_possible(n, m, widest, gaps):
    rng = np.random.default_rng([n, m])
    tree = random_tree(rng, n, widest)
    codes = np.where(rng.random((m, n)) < gaps, -1, rng.random((m, n)) < rng.random((m, 1))).astype(np.int8)
    changes = find_changes(Bits.from_codes(codes), tree)
    changed = changes.bits.to_codes() == 1
    assert changed.sum(axis=1).tolist() == fewest_changes(tree, codes).tolist()
    assert changed.any(axis=0).all()
    levels = np.floor(np.log(changed.sum(axis=0)) / np.log(1.5))
    assert changes.strata.tolist() == np.unique(levels, return_inverse=True)[1].tolist()


def test_directions():
    changes = changes_of(
        "(((A,B),(C,D)),((E,F),(G,H)),(I,J));",
        x="1100100000",
        same="1100100000",
        opposite="0011011111",
        partly="1100000010",
        apart="0010000000",
        unseen="1100?00000",
        constant="1111111111",
    )
    found = changes.directions(np.zeros(6, int), np.arange(1, 7))
    assert found["concordant"].tolist() == [2, 0, 1, 0, 1, 0]
    assert found["discordant"].tolist() == [0, 2, 0, 0, 0, 0]
    assert found["phi"].tolist() == [1, -1, 0.5, 0, 1, 0]
    assert np.bitwise_count(changes.gains).sum(axis=1).tolist() == [2, 2, 0, 2, 1, 1, 0]


def test_a_branch_is_missing_where_nothing_below_it_was_seen():
    changes = changes_of("((A,B),(C,D),(E,F));", on_a="100000", on_ab="110000", one="?00000", both="??0000")
    assert changes.bits.to_codes().tolist() == [[1, 0], [0, 1], [-1, 0], [-1, -1]]


def test_the_two_branches_at_a_root_are_one():
    changes = changes_of("((A,B),(C,D));", left="1100", right="0011")
    assert changes.bits.to_codes().tolist() == [[1], [1]]
    assert changes.directions([0], [1])["phi"].tolist() == [-1]


def test_what_has_no_gains_and_losses_is_refused():
    with pytest.raises(ValueError, match="two states, but these have 3"):
        find_changes(Bits.from_codes(np.array([[0, 1, 2]], np.int8), 3), parse_newick("(A,B,C);"))
    with pytest.raises(ValueError, match="nothing changes along the tree"):
        changes_of("(A,B,C);", x="11?", y="000")


@pytest.mark.parametrize("kind", ["true", "inferred", "gaps"])
def test_shared_changes_find_the_planted_pairs_and_not_the_lineages(kind):
    X, text, planted = pangenome(50, n=400, m=500)
    codes, names = X.T.astype(np.int8), [f"g{k}" for k in range(len(X))]
    if kind == "gaps":  # the same genomes lack half of the genes
        codes[250:, ::3] = -1
    bits = Bits.from_codes(codes)
    changes = find_changes(
        bits, infer_tree(bits, names) if kind == "inferred" else match_tips(parse_newick(text), names)
    )
    edges = mio.network(from_bits(changes.bits), condition_on=changes.strata, sign="positive", fdr=0.05).edges
    source, target = edges["source"].astype(int), edges["target"].astype(int)
    kinds = np.array([planted.get(pair, "false") for pair in zip(source, target, strict=True)])
    phi = changes.directions(source, target)["phi"]
    assert (kinds == "false").sum() <= 3
    assert (phi[kinds == "joint"] > 0).sum() == (kinds == "joint").sum() >= 10
    assert (phi[kinds == "avoid"] < 0).sum() == (kinds == "avoid").sum() >= 7
