"""Where many pairs pass, they are counted by estimates. The network must be the one that testing them all gives."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mi_omics as mio
from mi_omics._scan import limits, search
from mi_omics._stats.testing import association
from tests.oracles import pair_log_pvalue, uneven_matrix
from tests.simulators import pangenome

pytestmark = pytest.mark.filterwarnings("ignore:The samples fall into related groups", "ignore:Samples differ widely")
CHOICES = [
    {"top_k": 2},
    {"top_k": None, "min_mi": 0.03},
    {"top_k": 3, "rank_by": "pvalue"},
    {"top_k": 3, "rank_by": "pvalue", "min_mi": 0.02, "sign": "negative"},
]


def count_any_input(monkeypatch):
    monkeypatch.setattr(association, "_MOST_EXACT", (0, 0))
    monkeypatch.setattr(search, "_MOST_SIGNIFICANT", 2000)


def assert_nearly_the_same(counted, exact):
    assert not exact.parameters["qvalues_are_estimates"]
    assert counted.parameters["qvalues_are_estimates"] or exact.parameters["n_significant"] < 2500
    assert counted.parameters["n_significant"] == pytest.approx(exact.parameters["n_significant"], rel=0.01)
    both = counted.edges.merge(exact.edges, on=["source", "target", "mi", "pvalue"])
    assert len(both) >= 0.995 * max(len(exact.edges), len(counted.edges))
    assert_allclose(both["qvalue_x"], both["qvalue_y"], rtol=0.02)


def crowded_input(kind):
    rng = np.random.default_rng(1)
    strata = rng.integers({"tiny strata": 150, "plain": 1, "plain, missing": 1}.get(kind, 4), size=700)
    X = uneven_matrix(rng, 700, 420, strata).astype(float)
    X[:, :200] = X[:, :200] != (rng.random((700, 1)) < 0.04)
    if kind == "states":
        X += X * uneven_matrix(rng, 700, 420, strata)
    if "missing" in kind:
        X[(rng.random(X.shape) < 0.2) & (rng.random(420) < 0.5)] = np.nan
    return X, "depth" if kind == "depth" else strata


@pytest.mark.parametrize("choice", CHOICES, ids=str)
@pytest.mark.parametrize("kind", ["plain", "plain, missing", "strata", "tiny strata", "missing", "states", "depth"])
def test_pvalues_stay_exact_and_qvalues_close(kind, choice, monkeypatch):
    X, strata = crowded_input(kind)
    options = {"categorical": True, "fdr": 0.05, "condition_on": strata, **choice}
    exact = mio.network(X, **options)
    count_any_input(monkeypatch)
    counted = mio.network(X, **options)
    assert_nearly_the_same(counted, exact)
    in_small_tiles = mio.network(mio.BinaryMatrix(X, categorical=True), max_memory="8MB", n_jobs=1, **options)
    assert_frame_equal(in_small_tiles.edges, counted.edges, check_exact=True)


@pytest.mark.parametrize("rank_by", ["mi", "pvalue"])
def test_where_most_pass_a_sample_gives_the_later_ranks(rank_by, monkeypatch):
    X, sampled, find = pangenome(3, n=400, m=1600)[0], [], limits._with_sampled_ranks
    X = X[:, np.abs(X.mean(axis=0) - 0.5) < 0.48]
    exact = mio.network(X, fdr=0.05, rank_by=rank_by)
    count_any_input(monkeypatch)
    monkeypatch.setattr(limits, "_with_sampled_ranks", lambda *given: sampled.append(find(*given)) or sampled[-1])
    monkeypatch.setattr(search, "_FEW_FEATURES", 0.5)
    counted = mio.network(X, fdr=0.05, rank_by=rank_by)
    assert sampled[0].sampled.sum() > exact.parameters["n_significant"] / 2
    assert_nearly_the_same(counted, exact)
    for other in ({"max_memory": "12MB", "n_jobs": 1}, {"backend": "numpy"}):
        assert_frame_equal(mio.network(X, fdr=0.05, rank_by=rank_by, **other).edges, counted.edges, check_exact=True)


def test_pbmc_counted_and_in_full(data, monkeypatch):
    present = anndata.read_h5ad(data / "singlecell" / "pbmc3k_raw_counts.h5ad").X > 0
    exact = mio.network(present, condition_on="depth", fdr=0.05)
    assert (exact.parameters["n_significant"], len(exact.edges)) == (111_679, 41_154)  # as by plain convolution
    for edge in exact.edges.query("phi > 0").iloc[::4000].itertuples():
        x, y = present[:, [int(edge.source), int(edge.target)]].toarray().T.astype(float)
        assert edge.neg_log10_pvalue == pytest.approx(-pair_log_pvalue(x, y, exact.strata.to_numpy()) / np.log(10))
    count_any_input(monkeypatch)
    assert_nearly_the_same(mio.network(present, condition_on="depth", fdr=0.05), exact)


def test_pytorch_changes_no_bit(monkeypatch):
    pytest.importorskip("torch")
    X, strata = crowded_input("strata")
    count_any_input(monkeypatch)
    for options in ({"fdr": 0.05}, {"rank_by": "pvalue"}):
        ours, theirs = (mio.network(X, top_k=2, condition_on=strata, backend=b, **options) for b in ("auto", "torch"))
        assert_frame_equal(ours.edges, theirs.edges, check_exact=True)


@pytest.mark.parametrize(
    "options",
    ["--fdr 0.05 --condition-on depth", "--fdr 0.05 --rank-by pvalue", "--rank-by pvalue --condition-on depth"],
)
def test_shards_merge_to_one_run(options, cli, monkeypatch, tmp_path):
    count_any_input(monkeypatch)
    monkeypatch.setattr(limits, "_ENOUGH_HITS", 500)
    pd.DataFrame(crowded_input("strata")[0].astype(int)).add_prefix("g").to_csv(tmp_path / "table.csv", index=False)
    command = ["table", tmp_path / "table.csv", "--top-k", 2, *options.split()]
    for index in (1, 2, 3):
        cli(*command, "--shard", f"{index}/3", "-o", tmp_path / f"{index}.shard")
    direct = cli(*command)
    assert ("estimates, good to 2%" in direct.stderr) == ("--fdr" in options)
    assert cli("merge", *tmp_path.glob("*.shard")).stdout == direct.stdout != ""
