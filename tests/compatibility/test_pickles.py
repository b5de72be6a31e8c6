"""What a release pickled, or cached with joblib, loads and works. New pickles name no private module."""

import copy
import doctest
import lzma
import pickle
import re
from pathlib import Path

import anndata
import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import mi_omics as mio
from tests.compatibility.record import pickled_values
from tests.compatibility.test_stored_results import assert_same_edges, each_release, read_edges

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*(scikit-learn|estimator).*")


def unpickled(release):
    return pickle.loads(lzma.decompress((release / "objects.pickle.xz").read_bytes()))


@each_release
def test_matrices_keep_their_values(release):
    objects, (values, _) = unpickled(release), pickled_values()
    assert_array_equal(objects["matrix"].to_anndata().X.toarray(), values)
    assert_array_equal(mio.mutual_info(objects["matrix"]), mio.mutual_info(values))
    dosages = values[:50] + values[50:100]
    assert_array_equal(mio.mutual_info(objects["dosages"]), mio.mutual_info(dosages, categorical=True))
    assert objects["matrix"][:, ["a", "j"]].filter(min_count=1).notes == []


@each_release
@pytest.mark.parametrize("by_joblib", [False, True])
def test_networks_keep_their_edges_and_their_data(release, by_joblib, tmp_path):
    network = joblib.load(release / "network.joblib.xz") if by_joblib else unpickled(release)["network"]
    values, batch = pickled_values()
    assert isinstance(network, mio.Network)
    assert_same_edges(network.edges, read_edges(release / "pickled.edges.tsv"))
    assert len(set(zip(network.strata, batch, strict=True))) == 2
    assert "indirect edges" in mio.get.summary(network)
    assert mio.pl.heatmap(network, show=False).images
    for name in ("edges.h5ad", "report.html"):
        network.write(tmp_path / name)
    assert_array_equal(anndata.read_h5ad(tmp_path / "edges.h5ad").X.toarray(), values)


def test_a_fitted_selector_still_selects():
    selector, (values, batch) = unpickled(Path(__file__).parent / "releases/0.2.0")["selector"], pickled_values()
    assert_array_equal(selector.transform(values), mio.MutualInfoSelector(k=3).fit_transform(values, batch))


@pytest.mark.parametrize("clone", [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy])
def test_new_pickles_name_only_the_package(clone, example_data):
    matrix = mio.read_table(example_data / "pangenome.Rtab")
    network = mio.network(matrix, tree="infer", collapse=True)
    selector = mio.MutualInfoSelector(k=1).fit(np.eye(4), [0, 0, 1, 1])
    assert set(re.findall(rb"mi_omics[\w.]*", pickle.dumps([matrix, network, selector], protocol=2))) == {b"mi_omics"}
    assert_frame_equal(mio.network(clone(matrix), tree="infer", collapse=True).edges, network.edges)
    assert (clone(network).tree, clone(network).notes) == (network.tree, network.notes)


@pytest.mark.parametrize("cls", [mio.BinaryMatrix, mio.MutualInfoSelector])
def test_the_examples_of_the_classes(cls):
    """doctest passes over a class that gives another module as its home."""
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(cls, module=False, globs={cls.__name__: cls}):
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)
