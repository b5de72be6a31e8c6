"""Ranking features by a trait."""

import io

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import false_discovery_control, fisher_exact
from sklearn.feature_selection import mutual_info_classif

import mi_omics as mio
from tests.oracles import pair_log_pvalue, pair_mi, random_matrix
from tests.simulators import pangenome


def by_feature(table):
    return table.set_index(table["feature"].astype(int)).sort_index()


@pytest.mark.parametrize("n_classes", [2, 3, 30])
def test_mi_is_scikit_learns(n_classes):
    rng = np.random.default_rng(n_classes)
    X = random_matrix(rng, 300, 40)
    y = np.where(X[:, 3] * rng.random(300) > 0.5, 0, rng.integers(n_classes, size=300))
    table = mio.rank_features(X, y)
    assert table.columns[0] == "feature"
    assert table["mi"].is_monotonic_decreasing
    assert_allclose(by_feature(table)["mi"], mutual_info_classif(X, y, discrete_features=True) / np.log(2), atol=1e-12)


def test_a_binary_trait_gives_fishers_test_and_leaves_out_the_unlabelled():
    rng = np.random.default_rng(0)
    X = random_matrix(rng, 200, 30)
    y = np.where(rng.random(200) < 0.3, X[:, 5], rng.random(200) < 0.5)
    y[:7] = np.nan
    table = mio.rank_features(X, y)
    assert table.attrs["params"]["n_samples_left_out"] == 7
    X, y, table = X[7:], y[7:], by_feature(table)[X[7:].std(axis=0) > 0]
    tests = [fisher_exact(pd.crosstab(X[:, j], y)) for j in table.index]
    assert_allclose(table[["odds_ratio", "pvalue"]], [tuple(test) for test in tests])
    assert_allclose(table["qvalue"], false_discovery_control(table["pvalue"]))
    assert ((table["direction"] == "positive") == (table["odds_ratio"] > 1)).all()
    assert set(table["class"]) == {"1"}


@pytest.mark.parametrize("n_states", [2, 3])
def test_strata_missing_values_and_states(n_states):
    rng = np.random.default_rng(n_states)
    X, y = random_matrix(rng, 150, 12, n_states=n_states, missing=0.2), rng.integers(3, size=150)
    X, strata = X[:, np.nanstd(X, axis=0) > 0], rng.integers(3, size=150)
    options = {"condition_on": strata, "categorical": True}
    whole, each = by_feature(mio.rank_features(X, y, **options)), mio.rank_features(X, y, each_class=True, **options)
    assert_allclose(whole["mi"], [pair_mi(x, y, strata) for x in X.T], atol=1e-12)
    for label in range(3):
        own = by_feature(each[each["class"] == str(label)])
        assert_allclose(own["mi"], [pair_mi(x, y == label, strata) for x in X.T], atol=1e-12)
        logs = [pair_log_pvalue(x, 1.0 * (y == label), strata, ordered=False) for x in X.T]
        assert_allclose(own["pvalue"], np.exp(logs), rtol=1e-8)
    assert_allclose(whole["pvalue"], (3 * by_feature(each).groupby(level=0)["pvalue"].min()).clip(upper=1))


