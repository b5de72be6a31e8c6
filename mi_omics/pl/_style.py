"""The colours, labels and figure handling that the plots share."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._io.outputs import PICTURE_FORMATS, Outputs, PathLike, output_format

POSITIVE, NEGATIVE, UNSIGNED = "#b2182b", "#2166ac", "#777777"
FAINT = 0.25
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


def axes(ax: Axes | None, figsize: tuple[float, float]) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=figsize, layout="constrained")[1]
    ax.grid(False)
    return ax


def title(ax: Axes, text: str, note: str = "") -> None:
    ax.set_title(text, pad=18 if note else 6, **literal(11))
    if note:
        where: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "center",
            "va": "bottom",
        }
        ax.annotate(note, (0.5, 1), (0, 4), color="#555555", **where, **literal(8))


def key(ax: Axes, handles: Sequence[Artist]) -> None:
    """A legend to the right, where it covers nothing."""
    if handles:
        legend = ax.legend(handles=handles, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
        for text in legend.get_texts():
            text.update(literal(8))


def finish(ax: Axes, show: bool, save: PathLike | None) -> Axes | None:
    if save is not None:
        with Outputs() as outputs:
            form = output_format(save, PICTURE_FORMATS)[1:]
            ax.figure.figure.savefig(outputs.stage(save), format=form, dpi=150, bbox_inches="tight")
    if not show:
        return ax
    if ax.figure.canvas.required_interactive_framework or "agg" not in plt.get_backend().lower():
        plt.show()
    return None
