import gzip

import numpy as np
import pytest

import mi_omics as mio
from mi_omics._stats.lineage.newick import parse_newick, read_newick, to_newick
from mi_omics._stats.lineage.tree import match_tips, samples_without_tip
from tests.simulators import coalescent, newick
from tests.stats.lineage.trees import clades_of, path_lengths

DIALECTS = {
    "no lengths": "((A,B),(C,D),E);",
    "no semicolon": "((A,B),(C,D),E)",
    "RAxML": "((A:0.1,B:1e-06)100:0.2,(C:0.1,D:0.1)87:0.1,E:0.3):0.0;\n",
    "RAxML branch labels": "((A:0.1,B:0.1):0.2[100],(C:0.1,D:0.1):0.1[87],E:0.3);",
    "IQ-TREE": "((A:0.1,B:0.1)95.2/100:0.2,(C:0.1,D:0.1)0/43:0.1,E:0.3);",
    "FastTree": "((A:0.0,B:-0.0001)0.998:0.2,(C:1.,D:.5):1.00:0.1,E:5E-9);",
    "BEAST": '[&R] ((A[&rate=1,hpd={0.1,0.2}]:0.1,B:[&x="a,b"]0.1)[&p=1]:0.2,(C,D),E);',
    "NHX": "((A:0.1[&&NHX:S=x:B=1],B)[it's (so); really],(C,D),E);",
    "inner names": "((A,B)Node_1,(C,D)'a (clade), too',E)root;",
    "quoted": "(('A','B'),(\"C\",D),'E':1);",
    "spaces": " (\r\n\t( A : 1 , B ) 90 : 2 ,\r\n ( C , D ) ,\n E\n) ;\n\n",
    "one child": "((((A),B)),(C,D),E);",
    "odd lengths": "((A:nan,B:),(C:inf,D),E);",
}


@pytest.mark.parametrize("text", DIALECTS.values(), ids=DIALECTS)
def test_dialects(text):
    tree = match_tips(parse_newick(text), list("ABCDE"))
    assert clades_of(tree) == {frozenset(clade) for clade in ("AB", "CD", "ABCDE")}


def test_names_are_kept_as_typed():
    tree = parse_newick("(E coli K-12:1,'it''s; (a), [b]:',007,1e5,a_b,5'UTR,wrap\nped,Zoë,'back\\');")
    assert tree.tips == ("E coli K-12", "it's; (a), [b]:", "007", "1e5", "a_b", "5'UTR", "wrapped", "Zoë", "back\\")
    assert parse_newick(to_newick(tree)).tips == tree.tips


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must start with"),
        ("sample\tgroup\nA\t1\n", "must start with"),
        ("((A,B),(C,D", "must start with"),
        ("((A,B),(C,D)", "parenthes"),
        ("(A,B)),C);", "Parenthes"),
        ("(A,B),(C,D);", "encloses"),
        ("(A,B,C);\n(A,C,B);\n", "more than one tree"),
        ("(A,B,C)\n(A,C,B)\n", "lacking after 'C'"),
        ("(A,,C);", "lacking after 'A'"),
        ("(A,'B' 'C',D);", "lacking after 'B'"),
        ("(A:1 B:2,C);", "no branch length"),
        ("(A,'B,C);", "has no partner"),
        ("(A[,B,C);", "has no partner"),
        ("#NEXUS\nbegin trees;", "NEXUS"),
    ],
)
def test_what_is_not_one_tree_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_newick(text)


@pytest.mark.parametrize("encode", [lambda text: gzip.compress(text.encode()), lambda text: text.encode("utf-16")])
def test_files_as_people_save_them(encode, tmp_path):
    (tmp_path / "tree").write_bytes(encode("(Zoë,B,C);\r\n"))
    assert read_newick(tmp_path / "tree").tips == ("Zoë", "B", "C")


def test_a_very_deep_tree():
    n = 20_000
    text = "(" * (n - 1) + "t0" + "".join(f",t{k})" for k in range(1, n)) + ";"
    tree = match_tips(parse_newick(text), [f"t{k}" for k in range(n)])
    assert tree.parents[:n].tolist() == [n, *range(n, 2 * n - 1)]
    assert parse_newick(to_newick(tree)).parents.shape == tree.parents.shape


@pytest.mark.parametrize("seed", range(5))
def test_pruning_and_writing_keep_the_paths_between_tips(seed):
    rng = np.random.default_rng(seed)
    tree = parse_newick(newick(*coalescent(30, rng)))
    kept = rng.permutation(30)[:11]
    names = [tree.tips[k] for k in kept]
    pruned = match_tips(tree, names)
    assert pruned.tips == tuple(names)
    assert len(pruned.parents) == 20
    for result in (pruned, match_tips(parse_newick(to_newick(pruned)), names)):
        np.testing.assert_allclose(path_lengths(result), path_lengths(tree)[np.ix_(kept, kept)], rtol=1e-5)


def test_punctuation_that_a_tree_builder_replaced_still_matches_unless_that_is_ambiguous():
    tree = parse_newick("(6259_5_1,E_coli,x_1,y_1,z);")
    samples = ["6259_5#1", "E coli", "x 1", "x#1", "y 1", "y_1", "Z"]
    assert samples_without_tip(tree, samples).tolist() == [False, False, True, True, True, False, True]


@pytest.mark.parametrize(
    ("text", "samples", "message"),
    [
        ("(A,B,C);", "ABCD", r"1 of 4 samples have no tip in the tree: 'D'.*mask_obs"),
        ("(A,B,C);", "XYZ", "No tip of the tree is named as a sample"),
        ("(A,B,C,A);", "ABC", "tips of the tree have the same name: 'A'"),
        ("(A,B,C);", "ABCC", "samples have the same name: 'C'"),
        ("(A,B,C);", "AB", "at least 3 samples"),
    ],
)
def test_tips_that_do_not_fit_the_samples(text, samples, message):
    with pytest.raises(ValueError, match=message):
        match_tips(parse_newick(text), list(samples))


def test_a_real_tree_that_has_only_some_of_the_genomes(data):
    tree = read_newick(data / "presence_absence/pyseer_pneumococcus.nwk")
    genomes = mio.read_table(data / "presence_absence/pyseer_pneumococcus.Rtab.gz").obs.index
    lacking = samples_without_tip(tree, genomes)
    assert (len(tree.tips), len(genomes), (~lacking).sum()) == (696, 1837, 695)
    assert match_tips(tree, genomes[~lacking]).tips == tuple(genomes[~lacking])
