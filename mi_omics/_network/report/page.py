"""What all reports share: the page, and how it says what was read and how the result was made."""

from __future__ import annotations

import json
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._matrix.matrix import BinaryMatrix, meaning_of
from ..._utils.messages import counted
from ..._utils.types import Parameters
from ..._version import __version__
from ..summary import level_of
from .columns import meanings

_LONGEST_TEXT = 2000
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "igraph", "plotly")


class Origin(NamedTuple):
    """What is known of a result's making, beyond the result."""

    name: str | None = None
    """Of the input, for the title. By default, that of the file that the matrix was read from."""
    command: str | None = None


def write_page(
    path: Path,
    kind: str,
    content: Mapping[str, Any],
    *,
    summary: Sequence[str],
    warnings: Sequence[str],
    parameters: Parameters,
    matrix: BinaryMatrix | None,
    origin: Origin,
) -> None:
    """``kind`` is ``network`` or ``ranking``: the name of the script that shows the ``content``."""
    from plotly.offline import get_plotlyjs

    versions = {"mi_omics": __version__, "Python": platform.python_version()}
    data = {
        **content,
        "kind": kind,
        "name": origin.name or (None if matrix is None else meaning_of(matrix).source),
        "read": _what_was_read(matrix, parameters),
        "summary": summary,
        "warnings": list(dict.fromkeys(warnings)),
        "command": origin.command and origin.command[: 10 * _LONGEST_TEXT],
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
        "parameters": {name: str(value)[:_LONGEST_TEXT] for name, value in parameters.items()},
        "level": level_of(parameters),
        "meanings": meanings(parameters),
    }
    files = resources.files(__package__)
    script = "".join((files / f"{name}.js").read_text("utf-8") for name in ("page", kind))
    parts = {"data": as_json(data), "library": get_plotlyjs(), "script": script}
    page = re.sub(r"@(data|library|script)@", lambda at: parts[at[1]], (files / "page.html").read_text("utf-8"))
    path.write_text(page, encoding="utf-8")


def _what_was_read(matrix: BinaryMatrix | None, parameters: Parameters) -> list[str]:
    if matrix is not None:
        left_out = counted(matrix.left_out)
        return [f"Read {repr(matrix).partition(': ')[2]}.", *([f"Left out: {left_out}."] if left_out else [])]
    if "n_samples" in parameters:
        return ["Read {n_samples:,} samples x {n_features:,} features.".format(**parameters)]
    return []


def by_column(frame: pd.DataFrame) -> dict[str, list[object]]:
    def plain(value: object) -> object:
        if isinstance(value, float):  # JSON has no infinity
            return float(f"{value:.6g}") if np.isfinite(value) else "Infinity"
        return value if isinstance(value, int) else str(value)[:_LONGEST_TEXT]

    return {str(name): [None if pd.isna(v) else plain(v) for v in column.tolist()] for name, column in frame.items()}


def as_json(content: object) -> str:
    """Without ``<``, no name can end the script or open a comment."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
