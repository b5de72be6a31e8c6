"""Findings that must hold across donors or families, against SciPy's t-tests and in simulations."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mi_omics as mio
from tests.simulators import donors, families
from tests.stats.test_depth import pairs

pytestmark = pytest.mark.filterwarnings("ignore:Samples differ widely", "ignore:Depth differs", "ignore:.*little power")


def labelled(seed, missing=0.0):
    rng = np.random.default_rng(seed)
    obs = pd.DataFrame({"donor": rng.integers(12, size=900), "site": rng.choice(list("abc"), 900)})
    obs["ill"], obs["treated"] = obs["donor"] >= 5, rng.random(900) < 0.5
    z = rng.normal(size=(900, 1)) * (1 + obs[["ill"]].to_numpy()) + rng.normal(size=(12, 8))[obs["donor"]] / 2
    X = (z + rng.normal(size=(900, 8)) > 0.3).astype(float)
    X[rng.random(X.shape) < missing] = np.nan
    return X, obs


def by_donor(x, y, obs, within):
    """The definition: each donor's excess, its variance among independent samples, and the departures of y."""
    frame = obs.assign(x=x, y=y).dropna()
    means = frame.groupby(within)[["x", "y"]].transform("mean")
    parts = (frame[["x", "y"]] - means).assign(variance=(means * (1 - means)).prod(axis=1))
    return frame.assign(excess=parts["x"] * parts["y"], variance=parts["variance"], departure=parts["y"])


@pytest.mark.parametrize("missing", [0, 0.1])
def test_an_edge_has_the_larger_of_its_exact_test_and_a_t_test(missing):
    X, obs = labelled(0, missing)
    options = {"condition_on": "site", "top_k": None}
    alone, edges = (mio.network(mio.BinaryMatrix(X, obs=obs), replicates=r, **options).edges for r in (None, "donor"))
    assert list(edges.columns) == [*alone.columns, "n_replicates", "n_agreeing"]
    for edge, exact in zip(edges.itertuples(), alone["pvalue"], strict=True):
        sums = by_donor(*X[:, [int(edge.source), int(edge.target)]].T, obs, "site").groupby("donor")["excess"].sum()
        assert edge.pvalue == pytest.approx(max(exact, stats.ttest_1samp(sums, 0).pvalue))
        assert (edge.n_replicates, edge.n_agreeing) == (12, (sums * sums.sum() > 0).sum())


@pytest.mark.parametrize("groups", ["ill", "treated"])
def test_a_comparison_is_by_welchs_test_or_by_the_paired_one(groups):
    X, obs = labelled(1)
    options = {"fdr": 1, "top_k": None}
    alone, edges = (
        mio.compare(mio.BinaryMatrix(X, obs=obs), groups, replicates=r, **options).edges for r in (None, "donor")
    )
    both = edges.merge(alone, on=["source", "target"], suffixes=("", "_alone"))
    assert len(both) > 10
    for edge in both.itertuples():
        parts = by_donor(*X[:, [int(edge.source), int(edge.target)]].T, obs, groups)
        sums = parts.groupby([groups, "donor"])[["excess", "variance"]].sum()
        effects = [(sums["excess"] / sums["variance"])[side] for side in (False, True)]
        result = stats.ttest_ind(*effects, equal_var=False) if groups == "ill" else stats.ttest_rel(*effects)
        assert edge.pvalue == pytest.approx(max(edge.pvalue_alone, result.pvalue))


def test_a_trait_of_whole_donors_is_tested_between_their_means():
    X, obs = labelled(2)
    matrix = mio.BinaryMatrix(X, obs=obs)
    alone, table = (mio.rank_features(matrix, "ill", replicates=r).sort_values("feature") for r in (None, "donor"))
    means = pd.DataFrame(X).groupby(obs["donor"]).mean()
    expected = stats.ttest_ind(means[:5], means[5:], equal_var=False).pvalue
    assert_allclose(table["pvalue"], np.maximum(alone["pvalue"], expected))
    assert list(table.columns[-2:]) == ["n_replicates", "n_agreeing"]


@pytest.mark.parametrize(("shape", "least"), [((400, 1), 22), ((200, 4), 12), ((40, 28), 0)])
def test_families(shape, least):
    X, family, planted = families(500, *shape, m=1000)
    found = pairs(mio.network(X, fdr=0.05, replicates=family))
    assert len(found - set(planted)) <= 3
    assert len(found & set(planted)) >= least


@pytest.mark.parametrize("setting", [{"lone_state": 2}, {"own_programs": 0.3}])
def test_donors(setting):
    counts, donor, group, differing, linked = donors(500, **setting)
    adata = anndata.AnnData(
        counts.astype(np.float32), obs=pd.DataFrame({"donor": donor, "ill": group}).rename(index=str)
    )
    options = {"condition_on": ["depth", "donor"], "mask_var": np.arange(500) < 100, "replicates": "donor"}
    mio.tl.network(adata, fdr=0.05, **options)
    mio.tl.compare(adata, "ill", **options)
    found, changed = (pairs(mio.get.network(adata, key=key)) for key in ("mi_network", "mi_compare"))
    assert len(found - {*differing, *linked}) <= 2
    assert len(found & set(linked)) >= 8
    assert len(changed - set(differing)) <= 1
    assert len(changed & set(differing)) >= 5 * ("lone_state" in setting)


