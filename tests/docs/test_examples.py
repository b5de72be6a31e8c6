import re
import sys

import anndata
import pytest
import scanpy

from docs.examples import DOCS, PAGES, rerun
from mi_omics._cli.main import cli


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|bash)", page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run_and_show_what_the_page_shows(page, tmp_path, request, monkeypatch):
    text = page.read_text()
    if "datasets.pbmc3k()" in text:
        counts = request.getfixturevalue("data") / "singlecell/pbmc3k_raw_counts.h5ad"
        monkeypatch.setattr(scanpy.datasets, "pbmc3k", lambda: anndata.read_h5ad(counts))
    monkeypatch.setattr(sys, "displayhook", sys.__displayhook__)
    assert rerun(page, tmp_path) == text
    assert all((DOCS / "images" / picture.name).exists() for picture in tmp_path.iterdir())


def test_every_flag_in_the_manual_exists():
    flags = {flag for command in cli.commands.values() for p in command.params for flag in p.opts + p.secondary_opts}
    for name in ("inputs", "variants", "outputs", "choosing", "scale", "vcf", "text"):
        assert set(re.findall(r"(?<=`)--[a-z-]+", (DOCS / f"{name}.md").read_text())) <= flags | {"--help"}
