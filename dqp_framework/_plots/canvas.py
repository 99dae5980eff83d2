"""Axes, colours and text, alike in every figure."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_MOST_POINTS = 5000


def axes(ax: "Axes | None") -> "Axes":
    """The user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise ModelError(f"ax must be one matplotlib Axes, got a {type(ax).__name__}.")
    from matplotlib import pyplot

    new = pyplot.subplots(figsize=(7.2, 4.5), layout="compressed")[1]
    new.spines[["top", "right"]].set_visible(False)
    return new


def plain(text: str) -> str:
    """Text that matplotlib shows as it is.

    It would read ``$...$`` as mathematics, and leave out of a legend what starts with ``_``.
    """
    return " " * text.startswith("_") + text.replace("$", r"\$")


def caption(ax: "Axes", text: str) -> None:
    """Say above the axes what the figure assumes."""
    if text:
        wrapped = textwrap.fill(text, 72, max_lines=3, placeholder=" ...")
        ax.set_title(plain(wrapped), loc="left", fontsize="medium")


def legend(ax: "Axes", title: str = "", **options: Any) -> None:
    """A legend beside the axes, or inside them if the figure would not make room."""
    if ax.figure.get_layout_engine() is not None:  # type: ignore[union-attr]
        options |= {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0), "frameon": False}
    ax.legend(title=plain(title), fontsize="small", title_fontsize="small", **options)


def level_legend(ax: "Axes", probability: float | None) -> None:
    """A legend of the levels, which says what any bands are."""
    bands = "" if probability is None else f"\n({percent(probability)} bands)"
    legend(ax, f"level{bands}", reverse=True)


def level_colours(count: int) -> FloatArray:
    """Colours from dark to light, for levels in increasing order."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0.05, 0.85, count) if count > 1 else [0.3])


def percent(share: float) -> str:
    """Such as ``95%``."""
    return f"{100 * share:g}%"


def shown_rows(size: int) -> IntArray:
    """The rows to mark: of a large table, a sample that is the same every time."""
    return np.sort(np.random.default_rng(0).permutation(size)[:_MOST_POINTS])


def scatter(ax: "Axes", x: Any, y: Any) -> None:
    """Rows as grey points, smaller and fainter the more there are."""
    crowding = np.clip(len(x) / 300, 1, 9) ** 0.5
    ax.scatter(x, y, 12 / crowding, GREY, alpha=0.55 / crowding, linewidths=0, zorder=1.5)