def test_a_measurement_is_binned():
    age = np.random.default_rng(0).permutation(200) / 2
    matrix = mio.BinaryMatrix(np.column_stack([age >= 75, age < 25, age % 1 > 0]), obs=pd.DataFrame({"age": age}))
    table = by_feature(mio.rank_features(matrix, "age"))
    assert table[["class", "direction"]][:2].to_numpy().tolist() == [
        ["75 or more", "positive"],
        ["25 or more", "negative"],
    ]
    assert_allclose(table["mi"], [pair_mi(x, age // 25) for x in (age >= 75, age < 25, age % 1 > 0)], atol=1e-12)
    assert len(mio.rank_features(matrix, "age", trait_bins=2).attrs["params"]["classes"]) == 2


def test_a_trait_that_merely_follows_a_tree_has_no_hit_and_one_that_a_gene_causes_has():
    X, newick, _ = pangenome(500, n=600, m=500, per_kind=0, events=30)
    names, rng = pd.DataFrame(index=[f"g{k}" for k in range(600)]), np.random.default_rng(0)
    first, second = np.flatnonzero(np.abs(X.mean(axis=0) - 0.5) < 0.2)[:2]
    genes = mio.BinaryMatrix(np.delete(X, first, axis=1), obs=names)
    assert (mio.rank_features(genes, X[:, first])["qvalue"] <= 0.05).sum() > 50
    for tree in (newick, "infer"):
        null = mio.rank_features(genes, X[:, first], tree=tree)
        assert (null["qvalue"] > 0.05).all()
        assert (null.query("n11 <= expected")["mi"] == 0).all()
        assert null.attrs["params"]["tree"] == ("inferred" if tree == "infer" else "given")
        best = mio.rank_features(genes, ~X[:, second] ^ (rng.random(600) < 0.01), tree=tree, collapse=True).iloc[0]
        assert (best["feature"], best["direction"]) == (str(second - 1), "negative")
        assert best["qvalue"] < 0.05 > best["odds_ratio"]


def test_na_in_a_column_is_no_value_unless_it_is_said_to_be_a_label():
    matrix = mio.BinaryMatrix(np.eye(12), obs=pd.DataFrame({"site": ["EU", "NA", "AS"] * 4}))
    assert mio.rank_features(matrix, "site").attrs["params"]["classes"] == ["AS", "EU"]
    assert mio.rank_features(matrix, "site:labels").attrs["params"]["classes"] == ["AS", "EU", "NA"]


@pytest.mark.parametrize(
    ("trait", "message"),
    [(["a"] * 20, "does not vary"), (list("abcdefghijklmnopqrst"), "names samples"), ([0, 1], "each of the 20")],
)
def test_useless_traits_are_refused(trait, message):
    with pytest.raises(ValueError, match=message):
        mio.rank_features(np.eye(20), trait)


def test_markers_of_an_anndata_survive_writing(adata, tmp_path):
    adata.obs["kind"] = pd.Categorical(np.where(adata.X[:, [4]].toarray().ravel() > 0, "x", ["y", "z"] * 65))
    mio.tl.rank_features(adata, "kind", each_class=True, condition_on="batch", mask_var=np.arange(24) > 1)
    adata.write_h5ad(tmp_path / "a.h5ad")
    table = mio.get.ranking(anndata.read_h5ad(tmp_path / "a.h5ad"))
    assert table.iloc[0][["feature", "class", "direction"]].tolist() == ["g4", "x", "positive"]
    assert len(table) == 3 * 22
    assert mio.pl.rank_features(adata, show=False).get_yticklabels()[0].get_text() == "g4"


def test_the_command(cli, example_data, tmp_path):
    command = ["text", example_data / "notes.csv", "--trait", "Topic"]
    result = cli(*command, "--each-class", "--fdr", 0.01, "--sign", "positive", "--plot", tmp_path / "p.png")
    expected = mio.rank_features(mio.read_text(example_data / "notes.csv"), "topic", each_class=True)
    expected = expected.query("qvalue <= 0.01 and direction == 'positive'").reset_index(drop=True)
    assert_frame_equal(pd.read_csv(io.StringIO(result.stdout), sep="\t"), expected, check_dtype=False)
    assert "The trait 'topic' has 3 classes" in result.stderr
    assert "--top-k cannot apply" in cli(*command, "--top-k", 3).stderr


def test_by_evidence_the_rows_are_the_same_in_another_order():
    rng = np.random.default_rng(0)
    X, trait, strata = rng.random((600, 40)) < np.geomspace(0.02, 0.5, 40), rng.random(600) < 0.5, np.arange(600) // 6
    by_mi, by_pvalue = (mio.rank_features(X, trait, condition_on=strata, rank_by=by) for by in ("mi", "pvalue"))
    assert by_pvalue["pvalue"].is_monotonic_increasing
    assert not by_mi["pvalue"].is_monotonic_increasing
    assert by_pvalue.set_index("feature").sort_index().equals(by_mi.set_index("feature").sort_index())
    with pytest.raises(ValueError, match="`rank_by` must be one of 'mi', 'pvalue'"):
        mio.rank_features(X, trait, rank_by="p")
