"""A stored result gives the right answer or a clear error, whatever happens to its AnnData."""

import json
import random
import warnings

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mi_omics as mio

N_GENES = 24


def cells(names=None):
    rng = np.random.default_rng(0)
    hidden = rng.random((300, 4)) < 0.4
    X = (hidden[:, np.arange(N_GENES) % 4] ^ (rng.random((300, N_GENES)) < 0.1)) * rng.integers(1, 5, (300, N_GENES))
    X[:, [4, 8]] = X[:, [0]]
    obs = {"type": np.where(hidden[:, 0], "a", "b"), "arm": np.arange(300) % 2, "donor": np.arange(300) % 10}
    var = {"symbol": [f"S{j}" for j in range(N_GENES)], "number": np.arange(N_GENES), "kept": np.arange(N_GENES) != 5}
    return anndata.AnnData(
        X.astype("f4"),
        obs=pd.DataFrame(obs).astype(str).rename(index=str),
        var=pd.DataFrame(var, names or [f"g{j}" for j in range(N_GENES)]),
    )


def saved(adata, folder, form):
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.simplefilter("ignore")
        getattr(adata, f"write_{form}")(folder / f"saved.{form}")
        return getattr(anndata, f"read_{form}")(folder / f"saved.{form}")


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_a_ranking_follows_the_second_of_two_genes_of_one_name():
    adata = cells(["A", "A", *(f"g{j}" for j in range(22))])
    mio.tl.rank_features(adata, "type")
    before, after = (mio.get.ranking(one).set_index("feature")["mi"] for one in (adata, adata[:, 1:]))
    assert after["A"] == before["A-1"] != before["A"]

    del adata.var["mi_ranking_name"]  # as 0.2.0 stored it
    with pytest.raises(ValueError, match="renamed"):
        mio.get.ranking(adata[:, 1:])


def test_a_ranking_follows_renamed_genes():
    adata = cells()
    mio.tl.rank_features(adata, "type")
    expected = mio.get.ranking(adata, gene_symbols="symbol").replace({"S0": "g0"})
    adata.var_names = ["g0", *adata.var["symbol"][1:]]
    pd.testing.assert_frame_equal(mio.get.ranking(adata), expected, check_dtype=False)

    del adata.var["mi_ranking_name"]
    with pytest.raises(ValueError, match="renamed"):
        mio.get.ranking(adata)


def test_partners_of_a_comparison_swap_the_counts_of_both_groups():
    adata = cells()
    mio.tl.compare(adata, "arm", fdr=1.0, top_k=None)
    edge = mio.get.edges(adata).query("n10_group != n01_group and n10_reference != n01_reference").iloc[0]
    found = mio.get.partners(adata, edge["target"], None).loc[edge["source"]]
    for side in ("group", "reference"):
        assert (found[f"n10_{side}"], found[f"n01_{side}"]) == (edge[f"n01_{side}"], edge[f"n10_{side}"])


def test_each_network_keeps_its_own_modules():
    adata = cells()
    mio.tl.network(adata)
    mio.tl.modules(adata)
    before = mio.get.modules(adata)
    mio.tl.network(adata, query=["g1"], key_added="other")
    mio.tl.modules(adata, key="other")
    pd.testing.assert_frame_equal(mio.get.modules(adata, key="mi_network"), before)
    assert len(mio.get.modules(adata, key="other")) == 1 < len(before)

    adata.uns["mi_network"]["modules_key"] = "mi_module"  # as 0.2.0 left it
    with pytest.raises(KeyError, match="no modules"):
        mio.get.modules(adata, key="mi_network")


def test_a_written_network_can_be_scored_though_its_file_holds_only_states(tmp_path):
    adata = cells()
    mio.tl.network(adata, threshold=2, collapse=True)
    mio.tl.modules(adata)
    mio.tl.score_modules(adata)
    mio.get.network(adata, gene_symbols="symbol").write(tmp_path / "x.h5ad")
    written = anndata.read_h5ad(tmp_path / "x.h5ad")
    assert written.var["mi_module"].tolist() == adata.var["mi_module"].tolist()
    expected = written.obs.pop("mi_score_0")
    mio.tl.score_modules(written)
    np.testing.assert_array_equal(written.obs["mi_score_0"], expected)


def test_swapped_names_are_noticed_but_weights_of_ones_own_are_no_renaming():
    adata = cells()
    mio.tl.network(adata, top_k=None, min_mi=1e-9)
    adata.varp["mi_network"] = adata.varp["mi_network"] * np.pi
    assert len(mio.get.edges(adata)) == len(adata.uns["mi_network"]["edges"])
    mio.tl.network(adata, top_k=None, min_mi=1e-9)
    adata.var_names = ["g1", "g0", *adata.var_names[2:]]
    with pytest.raises(ValueError, match="renamed"):
        mio.get.edges(adata)


