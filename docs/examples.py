"""Run the examples of a page. ``python docs/examples.py [PAGE...]`` refreshes outputs and pictures; tests compare them.

A ``python`` or ``bash`` block is run, and a ``py`` or ``sh`` block is not. A ``text`` block right after it
is its output. An image right after it is its figure, or the file of that name which it wrote.

Each block runs alone, in a fresh folder that holds ``example_data``. Its only names are those of any Python block
marked ``<!-- set-up -->`` on its page. PBMC 3k is read from ``MI_OMICS_TEST_DATA`` if that is set.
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
_EXAMPLE = re.compile(
    r"(?P<set_up><!-- set-up -->\n\n)?```(?P<language>python|bash)\n(?P<code>[^`]*)```\n"
    r"(\n```text\n(?P<output>[^`]*)```\n)?"
    r"(\n!\[[^]]*\]\((?P<image>[^)]*)\))?"
)


def rerun(page: Path, pictures: Path) -> str:
    """The page with fresh outputs. Its pictures go into the folder ``pictures``."""
    set_up: dict[str, Any] = {}

    def run(example: re.Match[str]) -> str:
        kept = {name: value for name, value in set_up.items() if name != "__builtins__"}
        names = {name: value if isinstance(value, ModuleType) else copy.deepcopy(value) for name, value in kept.items()}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(DOCS.parent / "example_data", "example_data")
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
    return _EXAMPLE.sub(run, page.read_text("utf-8"))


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
    return finished.stdout


if __name__ == "__main__":
    local = os.environ.get("MI_OMICS_TEST_DATA")
    with local_pbmc(Path(local).resolve()) if local else contextlib.nullcontext():
        for page in [Path(name) for name in sys.argv[1:]] or PAGES:
            page.write_text(rerun(page, DOCS / "images"), "utf-8")