def test_what_is_refused():
    X, obs = labelled(0)
    with pytest.raises(ValueError, match="2 replicates, but at least 3 are needed"):
        mio.network(X, replicates=obs["donor"] % 2)
    with pytest.raises(ValueError, match="2 replicates in 'False', but at least 3 are needed in each group"):
        mio.compare(X, obs["donor"] >= 2, replicates=obs["donor"])
    with pytest.raises(ValueError, match="samples have no value for 'donor'"):
        mio.network(X, replicates=obs["donor"].where(obs["donor"] > 0))
    with pytest.raises(ValueError, match="`tree` already allows"):
        mio.network(X, tree="infer", replicates=obs["donor"])


@pytest.mark.parametrize("more", ["--fdr 0.05 --condition-on depth", "--compare ill --fdr 1", "--rank-by pvalue"])
def test_shards_merge_to_one_run(cli, tmp_path, more):
    X, family, _ = families(0, 60, 2, m=80)
    names = pd.Index([f"s{k}" for k in range(len(X))], name="sample")
    pd.DataFrame(X.astype(int), names).add_prefix("g").to_csv(tmp_path / "table.csv")
    pd.DataFrame({"Family": family, "ill": family % 2}, names).to_csv(tmp_path / "sheet.csv")
    command = ["table", tmp_path / "table.csv", "--metadata", tmp_path / "sheet.csv", "--replicates", "family"]
    for index in (1, 2):
        cli(*command, *more.split(), "--shard", f"{index}/2", "-o", tmp_path / f"{index}.shard")
    merged = cli("merge", *tmp_path.glob("*.shard")).stdout
    assert merged == cli(*command, *more.split()).stdout
    assert merged.partition("\n")[0].endswith("n_agreeing")


def test_the_plot_of_a_stored_result_has_each_donors_effect(tmp_path):
    X, obs = labelled(0)
    adata = anndata.AnnData(X, obs=obs.rename(index=str))
    mio.tl.network(adata, replicates="donor", mask_obs=(obs["donor"] > 0).to_numpy())
    adata.write_h5ad(tmp_path / "a.h5ad")
    ax = mio.pl.replicates(stored := anndata.read_h5ad(tmp_path / "a.h5ad"), "0", "1", show=False)
    sums = by_donor(X[:, 0], X[:, 1], obs.assign(everyone=np.where(obs["donor"], 1, np.nan)), "everyone").groupby(
        "donor"
    )
    expected = (sums["excess"].sum() / sums["variance"].sum()).sort_values()
    assert_allclose(ax.collections[0].get_offsets()[:, 0], expected)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(map(str, expected.index))
    assert_frame_equal(mio.get.edges(stored), mio.get.edges(adata))
    assert mio.pl.replicates(mio.compare(X, obs["treated"], replicates=obs["donor"]), "0", "1", show=False).get_legend()


def test_a_fam_offers_its_families_and_the_warning_names_them(cli, tmp_path):
    X, family, _ = families(500, 30, 14, m=300, pairs=0)
    (tmp_path / "a.fam").write_text("".join(f"F{name} s{k} 0 0 0 -9\n" for k, name in enumerate(family)))
    (tmp_path / "a.bim").write_text("".join(f"{k % 20 + 1} v{k} 0 {2_000_000 * k + 1} A G\n" for k in range(300)))
    codes = np.where(X.T, 2, 3).reshape(300, -1, 4) << np.arange(0, 8, 2)
    (tmp_path / "a.bed").write_bytes(b"\x6c\x1b\x01" + codes.sum(axis=2).astype(np.uint8).tobytes())
    command = ["plink", tmp_path / "a.bed", "--fdr", 0.05]
    said = cli(*command, "--condition-on", "ancestry").stderr
    assert "even within the strata" in said
    assert "--replicates family" in said
    result = cli(*command, "--replicates", "family")
    assert (result.stdout.count("\n"), "Warning" in result.stderr) == (1, False)


def test_tcga_barcodes_offer_their_patients(tmp_path):
    rows = "".join(f"G{k % 3}\tTCGA-AB-000{k // 2}-0{k % 2 + 1}A\tMissense_Mutation\n" for k in range(8))
    (tmp_path / "a.maf").write_text("Hugo_Symbol\tTumor_Sample_Barcode\tVariant_Classification\n" + rows)
    with pytest.warns(UserWarning, match='8 samples are from 4 patients.*replicates="patient"'):
        assert mio.read_maf(tmp_path / "a.maf").obs["patient"].tolist() == [f"TCGA-AB-000{k // 2}" for k in range(8)]


def test_cell_types_are_no_cause_for_a_warning():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-1, 0.8, (3, 200))[rng.integers(3, size=1000)]).astype(np.float32)
    network = mio.get.network(mio.tl.network(anndata.AnnData(counts), condition_on="depth", copy=True))
    assert (network.warnings, "probably cell types" in network.notes[-1]) == ([], True)
