import numpy as np
import pandas as pd
import pytest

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
