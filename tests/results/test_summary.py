from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, fisher_exact

import mi_omics as mio
from tests.results.test_report import content

pytestmark = pytest.mark.filterwarnings("ignore:Samples differ widely")


def noise(n_features, share=0.5, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((200, n_features)) < share).add_prefix(f"f{seed}_")


def test_the_summary_counts_and_names_the_significant_edges():
    frame = noise(10).assign(opposite=lambda frame: ~frame["f0_3"])
    lines = mio.get.summary(network := mio.network(frame)).splitlines()
    assert lines[1].endswith(f"5%: 1 of {len(network.edges)} edges. The strongest:")
    assert lines[2].startswith("  f0_3 & opposite: exclusive, ")
    assert "Next:" not in mio.get.summary(mio.network(frame, fdr=0.05))


@pytest.mark.parametrize(
    ("frame", "options", "step"),
    [
        (noise(10), {}, "`fdr=0.05`"),
        (noise(10), {"fdr": 0.05}, "`query`"),
        (noise(10).join(noise(60, 0.01, seed=1)), {}, "`min_count=5`"),
        (noise(3).assign(**{f"copy{k}": noise(3)["f0_0"] for k in range(6)}), {}, "`collapse=True`"),
    ],
)
def test_the_next_step_fits_the_cause(frame, options, step):
    said = mio.get.summary(mio.network(frame, **options))
    assert said.count("Next:") == 1
    assert step in said.splitlines()[-1]


def test_the_table_of_modules(clustered):
    table, module = mio.get.modules(clustered), clustered.var["mi_module"]
    edges = mio.get.edges(clustered).query("phi > 0")
    assert table["size"].to_dict() == module.value_counts().to_dict()
    for number, row in table.iterrows():
        own = edges[(edges["source"].map(module) == number) & (edges["target"].map(module) == number)]
        assert (row["n_edges"], row["mean_mi"]) == (len(own), pytest.approx(own["mi"].mean()))
        assert set(module[row["hubs"].split(", ")]) == {number}


def test_a_stored_network_gives_a_report_under_its_symbols(clustered, tmp_path):
    adata = clustered.copy()
    adata.var["symbol"] = "gene " + adata.var_names
    mio.get.network(adata, gene_symbols="symbol").write(tmp_path / "r.html")
    found = content(tmp_path / "r.html")
    assert "gene A1" in found["nodes"]["name"]
    assert found["modules"]["size"] == mio.get.modules(clustered)["size"].tolist()
    assert adata.var_names.equals(clustered.var_names)


@pytest.mark.parametrize("fdr", [0.001, 0.05, 0.2])
def test_the_summary_counts_all_pairs_that_pass_at_the_rate_asked_for(fdr):
    rng = np.random.default_rng(0)
    X = (rng.random((200, 1)) < 0.5) ^ (rng.random((200, 30)) < 0.27)
    tables = [pd.crosstab(X[:, i], X[:, j]) for i, j in combinations(range(30), 2)]
    n_pass = (false_discovery_control([fisher_exact(table).pvalue for table in tables]) <= fdr).sum()
    network = mio.network(X, fdr=fdr, top_k=1)
    expected = f"rate of {100 * fdr:g}%: {n_pass} pairs. The network keeps {len(network.edges)} of them, by `top_k=1`."
    assert expected in mio.get.summary(network)
    assert mio.pl.network(network, show=False).texts[0].get_text().endswith(f"q ≤ {fdr}")


def test_without_fdr_the_summary_says_that_more_pairs_may_be_significant():
    rng = np.random.default_rng(0)
    X = (rng.random((200, 1)) < 0.5) ^ (rng.random((200, 30)) < 0.1)
    assert "more pairs may be significant" in mio.get.summary(mio.network(X, top_k=1))


def test_a_chain_is_loose_and_is_listed_after_a_smaller_clique():
    rng = np.random.default_rng(0)
    causes = rng.random((2000, 7)) < 0.3
    chain, clique = causes[:, :5] | causes[:, 1:6], causes[:, 6:] ^ (rng.random((2000, 4)) < 0.1)
    network = mio.network(np.c_[chain, clique], fdr=1e-4)
    network.find_modules(resolution=0.1)
    table = mio.get.modules(network)[["size", "n_edges", "cohesion", "is_loose"]]
    assert table.reset_index().values.tolist() == [["1", 4, 6, 0.5, False], ["0", 5, 4, 0, True]]


def test_a_ranking_leads_with_its_evidence_and_says_when_nothing_is_significant():
    """In many small strata, the commonest features have the most MI by chance."""
    rng = np.random.default_rng(0)
    trait, strata = rng.random(600) < 0.5, np.arange(600) // 4
    frame = pd.DataFrame(rng.random((600, 20)) < 0.5).add_prefix("noise")
    nothing = mio.rank_features(frame, trait, condition_on=strata.astype(str))
    assert "5%: none." in mio.get.summary(nothing)
    assert mio.pl.rank_features(nothing, show=False).texts[-1].get_text().startswith("no feature is significant")

    ranking = mio.rank_features(
        frame.assign(rare=trait & (rng.random(600) < 0.1)), trait, condition_on=strata.astype(str)
    )
    assert ranking["feature"][0] != "rare"
    assert "1 feature. The best evidence:\n  rare: goes with" in mio.get.summary(ranking)
    ax = mio.pl.rank_features(ranking, show=False)
    assert ax.get_yticklabels()[0].get_text() == "rare"
    assert [bar.get_width() for bar in ax.patches] == sorted(ranking["neg_log10_pvalue"], reverse=True)
