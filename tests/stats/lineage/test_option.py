import numpy as np
import pytest

from mi_omics._matrix.bits import Bits
from mi_omics._stats.lineage.newick import to_newick
from mi_omics._stats.lineage.option import load_tree, tree_of_samples
from tests.simulators import pangenome

NAMES = [f"g{k}" for k in range(80)]


@pytest.fixture(scope="module")
def genomes():
    X, text, _ = pangenome(0, n=100, m=200, dropout=0.05)
    return Bits.from_codes(X[:80].T.astype(np.int8)), text


def test_a_file_its_text_and_its_tree_are_the_same(genomes, tmp_path):
    bits, text = genomes
    (path := tmp_path / "tree.nwk").write_text(text)
    found = [tree_of_samples(tree, bits, NAMES) for tree in (path, str(path), text, load_tree(path))]
    assert {(to_newick(tree), pruned) for tree, pruned in found} == {(to_newick(found[0][0]), 20)}


def test_infer(genomes):
    tree, pruned = tree_of_samples("infer", genomes[0], NAMES)
    assert (list(tree.tips), pruned) == (NAMES, 0)


def test_a_tree_with_the_wrong_names_brings_a_warning(genomes):
    bits, text = genomes
    with pytest.warns(UserWarning, match="hardly fits the data"):
        tree_of_samples(text, bits, NAMES[::-1])
