"""A model before it meets the likelihood: its pyramid, and draws from its prior."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dqp_framework._data import as_frame, check_levels
from dqp_framework._errors import ModelError, data_warnings_withheld
from dqp_framework._fitting.prior_draws import bind_for_prior
from dqp_framework._interfaces.layout import PyramidLayout, checked_splits
from dqp_framework._model import Model
from dqp_framework._plots import canvas
from dqp_framework._plots.curves import SWEEP, draw_rows, label_axes
from dqp_framework._plots.scene import Scene, drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS_A_DEPTH = 12


def plot_layout(layout: PyramidLayout | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a pyramid: each level at its depth, joined to the two levels that it lies between.

    Args:
        layout: An instance or a registered name; by default, the default model's.
        ax: The axes to draw on; by default, those of a new figure.
    """
    from matplotlib.collections import LineCollection

    splits = checked_splits(Model().replace(layout=layout).layout)
    depths = {0.0: 0, 1.0: 0} | {t: split.depth for split in splits for t in split.levels}
    near: list[Any] = []
    far: list[Any] = []
    for split in splits:
        for level, parent in itertools.product(split.levels, (split.left, split.right)):
            edge = [(parent, depths[parent]), (level, split.depth)]
            (near if depths[parent] == split.depth - 1 else far).append(edge)

    ax, colour = canvas.axes(ax), canvas.COLOURS[0]
    ax.add_collection(LineCollection(far, colors=canvas.GREY, linewidths=0.6, linestyles=":"))
    ax.add_collection(LineCollection(near, colors=colour, linewidths=1.2))
    counts = np.bincount(list(depths.values()))
    sizes = [np.clip(600 / counts[depth], 2, 36) for depth in depths.values()]
    colours = [colour if depth else canvas.GREY for depth in depths.values()]
    ax.scatter(list(depths), list(depths.values()), sizes, colours, zorder=3)
    box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.85}
    for level, depth in depths.items():
        if depth and counts[depth] <= _MOST_LABELS_A_DEPTH:
            place: Any = {"textcoords": "offset points", "ha": "center", "va": "top"}
            ax.annotate(f"{level:.4g}", (level, depth), (0, -7), size="small", bbox=box, **place)
    ax.set(xlabel="level", ylabel="depth", xlim=(-0.04, 1.04), ylim=(counts.size - 0.6, -0.25))
    ax.locator_params("y", integer=True)
    return ax


def plot_prior(
    model: Model,
    formula: str,
    data: Any,
    *,
    x: str | None = None,
    levels: Any = (0.1, 0.5, 0.9),
    draws: int = 5,
    at: Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw quantile curves from the prior, one colour a draw, over the data.

    Args:
        model: The model whose prior it is.
        formula: As for :meth:`Model.sample_prior`, so the response may be left out.
        data: The rows that give the prior its units, and the figure its range.
        x: The predictor on the horizontal axis; by default, the first continuous one.
        levels: The levels of each draw's curves. The middle one is the thickest.
        draws: The number of draws.
        at: Values for the other predictors; by default, medians and commonest categories.
        seed: The same seed gives the same figure.
        ax: The axes to draw on; by default, those of a new figure.
    """
    if not isinstance(model, Model):
        raise ModelError(f"model must be a Model, such as dqp.Model() or fit.model; got {model!r}.")
    levels = np.sort(check_levels(levels))
    scene, frame = _scene(model, formula, as_frame(data))
    column = scene.choose(x, at)
    positions = np.array([-0.35, 0.35]) if column is None else column.sweep(SWEEP)
    rows, held = scene.rows({} if column is None else {column.name: positions}, at)
    rows = rows.iloc[np.arange(positions.size) % len(rows)]
    # Rows that have no response get curves, but take no part in setting the prior's units.
    with data_warnings_withheld():
        both = scene.schema.with_shapes(pd.concat([frame, rows], ignore_index=True))
        curves = model.sample_prior(formula, both, levels=levels, draws=draws, seed=seed)

    ax = canvas.axes(ax)
    along = positions if column is None else drawn(column, positions)
    marker = "o" if column is not None and column.discrete else None
    for values, colour in zip(curves.values[0, :, len(frame) :], itertools.cycle(canvas.COLOURS)):
        ax.fill_between(along, values[:, 0], values[:, -1], color=colour, alpha=0.07, linewidth=0)
        for k in range(levels.size):
            width = 1.8 if k == levels.size // 2 else 0.6
            ax.plot(along, values[:, k], color=colour, linewidth=width, marker=marker, markersize=3)
    if scene.response is not None:
        draw_rows(ax, column, scene.response)
    named = ", ".join(f"{level:g}" for level in levels)
    label_axes(ax, column, scene, f"Prior draws of the quantiles at levels {named}. {held}")
    return ax


def _scene(model: Model, formula: str, frame: pd.DataFrame) -> tuple[Scene, pd.DataFrame]:
    """The scene, and its rows with each predictor in the type that the scene's new rows have."""
    schema = bind_for_prior(model, formula, frame)[1]
    with data_warnings_withheld():  # the binding has told of incomplete rows
        encoded = schema.encode(frame)
    read = encoded.table.columns.isin([*schema.columns, *schema.response_columns])
    rows = encoded.table.loc[encoded.usable, read]
    scene = Scene.read(schema, rows)
    return scene, rows.assign(**{k: c.values(c.positions) for k, c in scene.columns.items()})
