from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import mi_omics as mio
from mi_omics.pl._style import NEGATIVE, POSITIVE
from tests.oracles import definition_mi, excess


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.parametrize("tool", [mio.tl.mutual_info, mio.tl.network])
def test_the_heatmap_holds_the_signed_mi_of_every_pair(adata, counts, tool):
    tool(adata, top_k=2, condition_on="batch")
    ax = mio.pl.heatmap(adata, n=12, show=False)
    genes = adata.var_names.get_indexer(texts(ax.get_yticklabels()))
    X, strata = 1.0 * (counts[:, genes] > 0), adata.obs["batch"].cat.codes
    expected = np.copysign(definition_mi(X, strata), excess(X, strata)) + np.diag([np.nan] * len(genes))
    np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), expected, atol=1e-12)


def test_the_heatmap_shows_the_stored_pairs_once_the_data_has_changed(clustered):
    adata = clustered.copy()
    adata.X = adata.X.toarray() - 1
    values = mio.pl.heatmap(adata, ["A1", "A2", "noise1"], show=False).images[0].get_array()
    assert values.compressed().tolist() == [mio.get.partners(adata, "A1", None).loc["A2", "mi"]] * 2


def test_the_heatmap_is_clustered(clustered):
    kinds = [name[0] for name in texts(mio.pl.heatmap(clustered, n=21, show=False).get_yticklabels())]
    assert sum(a != b for a, b in zip(kinds, kinds[1:], strict=False)) == 2  # noqa: RUF007


def test_network_labels_do_not_overlap_and_show_modules(clustered):
    ax = mio.pl.network(clustered, n=45, show=False)
    ax.figure.canvas.draw()
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in ax.texts], 2))
    assert len({(text.get_text()[0], text.get_bbox_patch().get_facecolor()) for text in ax.texts}) == 3
    assert {to_hex(colour) for colour in ax.collections[0].get_colors()} == {POSITIVE, NEGATIVE}


@pytest.mark.parametrize("tool", [mio.tl.mutual_info, mio.tl.network])
def test_partners(adata, counts, tool):
    tool(adata)
    ax, found = mio.pl.partners(adata, "g3", 20, show=False), mio.get.partners(adata, "g3", 20)
    assert [bar.get_width() for bar in ax.patches] == found["mi"].tolist()
    signs = excess(1.0 * (counts > 0))[3, adata.var_names.get_indexer(found.index)]
    assert [to_hex(bar.get_facecolor()) for bar in ax.patches] == np.where(signs > 0, POSITIVE, NEGATIVE).tolist()


@pytest.mark.filterwarnings("ignore:The samples fall into related groups")
def test_linkage(example_data, clustered):
    network = mio.network(mio.read_vcf(example_data / "cohort.vcf.gz"))
    on_two = network.edges[network.edges["source"].str.startswith("2:")]
    points = mio.pl.linkage(network, "chr2", show=False).collections[0]
    assert sorted(points.get_offsets()[:, 1]) == sorted(on_two["distance"] / 1000)
    with pytest.raises(ValueError, match="needs variants"):
        mio.pl.linkage(clustered)


def test_names_are_never_formulas():
    names = ["$x^$", "=SUM(A1)", "<b>&", r"$\oops$"]
    network = mio.network(pd.DataFrame(np.random.default_rng(0).random((30, 4)) < 0.5, columns=names))
    ax = plt.subplots()[1]
    assert mio.pl.network(network, ax=ax, show=False) is ax
    assert texts(ax.texts) == names
    for drawn in (ax, mio.pl.heatmap(network, show=False), mio.pl.partners(network, names[0], show=False)):
        drawn.figure.canvas.draw()
    assert mio.pl.heatmap(network) is None
