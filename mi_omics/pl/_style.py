"""The colours, labels and figure handling that the plots share."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import font_manager
from matplotlib.axes import Axes

POSITIVE, NEGATIVE, UNSIGNED = "#b2182b", "#2166ac", "#777777"
SIGN_NAMES = {POSITIVE: "together", NEGATIVE: "exclusive"}
_LONGEST_LABEL = 26
_WIDE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Arial Unicode MS",
)


def sign_colour(phi: float) -> str:
    return POSITIVE if phi > 0 else NEGATIVE if phi < 0 else UNSIGNED


def labels(names: Iterable[str]) -> list[str]:
    return [name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…" for name in names]


def literal(size: float) -> dict[str, Any]:
    """Text properties for users' names: ``$`` starts no formula, and other scripts get a font if there is one."""
    return {
        "fontsize": size,
        "parse_math": False,
        "usetex": False,
        "family": [*plt.rcParams["font.family"], *_fallback_fonts()],
    }


@cache
def _fallback_fonts() -> list[str]:
    return sorted({font.name for font in font_manager.fontManager.ttflist}.intersection(_WIDE_FONTS))


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.grid(False)
    return ax


def finish(ax: Axes, show: bool) -> Axes | None:
    if not show:
        return ax
    if ax.figure.canvas.required_interactive_framework or "agg" not in plt.get_backend().lower():
        plt.show()
    return None
