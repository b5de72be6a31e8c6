import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import mi_omics as mio
from tests.oracles import definition_mi, random_matrix


def naive_greedy(X, y, k, weight):
    full = definition_mi(np.column_stack([X, y]))
    left, taken = [j for j in range(X.shape[1]) if np.nanstd(X[:, j]) > 0], []
    for _ in range(k):
        merits = np.array([full[j, -1] - weight * (full[j, taken].mean() if taken else 0) for j in left])
        taken.append(left.pop(np.argmax(merits >= merits.max() - 1e-12)))
    return taken, full


@pytest.mark.parametrize("criterion", ["mrmr", "mi"])
@pytest.mark.parametrize("seed", range(6))
def test_against_the_naive_greedy_choice(criterion, seed):
    rng = np.random.default_rng(seed)
    X = random_matrix(rng, 200, 400, missing=0.1 * (seed % 2))
    y = np.nan_to_num(X[:, :40]).sum(axis=1).astype(int) % (2 + seed % 3)
    counts = X * rng.integers(1, 5, X.shape)
    selector = mio.MutualInfoSelector(25, criterion=criterion).fit(sp.csr_array(counts) if seed > 2 else counts, y)
    taken, full = naive_greedy(X, y, 25, criterion == "mrmr")
    assert selector.selected_.tolist() == taken
    assert_allclose(selector.scores_, full[:-1, -1], atol=1e-12)
    assert_allclose(selector.redundancy_[1:], [full[taken[k], taken[:k]].mean() for k in range(1, 25)], atol=1e-12)


def test_in_a_pipeline_after_a_vectorizer(example_data):
    notes = pd.read_csv(example_data / "notes.csv")
    pipeline = make_pipeline(CountVectorizer(), mio.MutualInfoSelector(k=20), MultinomialNB())
    assert (
        pipeline.fit(notes["text"][:600], notes["topic"][:600]).score(notes["text"][600:], notes["topic"][600:]) > 0.8
    )
    assert len(words := pipeline[:-1].get_feature_names_out()) == 20
    ax = mio.pl.selection(pipeline[1], pipeline[0].get_feature_names_out(), show=False)
    assert sorted(label.get_text() for label in ax.get_yticklabels()) == sorted(words)


@parametrize_with_checks([mio.MutualInfoSelector(2), mio.MutualInfoSelector(criterion="mi")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
