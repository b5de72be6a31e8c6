"""Quick versions of tests/benchmarks/validation.py."""

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio
from tests.oracles import pair_log_pvalue
from tests.simulators import cells, gene_panel


def test_conditioning_on_population_removes_unlinked_variants_and_keeps_linked_ones(example_data):
    cohort = mio.read_vcf(example_data / "cohort.vcf.gz")
    cohort.obs = pd.read_csv(example_data / "cohort_samples.tsv", sep="\t", index_col=0).loc[cohort.obs.index]
    with pytest.warns(UserWarning, match="related groups"):
        plain = mio.network(cohort, top_k=None, fdr=0.001).edges
    conditioned = mio.network(cohort, top_k=None, fdr=0.001, condition_on="population").edges
    assert plain["distance"].isna().sum() > 1000
    assert conditioned["distance"].isna().sum() <= 0.002 * len(conditioned)
    close = plain[(plain["distance"] < 5000) & (plain["nmi"] > 0.8)]
    assert len(close.merge(conditioned, on=["source", "target"])) > 0.9 * len(close) > 100


def test_conditioning_on_depth_leaves_the_planted_pairs_alone():
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 0.5, (2500, 1)) * rng.lognormal(-2.5, 1.5, 1500)
    state = rng.random(2500) < 0.4
    rates[:, :4] = rates.mean(axis=1, keepdims=True) * 3 * np.column_stack([state, state, state, ~state])
    X = rng.poisson(rates) > 0
    with pytest.warns(UserWarning, match="depth"):
        assert len(mio.network(X, fdr=0.05).edges) > 1000
    edges = mio.network(X, fdr=0.05, condition_on="depth").edges
    planted = edges[edges["target"].astype(int) < 4]
    assert len(planted) == 6 >= len(edges) - 2
    assert ((planted["phi"] < 0) == (planted["target"] == "3")).all()


def signs(X, **options):
    edges = mio.network(X, fdr=0.05, **options).edges
    return {(int(edge.source), int(edge.target)): np.sign(edge.phi) for edge in edges.itertuples()}


@pytest.mark.parametrize("n_genes", [12, 50])
@pytest.mark.parametrize("burden_sd", [0, 0.8])
def test_depth_on_a_small_panel_invents_no_exclusion_and_finds_the_true_one(n_genes, burden_sd):
    for seed in range(500, 505):
        found = signs(gene_panel(seed, m=n_genes, burden_sd=burden_sd), condition_on="depth")
        assert found[0, 1] == -1
        assert len(found.keys() - {(0, 1), (2, 3)}) <= 2


def test_depth_on_many_cells_and_few_genes():
    X, _, _, planted = cells(500, n=50_000, m=100, pairs=10, effect=0.4, sign=-1)
    found = signs(X, condition_on="depth")
    assert len(found.keys() - set(planted)) <= 2
    assert sum(found.get(pair) == -1 for pair in planted) >= 5


def test_an_exclusion_is_tested_against_what_depth_alone_brings_about():
    X = gene_panel(0, n=300).astype(float)
    depth = X.sum(axis=1)
    spreads = [X[depth == k].var(axis=0, ddof=int((depth == k).sum() > 1)).sum() for k in np.unique(depth)]
    least_odds = [max(1 - 1 / max(spread, 1), 1e-6) for spread in spreads]
    edges = mio.network(X, condition_on="depth", condition_bins=20).edges.query("phi < 0")
    expected = [pair_log_pvalue(*X[:, [int(e.source), int(e.target)]].T, depth, least_odds) for e in edges.itertuples()]
    assert np.log(edges["pvalue"]).tolist() == pytest.approx(expected, abs=1e-8)


def test_numbered_lineages_are_labels():
    rng = np.random.default_rng(0)
    lineage = rng.integers(40, size=2000)
    X = rng.random((2000, 30)) < np.where(rng.random((40, 1)) < 0.5, 0.8, 0.1)[lineage]
    matrix = mio.BinaryMatrix(X, obs=pd.DataFrame({"ST": lineage}))
    assert len(signs(matrix, condition_on="ST")) <= 1
    assert len(signs(matrix, condition_on="ST:bins", top_k=None)) > 400


@pytest.mark.parametrize("strata", [None, np.arange(503) % 4])
def test_every_dosage_edge_has_a_pvalue_and_shuffled_dosages_have_no_edge(data, strata):
    dosages = mio.read_vcf(data / "plink/LCT.vcf.gz", encoding="dosage")
    edges = mio.network(dosages, condition_on=strata).edges
    assert edges["pvalue"].notna().all()
    assert (edges["qvalue"] <= 0.05).mean() > 0.95
    shuffled = np.random.default_rng(0).permuted(dosages.to_anndata().X.toarray(), axis=0)
    assert len(signs(shuffled, categorical=True, condition_on=strata)) <= 1
