import re
import sys
from contextlib import nullcontext

import pytest

import mi_omics as mio
from docs.examples import DOCS, PAGES, check_parsed, local_pbmc, rerun
from mi_omics._cli.main import cli


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|bash)", page.read_text())], ids=lambda page: page.name
)
def test_each_example_runs_alone_and_shows_what_the_page_shows(page, tmp_path, request, monkeypatch):
    text = page.read_text()
    monkeypatch.setattr(sys, "displayhook", sys.__displayhook__)
    data = request.getfixturevalue("data").resolve() if "datasets.pbmc3k()" in text or "tcga_laml" in text else None
    with local_pbmc(data) if data else nullcontext():
        assert rerun(page, tmp_path, data) == text
    assert all((DOCS / "images" / picture.name).exists() for picture in tmp_path.iterdir())


def test_an_example_sees_the_set_up_and_no_other_example(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "displayhook", sys.__displayhook__)
    blocks = ["<!-- set-up -->\n\n```python\nx = [1]\n```", "```python\nx.append(2)\n```", "```python\nx\n```"]
    (page := tmp_path / "page.md").write_text("\n\n".join([*blocks, "```text\n```\n"]))
    assert rerun(page, tmp_path).endswith("```text\n[1]\n```\n")


def test_an_output_with_a_backtick_is_refreshed_too(tmp_path):
    (page := tmp_path / "page.md").write_text("```bash\necho '`fresh`'\n```\n\n```text\n`stale`\n```\n")
    assert rerun(page, tmp_path).endswith("```text\n`fresh`\n```\n")


@pytest.mark.parametrize(
    "text",
    [
        "```python \n1\n```\n",
        "- a list\n  ```bash\n  true\n  ```\n",
        "```python\n1\n",
        "```python\n1\n```\n```text\n2\n```\n",
        "```python\n1\n```\n\n\n```text\n2\n```\n",
        "```python\n1\n```\n\n```text\n2\n```",
    ],
)
def test_an_example_that_cannot_be_parsed_is_an_error(text, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(ValueError, match="cannot be parsed"):
        rerun(page, tmp_path)


def test_every_page_is_parsed_and_every_public_function_has_an_example():
    for page in PAGES:
        check_parsed(page.read_text("utf-8"), page)
    public = [getattr(module, name) for module in (mio, mio.pp, mio.tl, mio.get, mio.pl) for name in module.__all__]
    assert [item.__name__ for item in public if callable(item) and ">>>" not in item.__doc__] == []


def test_every_flag_in_the_manual_exists():
    flags = {flag for command in cli.commands.values() for p in command.params for flag in p.opts + p.secondary_opts}
    for page in PAGES:
        if page.stem not in ("README", "performance", "validation", "nextflow", "contributing"):  # other programs' too
            assert set(re.findall(r"(?<=`)--[a-z-]+", page.read_text())) <= flags | {"--help"}
