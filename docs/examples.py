"""Run the examples of a page. ``python docs/examples.py [PAGE...]`` refreshes outputs and pictures; tests compare them.

A ``python`` or ``bash`` block is run, and a ``py`` or ``sh`` block is not. A ``text`` block right after it
is its output. An image right after it is its figure, or the file of that name which it wrote. One blank line
stands between them. Any other way of writing a ``python`` or ``bash`` block is an error.

Each block runs alone, in a fresh folder that holds ``example_data``. Its only names are those of any Python block
marked ``<!-- set-up -->`` on its page. PBMC 3k is read from ``MI_OMICS_TEST_DATA`` if that is set. The leukaemia files
are always copied from there.
"""

import ast
import contextlib
import copy
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import anndata
import matplotlib.pyplot as plt
import pandas as pd

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_BLOCK = r"(?:(?!```).*\n)*"  # whole lines, up to a fence
_EXAMPLE = re.compile(
    rf"^(?P<set_up><!-- set-up -->\n\n)?```(?P<language>python|bash)\n(?P<code>{_BLOCK})```\n"
    rf"(\n```text\n(?P<output>{_BLOCK})```\n)?"
    r"(\n!\[[^]]*\]\((?P<image>[^)]*)\))?",
    re.MULTILINE,
)
_OPENING = re.compile(r"^[ >]*(`{3,}|~{3,}) *(python|bash)", re.MULTILINE | re.IGNORECASE)
_STRAY_OUTPUT = re.compile(r"\s*(`{3,}|~{3,}) *text")
_COMPILING = re.compile(r"^Compiling the code.*\n", re.MULTILINE)


def check_parsed(text: str, page: Path) -> None:
    """An example or an output that the pattern misses would never be compared, and so could never fail."""
    examples = list(_EXAMPLE.finditer(text))
    parsed = {example.start("language") for example in examples}
    places = [opening.start() for opening in _OPENING.finditer(text) if opening.start(2) not in parsed]
    places += [example.end() for example in examples if _STRAY_OUTPUT.match(text, example.end())]
    if places:
        line = text.count("\n", 0, min(places)) + 1
        raise ValueError(f"{page}, line {line}: this example cannot be parsed. Write it as docs/examples.py describes.")


def rerun(page: Path, pictures: Path, data: Path | None = None) -> str:
    """The page with fresh outputs. Its pictures go into the folder ``pictures``."""
    set_up: dict[str, Any] = {}

    def run(example: re.Match[str]) -> str:
        kept = {name: value for name, value in set_up.items() if name != "__builtins__"}
        names = {name: value if isinstance(value, ModuleType) else copy.deepcopy(value) for name, value in kept.items()}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(DOCS.parent / "example_data", "example_data")
            for file in data.glob("presence_absence/tcga_laml*") if data else ():
                shutil.copy(file, ".")
            return refreshed(example, set_up if example["set_up"] else names)

    def refreshed(example: re.Match[str], names: dict[str, Any]) -> str:
        code, is_python = example["code"], example["language"] == "python"
        output = _python(code, names) if is_python else _bash(code)
        if example["image"]:
            picture = pictures / Path(example["image"]).name
            if is_python:
                plt.savefig(picture, dpi=100)
            else:
                shutil.copyfile(picture.name, picture)
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, stop = (place - example.start() for place in example.span("output"))
        return example[0][:start] + re.sub(r" +$", "", output, flags=re.MULTILINE) + example[0][stop:]

    plt.switch_backend("agg")
    check_parsed(text := page.read_text("utf-8"), page)
    return _EXAMPLE.sub(run, text)


@contextlib.contextmanager
def local_pbmc(data: Path) -> Iterator[None]:
    """Stand in for Scanpy's downloads. The local file has the labels of the processed one."""

    def raw() -> anndata.AnnData:
        adata = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad")
        del adata.obs["cell_type"]
        return adata

    def processed() -> anndata.AnnData:
        obs = anndata.read_h5ad(data / "singlecell/pbmc3k_raw_counts.h5ad").obs
        return anndata.AnnData(obs=obs.rename(columns={"cell_type": "louvain"}).dropna())

    with mock.patch.multiple("scanpy.datasets", pbmc3k=raw, pbmc3k_processed=processed):
        yield


def _python(code: str, names: dict[str, Any]) -> str:
    """As in a notebook, the value of the last line is shown."""
    *statements, last = ast.parse(code).body
    display = pd.option_context(
        "display.width", 120, "display.max_columns", 20, "display.precision", 3, "display.max_colwidth", 90
    )
    with display, contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(ast.Module(statements, []), "<example>", "exec"), names)
        exec(compile(ast.Interactive([last]), "<example>", "single"), names)
    return output.getvalue()


def _bash(code: str) -> str:
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    finished = subprocess.run(["bash", "-ec", f"exec 2>&1\n{code}"], env=environment, stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        raise RuntimeError(f"{code}\n{finished.stdout}")
    return _COMPILING.sub("", finished.stdout)


if __name__ == "__main__":
    local = Path(os.environ["MI_OMICS_TEST_DATA"]).resolve() if "MI_OMICS_TEST_DATA" in os.environ else None
    with local_pbmc(local) if local else contextlib.nullcontext():
        for page in [Path(name) for name in sys.argv[1:]] or PAGES:
            page.write_text(rerun(page, DOCS / "images", local), "utf-8")
