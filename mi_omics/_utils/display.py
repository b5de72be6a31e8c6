"""How a result shows itself in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"  # or a name with two dollar signs is typeset


def as_html(heading: str, lines: Sequence[str], warnings: Sequence[str], preview: pd.DataFrame) -> str:
    """Some lines above the start of a table. Everything is escaped."""
    text = "\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)])
    table = "" if preview.empty else preview.to_html(border=0, float_format="{:.3g}".format)
    return (
        f'<div class="{_NO_FORMULAS}"><strong>{escape(heading)}</strong>'
        f'<div style="white-space: pre-wrap">{escape(text)}</div>{table}</div>'
    )
