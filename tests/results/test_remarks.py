"""A reader's notes and warnings, and what a network left out, reach every place where the result is shown."""

import anndata
import pytest

import mi_omics as mio

NOTE, WARNING = "Its rows are samples", "read as annotation"


@pytest.fixture
def table(tmp_path):
    rows = "".join(f"s{k},site {k % 3},{k % 2},{k % 2},{k % 5 % 2}\n" for k in range(40))
    (tmp_path / "table.csv").write_text("sample,origin,a,b,c\n" + rows)
    return tmp_path / "table.csv"


def test_in_python(table, tmp_path):
    with pytest.warns(UserWarning, match=WARNING):
        matrix = mio.read_table(table)
    network = mio.network(matrix[:30].filter(min_count=2), fdr=0.05)
    assert (network.notes, network.warnings) == (matrix.notes, matrix.warnings)
    assert NOTE in network.notes[0]
    assert WARNING in network.warnings[0]
    network.write(tmp_path / "edges.h5ad")
    stored = mio.get.network(anndata.read_h5ad(tmp_path / "edges.h5ad"))
    assert (stored.notes, stored.warnings, stored.left_out) == (network.notes, network.warnings, network.left_out)
    assert stored.left_out["edges above the false discovery rate"] == 2


def test_through_a_packed_file_and_shards_into_the_report(cli, table, tmp_path):
    cli("pack", "table", table, "-o", tmp_path / "a.mipack", "--quiet")
    for index in (1, 2):
        cli("packed", tmp_path / "a.mipack", "--shard", f"{index}/2", "-o", tmp_path / f"{index}.shard")
    cli("merge", *tmp_path.glob("*.shard"), "-o", tmp_path / "report.html", "--quiet")
    report = (tmp_path / "report.html").read_text()
    assert NOTE in report
    assert WARNING in report