SHARED = {"mask_var": "kept", "mask_obs": np.arange(300) > 9, "threshold": 1, "condition_on": ["depth", "donor"]}
TESTED = {"collapse": True, "replicates": "donor", "rank_by": "pvalue"}
TOOLS = {
    "network": ((), SHARED | TESTED | {"fdr": 0.05, "top_k": 3, "query": ["g1", "g2"], "clr": True, "n_bins": 3}),
    "compare": (("arm",), SHARED | {"fdr": 1.0, "top_k": 4}),
    "mutual_info": ((), SHARED | {"top_k": 3}),
    "rank_features": (("type",), SHARED | TESTED | {"each_class": True}),
}


def computed(rng, tool):
    adata, (arguments, choices) = cells(), TOOLS[tool]
    options = {
        name: value for name, value in choices.items() if rng.random() < 0.35 or (tool, name) == ("compare", "fdr")
    }
    if "n_bins" in options:
        options.pop("threshold", None)
    getattr(mio.tl, tool)(adata, *arguments, **options)
    if tool == "network":
        mio.tl.modules(adata)
    return adata


def answers(adata, tool):
    """Each pair's or gene's numbers, by the genes' original places, so that no name or order matters."""
    numbers = dict(zip(adata.var["symbol"], adata.var["number"], strict=True))

    def originals(members):
        return [numbers[symbol] for symbol in members.split(";")]

    if tool == "rank_features":
        table = mio.get.ranking(adata, gene_symbols="symbol")
        rows = zip(table.get("members", table["feature"]), table["class"], table["mi"], strict=True)
        return {(gene, label): mi for members, label, mi in rows for gene in originals(members)}
    members = pd.Series(list(numbers), list(numbers))
    if tool != "mutual_info":
        members = mio.get.network(adata, gene_symbols="symbol").nodes.get("members", members)
    found = {}
    for node, own in members.items():
        partners = mio.get.partners(adata, node, None, gene_symbols="symbol")
        for partner, row in partners.filter(regex="^(mi|n10|n01|qvalue)").iterrows():
            found |= {(a, b): row.tolist() for a in originals(own) for b in originals(members[partner])}
    return found


def draw_and_write(adata, tool, rng, folder):
    if tool == "rank_features":
        assert mio.pl.rank_features(adata, show=False).patches
        return
    symbols = rng.choice([None, "symbol"])
    assert rng.choice([mio.pl.network, mio.pl.heatmap])(adata, gene_symbols=symbols, show=False).has_data()
    assert mio.pl.presence(adata, gene_symbols=symbols, show=False).images
    if tool == "mutual_info":
        return
    network = mio.get.network(adata, gene_symbols=symbols)
    source, target = network.edges.loc[0, ["source", "target"]]
    assert mio.pl.partners(adata, source, gene_symbols=symbols, show=False).patches
    if "replicates" in network.parameters:
        assert mio.pl.replicates(adata, source, target, gene_symbols=symbols, show=False).collections
    assert mio.get.graph(adata).number_of_edges() == len(network.edges)
    assert mio.get.summary(adata)
    for form in ("tsv", "csv", "parquet", "graphml", "html", "h5ad"):
        network.write(folder / f"out.{form}")
    np.testing.assert_allclose(pd.read_csv(folder / "out.tsv", sep="\t")["mi"], network.edges["mi"])
    assert json.loads((folder / "out.tsv.json").read_text())["params"]["n_samples"] in (290, 300)
    written = anndata.read_h5ad(folder / "out.h5ad")
    assert answers(written, tool) == answers(adata, tool)
    if tool == "network":
        assert mio.get.modules(written)["size"].tolist() == mio.get.modules(adata)["size"].tolist()
        scores = (
            mio.tl.score_modules(one, copy=True).obs.filter(like="mi_score").loc[written.obs_names]
            for one in (written, adata)
        )
        np.testing.assert_array_equal(*scores)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("tool", TOOLS)
def test_results_survive_saving_subsetting_reordering_and_renaming(tool, seed, tmp_path):
    rng = random.Random(f"{tool}{seed}")
    adata = computed(rng, tool)
    expected = answers(adata, tool)
    kept = rng.sample(range(seed % 2, N_GENES), rng.choice([N_GENES - 1, 18]))
    adata = saved(adata[:, kept].copy(), tmp_path, rng.choice(["h5ad", "zarr"]))
    expected = {key: value for key, value in expected.items() if all(k in kept or isinstance(k, str) for k in key)}
    assert answers(adata, tool) == expected != {}
    draw_and_write(adata, tool, rng, tmp_path)
    plt.close("all")

    adata.var_names = rng.choice([adata.var["symbol"].tolist(), rng.sample(adata.var_names.tolist(), adata.n_vars)])
    try:
        outcome = answers(adata, tool)
    except ValueError as error:
        outcome = "renamed after" in str(error) and expected
    assert outcome == expected
