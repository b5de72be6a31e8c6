from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import mi_omics as mio
from mi_omics.pl._style import NEGATIVE, POSITIVE
from tests.oracles import definition_mi, excess


def boxes(ax):
    return [text for text in ax.texts if text.get_bbox_patch()]


def drawn_pairs(ax):
    """The opacity of each line, by the labels at its ends."""
    at = {text.get_position(): text.get_text() for text in boxes(ax)}
    lines = zip(ax.collections[0].get_segments(), ax.collections[0].get_colors(), strict=True)
    return {frozenset(at[tuple(end)] for end in ends): colour[3] for ends, colour in lines}


def linked(n_features, n_samples=400, noise=0.03):
    rng = np.random.default_rng(0)
    values = (rng.random((n_samples, 1)) < 0.5) ^ (rng.random((n_samples, n_features)) < noise)
    return pd.DataFrame(values, columns=[f"g{k}" for k in range(n_features)])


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
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in boxes(ax)], 2))
    assert len({(text.get_text()[0], text.get_bbox_patch().get_facecolor()) for text in boxes(ax)}) == 3
    assert {to_hex(colour) for colour in ax.collections[0].get_colors()} == {POSITIVE, NEGATIVE}


@pytest.mark.parametrize("tool", [mio.tl.mutual_info, mio.tl.network])
def test_partners(adata, counts, tool):
    tool(adata)
    ax, found = mio.pl.partners(adata, "g3", 20, show=False), mio.get.partners(adata, "g3", 20)
    assert [bar.get_width() for bar in ax.patches] == found["mi"].tolist()
    signs = excess(1.0 * (counts > 0))[3, adata.var_names.get_indexer(found.index)]
    assert [to_hex(bar.get_facecolor()) for bar in ax.patches] == np.where(signs > 0, POSITIVE, NEGATIVE).tolist()


