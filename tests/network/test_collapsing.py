import numpy as np
import pandas as pd
import pytest

import mi_omics as mio
from mi_omics._matrix import genome
from mi_omics._matrix.bits import Bits
from mi_omics._matrix.matrix import bits_of, from_bits
from mi_omics._pipeline.collapsing import collapse
from mi_omics._stats.rules import Apart
from mi_omics._utils.names import position_of


@pytest.mark.parametrize(("n", "n_states", "lowest"), [(3, 2, 0), (4, 3, -1), (700, 2, -1), (700, 3, 0)])
def test_nodes_are_the_distinct_patterns(n, n_states, lowest):
    rng = np.random.default_rng(n)
    codes = rng.integers(lowest, n_states, (10, n), np.int8)[rng.integers(10, size=300)]
    codes[::3, -1] = rng.integers(lowest, n_states, 100)  # some differ in the last sample alone
    collapsed = collapse(from_bits(Bits.from_codes(codes, n_states)))
    nodes = pd.factorize(pd.Series([row.tobytes().hex() for row in codes]))[0]
    assert collapsed.nodes.tolist() == nodes.tolist()
    assert (bits_of(collapsed.matrix).to_codes()[nodes] == codes).all()
    assert collapsed.matrix.var["n_members"].tolist() == np.bincount(nodes).tolist()


def test_a_node_has_the_name_and_annotations_of_its_first_member():
    var = pd.DataFrame({"note": list("vwxyz"), "members": range(5)}, index=["b", "a", "b", "rs1;rs2", "c"])
    matrix = mio.BinaryMatrix([[1, 0, 0, 1, 1], [0, 1, 1, 0, np.nan]], var=var)
    found = collapse(matrix).matrix.var
    assert found.index.tolist() == ["b", "a", "c"]
    assert found.to_dict("list") == {
        "note": ["v", "w", "z"],
        "members-1": [0, 1, 4],
        "members": ["b;rs1;rs2", "a;b-1", "c"],
        "n_members": [2, 2, 1],
    }
    assert matrix.var.equals(var)
    assert [position_of(name, found) for name in ("b", "b-1", "rs2", "c")] == [0, 1, 0, 2]


def test_distances_are_between_the_nearest_members():
    rng = np.random.default_rng(0)
    var = pd.DataFrame({"chrom": rng.integers(4, size=60), "pos": rng.integers(1000, size=60)})
    nodes = rng.permutation(np.r_[np.arange(25), rng.integers(25, size=35)])
    members = var.assign(node=nodes)
    pairs = members.merge(members, on="chrom")
    nearest = (pairs["pos_x"] - pairs["pos_y"]).abs().groupby([pairs["node_x"], pairs["node_y"]]).min()
    source, target = np.triu_indices(25, 1)
    expected = nearest.reindex(list(zip(source, target, strict=True))).to_numpy(float)
    assert np.isnan(expected).any()
    rule = Apart.of(genome.places(var), nodes, 25, 100)
    np.testing.assert_array_equal(genome.distances(rule.gaps(source, target)), expected)
    assert rule.n_refused(np.arange(25)) == (expected < 100).sum() == (~rule.admits(source, target)).sum()
    assert rule.n_refused(np.arange(10)) == (expected[target < 10] < 100).sum()
