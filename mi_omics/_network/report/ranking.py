"""The report of a ranking."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..._utils.names import short_labels
from ..summary import by_evidence, ranking_summary
from .page import Origin, by_column, write_page

if TYPE_CHECKING:
    from ..._matrix.matrix import BinaryMatrix

_MOST_ROWS = 20_000


def write_ranking_report(
    table: pd.DataFrame,
    path: Path,
    origin: Origin,
    matrix: BinaryMatrix | None = None,
    spell: Callable[[str], str] = str,
) -> None:
    rows = by_evidence(table).head(_MOST_ROWS)
    features = rows.drop_duplicates("feature")
    labels = dict(zip(features["feature"], short_labels(features["feature"], features), strict=True))
    content = {"rows": by_column(rows.assign(label=rows["feature"].map(labels))), "total": len(table)}
    notes, warnings = ([], []) if matrix is None else (matrix.notes, matrix.warnings)
    write_page(
        path,
        "ranking",
        content,
        summary=[spell(line) for line in [*notes, *ranking_summary(table)]],
        warnings=[spell(warning) for warning in warnings],
        parameters=table.attrs.get("params", {}),
        matrix=matrix,
        origin=origin,
    )