@pytest.mark.parametrize("options", [{}, {"collapse": True}])
def test_linkage_is_from_all_pairs_whichever_were_kept(clustered, options):
    frame = linked(60, noise=0.1).assign(g59=lambda frame: frame["g0"])
    var = pd.DataFrame({"chrom": "2", "pos": 1000 * np.arange(1, 61), "alt": "A"}, frame.columns)
    network = mio.network(mio.BinaryMatrix(frame, var=var), top_k=1, **options)
    cells = mio.pl.linkage(network, "chr2", show=False).collections[0].get_array().filled(np.nan)
    bins = np.minimum(np.arange(60) * 1000 * len(cells) // 59_001, len(cells) - 1)
    np.testing.assert_allclose(
        cells[np.ix_(bins, bins)], definition_mi(1.0 * frame.to_numpy()) * (1 - np.eye(60)), atol=1e-6
    )
    assert not np.isnan(cells).any()
    with pytest.raises(ValueError, match="needs variants"):
        mio.pl.linkage(clustered)


def test_top_k_leaves_no_gaps_in_a_clique():
    assert len(drawn_pairs(mio.pl.network(mio.network(linked(12), top_k=1), show=False))) == 12 * 11 // 2


@pytest.mark.parametrize("options", [{"prune": "aracne"}, {"query": "g0"}])
def test_pairs_that_the_user_ruled_out_stay_out(options):
    network = mio.network(linked(8), **options)
    expected = set(map(frozenset, network.edges[["source", "target"]].to_numpy()))
    assert drawn_pairs(mio.pl.network(network, show=False)).keys() == expected


@pytest.mark.parametrize("collapse", [False, True])
def test_identical_features_are_one_node(collapse):
    frame = linked(3).assign(**{f"copy{k}": lambda frame: frame["g1"] for k in range(17)})
    ax = mio.pl.network(mio.network(frame, top_k=3, collapse=collapse), show=False)
    assert texts(boxes(ax)) == ["g0", "g1 +17", "g2"]
    assert len(drawn_pairs(ax)) == 3


def test_two_identical_features_are_both_named():
    frame = linked(2).assign(twin=lambda frame: frame["g1"])
    assert texts(boxes(mio.pl.network(mio.network(frame), show=False))) == ["g0", "g1 = twin"]


def test_edges_that_are_not_significant_are_faint_and_in_no_module():
    noise = pd.DataFrame(np.random.default_rng(1).random((400, 6)) < 0.5).add_prefix("noise")
    network = mio.network(linked(3).join(noise))
    found = network.edges[network.edges["qvalue"] <= 0.05]
    solid = {pair for pair, alpha in drawn_pairs(mio.pl.network(network, show=False)).items() if alpha > 0.25}
    assert solid == set(map(frozenset, found[["source", "target"]].to_numpy()))
    assert network.find_modules().dropna().index.tolist() == ["g0", "g1", "g2"]
    assert network.find_modules(fdr=None, min_size=1).notna().sum() > 3


@pytest.mark.filterwarnings("ignore:Samples differ widely")
def test_the_leukaemia_picture_has_the_drivers_and_says_that_nothing_is_significant(data):
    ax = mio.pl.network(mio.network(mio.read_maf(data / "presence_absence/tcga_laml.maf.gz")), show=False)
    assert {"FLT3", "NPM1", "DNMT3A", "TET2"} <= set(texts(boxes(ax)))
    assert ax.texts[0].get_text().startswith("none of")


def test_presence_shows_each_sample_once_within_its_group():
    frame = linked(3, 40, noise=0.3).astype(float)
    frame.iloc[:4, 1] = np.nan
    obs = pd.DataFrame({"kind": ["b", "a"] * 20})
    ax = mio.pl.presence(mio.network(mio.BinaryMatrix(frame, obs=obs)), list(frame), groupby="kind", show=False)
    names = [label.split()[0] for label in texts(ax.get_yticklabels())]
    assert names == frame.mean().sort_values(ascending=False, kind="stable").index.tolist()
    legend = ax.get_legend()
    meaning = {to_hex(p.get_facecolor()): v for p, v in zip(legend.get_patches(), (0, 1, -1), strict=True)}
    shown = np.array([[meaning[to_hex(colour)] for colour in image.get_array()[0]] for image in ax.images]).T
    values = frame[names].fillna(-1).to_numpy()
    assert shown.tolist() == sorted(values[1::2].tolist(), reverse=True) + sorted(values[::2].tolist(), reverse=True)


def test_presence_without_edges_shows_the_features_that_vary_most():
    shares = {"core": 0.95, "common": 0.6, "half": 0.5, "rare": 0.05}
    frame = pd.DataFrame(np.random.default_rng(0).random((200, 4)) < list(shares.values()), columns=list(shares))
    network = mio.network(frame, min_mi=0.5)
    assert network.edges.empty
    ax = mio.pl.presence(network, n=2, show=False)
    assert {label.split()[0] for label in texts(ax.get_yticklabels())} == {"common", "half"}


def test_presence_of_a_module(clustered):
    module = clustered.var["mi_module"]["A1"]
    ax = mio.pl.presence(clustered, module=int(module), n=5, groupby="cell_type", show=False)
    assert [label[0] for label in texts(ax.get_yticklabels())] == ["A"] * 5
    with pytest.raises(KeyError, match="no module"):
        mio.pl.presence(clustered, module=99)


@pytest.mark.parametrize("plot", [mio.pl.network, mio.pl.heatmap, mio.pl.presence])
def test_a_plot_has_the_size_asked_for_and_is_saved_whole(plot, tmp_path):
    network = mio.network(linked(4).add_prefix("a_long_name_" * 4))
    ax = plot(network, figsize=(9, 6), save=tmp_path / "plot.png", show=False)
    assert plt.imread(tmp_path / "plot.png").size
    ax.figure.canvas.draw()
    drawn = ax.figure.get_tightbbox()
    assert min(drawn.x0, drawn.y0, 9 - drawn.x1, 6 - drawn.y1) >= 0
    assert tuple(ax.figure.get_size_inches()) == (9, 6)
    assert ax.get_title()


def test_names_are_never_formulas():
    names = ["$x^$", "=SUM(A1)", "<b>&", r"$\oops$"]
    network = mio.network(pd.DataFrame(np.random.default_rng(0).random((30, 4)) < 0.5, columns=names))
    ax = plt.subplots()[1]
    assert mio.pl.network(network, ax=ax, show=False) is ax
    assert texts(boxes(ax)) == names
    for drawn in (ax, mio.pl.heatmap(network, show=False), mio.pl.partners(network, names[0], show=False)):
        drawn.figure.canvas.draw()
    assert mio.pl.heatmap(network) is None


def test_the_leukaemia_oncoplot_has_the_commonest_genes_and_their_classes(data):
    path = data / "presence_absence/tcga_laml.maf.gz"
    ax = mio.pl.presence(mio.network(mio.read_maf(path), preset="tumours"), n=10, show=False)
    genes = [label.split()[0] for label in texts(ax.get_yticklabels())]
    assert set(genes) == set("FLT3 DNMT3A NPM1 IDH2 IDH1 TET2 RUNX1 NRAS TP53 CEBPA".split())
    maf = pd.read_csv(path, sep="\t").query("Variant_Classification not in ['Silent', 'Intron', 'RNA', 'IGR']")
    kind_of = {to_hex(patch.get_facecolor()): patch.get_label() for patch in ax.get_legend().get_patches()}
    for gene, image in zip(genes, ax.images, strict=True):
        by_tumour = maf[maf["Hugo_Symbol"] == gene].groupby("Tumor_Sample_Barcode")["Variant_Classification"]
        expected = [kinds.iloc[0] if len(kinds) == 1 else "several mutations" for _, kinds in by_tumour]
        shown = [kind_of[to_hex(colour)] for colour in image.get_array()[0]]
        assert sorted(kind for kind in shown if kind != "absent") == sorted(expected)


def test_the_heatmap_marks_significant_edges_and_those_that_correction_removes():
    noise = pd.DataFrame(np.random.default_rng(1).random((400, 20)) < 0.5).add_prefix("noise")
    network = mio.network(frame := linked(3).join(noise), top_k=None)
    ax = mio.pl.heatmap(network, list(frame), show=False)
    names = texts(ax.get_yticklabels())
    for marks, kind in zip(ax.collections, ("qvalue <= 0.05", "qvalue > 0.05 > pvalue"), strict=True):
        expected = set(map(frozenset, network.edges.query(kind)[["source", "target"]].to_numpy()))
        assert {frozenset((names[int(i)], names[int(j)])) for i, j in marks.get_offsets()} == expected != set()


def test_a_subtitle_counts_the_edges_among_the_features_that_are_drawn():
    ax = mio.pl.network(mio.network(linked(12)), ["g0", "g1", "g2"], show=False)
    assert ax.texts[0].get_text() == "3 edges among them, all significant at q ≤ 0.05"


def test_a_network_shows_one_module_or_the_colours_of_a_column(clustered):
    adata = clustered.copy()
    adata.var["is_odd"] = [name[-1] in "13579" for name in adata.var_names]
    ax = mio.pl.network(adata, module=adata.var["mi_module"]["B1"], n=10, color="is_odd", show=False)
    assert {name[0] for name in texts(boxes(ax))} == {"B"}
    colour_of = {patch.get_label(): patch.get_facecolor() for patch in ax.get_legend().get_patches()}
    for box in boxes(ax):
        assert box.get_bbox_patch().get_facecolor() == colour_of[f"is_odd: {adata.var['is_odd'][box.get_text()]}"]
    by_count = sorted(
        (adata.var["mi_network_count"][box.get_text()], -sum(box.get_bbox_patch().get_facecolor()))
        for box in boxes(mio.pl.network(adata, n=10, color="count", show=False))
    )
    assert (np.diff([darkness for _, darkness in by_count]) >= 0).all()
    with pytest.raises(KeyError, match="is_odd"):
        mio.pl.network(adata, color="absent")


def test_modules_of_the_users_own_are_coloured_too(tmp_path):
    network = mio.network(linked(8))
    network.nodes["module"] = np.arange(8) % 2
    assert {"module 0", "module 1"} <= set(texts(mio.pl.network(network, show=False).get_legend().get_texts()))
    network.write(tmp_path / "report.html")
