import re
import sys
from contextlib import nullcontext

import pytest

from docs.examples import DOCS, PAGES, local_pbmc, rerun
from mi_omics._cli.main import cli


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|bash)", page.read_text())], ids=lambda page: page.name
)
def test_each_example_runs_alone_and_shows_what_the_page_shows(page, tmp_path, request, monkeypatch):
    text = page.read_text()
    monkeypatch.setattr(sys, "displayhook", sys.__displayhook__)
    with local_pbmc(request.getfixturevalue("data")) if "datasets.pbmc3k()" in text else nullcontext():
        assert rerun(page, tmp_path) == text
    assert all((DOCS / "images" / picture.name).exists() for picture in tmp_path.iterdir())


def test_an_example_sees_the_set_up_and_no_other_example(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "displayhook", sys.__displayhook__)
    blocks = ["<!-- set-up -->\n\n```python\nx = [1]\n```", "```python\nx.append(2)\n```", "```python\nx\n```"]
    (page := tmp_path / "page.md").write_text("\n\n".join([*blocks, "```text\n```\n"]))
    assert rerun(page, tmp_path).endswith("```text\n[1]\n```\n")


def test_every_flag_in_the_manual_exists():
    flags = {flag for command in cli.commands.values() for p in command.params for flag in p.opts + p.secondary_opts}
    for name in ("inputs", "variants", "outputs", "choosing", "scale", "vcf", "text", "related", "groups", "tumours"):
        assert set(re.findall(r"(?<=`)--[a-z-]+", (DOCS / f"{name}.md").read_text())) <= flags | {"--help"}
