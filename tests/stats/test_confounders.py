"""Quick versions of tests/benchmarks/validation.py."""

import numpy as np
import pandas as pd
import pytest

import mi_omics as mio


def test_conditioning_on_population_removes_unlinked_variants_and_keeps_linked_ones(example_data):
    cohort = mio.read_vcf(example_data / "cohort.vcf.gz")
    cohort.obs = pd.read_csv(example_data / "cohort_samples.tsv", sep="\t", index_col=0).loc[cohort.obs.index]
    plain, conditioned = (
        mio.network(cohort, top_k=None, fdr=0.001, condition_on=c).edges for c in (None, "population")
    )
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
