import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mi_omics as mio
from tests.oracles import definition_mi, random_matrix

rng = np.random.default_rng(0)
X = random_matrix(rng, 400, 30)
OBS = pd.DataFrame(
    {"batch": rng.choice(["a", "b"], 400), "lane": rng.integers(12, size=400), "age": rng.permutation(400) / 7},
    index=[f"s{k}" for k in range(400)],
)
MATRIX = mio.BinaryMatrix(X, obs=OBS)


@pytest.mark.parametrize(
    ("options", "strata"),
    [
        ({"condition_on": "batch"}, OBS.batch),
        ({"condition_on": "lane"}, OBS.lane),
        ({"condition_on": ["batch", "lane"]}, OBS.batch + OBS.lane.astype(str)),
        ({"condition_on": OBS.batch.tolist()}, OBS.batch),
        ({"condition_on": OBS.batch[::-1]}, OBS.batch),
        ({"condition_on": "age", "condition_bins": 4}, pd.qcut(OBS.age, 4, labels=False)),
        ({"condition_on": "age"}, pd.qcut(OBS.age, 8, labels=False)),
        ({"condition_on": "depth", "condition_bins": 100}, X.sum(axis=1)),
    ],
)
def test_ways_to_name_strata(options, strata):
    assert_allclose(mio.mutual_info(MATRIX, **options), definition_mi(X, strata), rtol=2e-7, atol=1e-12)


def test_one_stratum_changes_nothing():
    assert_array_equal(mio.mutual_info(X, condition_on=np.zeros(400)), mio.mutual_info(X))


def test_bins_grow_with_the_samples():
    def n_strata(n):
        return mio.network(np.eye(n, 2), condition_on=np.linspace(0, 1, n)).parameters["n_strata"]

    assert n_strata(100) < n_strata(3_000) < n_strata(50_000)


def test_missing_labels_are_listed():
    with pytest.raises(ValueError, match=r"1 samples have no value.*'s3'.*`mask_obs`"):
        mio.mutual_info(MATRIX, condition_on=OBS.batch.drop("s3"))


def test_unknown_column_and_wrong_length():
    with pytest.raises(KeyError, match="the choices are 'depth', 'batch'"):
        mio.mutual_info(MATRIX, condition_on="Batch")
    with pytest.raises(ValueError, match="one label for each of the 400 samples"):
        mio.mutual_info(MATRIX, condition_on=[1, 2])


def test_a_label_per_sample_is_warned_of():
    with pytest.warns(UserWarning, match="alone in their stratum"):
        assert not mio.mutual_info(MATRIX, condition_on=OBS.index.to_numpy()).any()


def test_a_measurement_spoilt_by_a_word_is_warned_of():
    with pytest.warns(UserWarning, match="mostly numbers, but also 'unknown'"):
        network = mio.network(X, condition_on=["unknown", *map(str, np.arange(399) % 40)])
    assert network.parameters["n_strata"] == 41


@pytest.mark.parametrize(
    ("options", "uses"),
    [
        ({"condition_on": "donor"}, ["donor as 40 labels"]),
        ({"condition_on": "donor:bins"}, ["donor as 8 bins"]),
        ({"condition_on": "donor", "condition_bins": 5}, ["donor as 5 bins"]),
        ({"condition_on": ["donor", "age"], "condition_bins": 2}, ["donor as 40 labels", "age as 2 bins"]),
        ({"condition_on": "pair"}, ["pair as 8 bins"]),
        ({"condition_on": "pair:labels"}, ["pair as 200 labels"]),
        ({"condition_on": "a:bins"}, ["a:bins as 2 labels"]),
    ],
)
def test_whole_numbers_are_labels_unless_few_samples_share_one(options, uses, caplog):
    obs = OBS.assign(donor=np.arange(400) % 40, pair=np.arange(400) // 2, **{"a:bins": OBS.batch})
    with caplog.at_level("INFO", "mi_omics"):
        parameters = mio.network(mio.BinaryMatrix(X, obs=obs), **options).parameters
    assert parameters["strata_from"] == uses
    assert f"Made {parameters['n_strata']} strata, from {' and '.join(uses)}." in caplog.text
    assert ("'pair:labels'" in caplog.text) == (options["condition_on"] == "pair")


def test_text_cannot_be_forced_into_bins():
    with pytest.raises(ValueError, match="'batch' holds text"):
        mio.network(MATRIX, condition_on="batch:bins")


def test_unicode_forms_are_one_label_and_other_near_twins_are_warned_of():
    labels = np.where(OBS.batch == "a", "tea", ["caf\u00e9", "cafe\u0301"] * 200)
    assert_array_equal(mio.mutual_info(X, condition_on=labels), mio.mutual_info(MATRIX, condition_on="batch"))
    with pytest.warns(UserWarning, match="'Tea.'"):
        assert mio.network(X, condition_on=[*labels[:-2], "Tea.", "Tea."]).parameters["n_strata"] == 3
