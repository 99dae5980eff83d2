"""Quantiles along one predictor, and their slopes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import check_levels
from dqp_framework._data.tables.frames import listed
from dqp_framework._errors import ModelError
from dqp_framework._plots import canvas
from dqp_framework._plots.scene import Scene, drawn, label_axis
from dqp_framework._posterior.queries.columns import Column
from dqp_framework._posterior.queries.draws import outer_levels
from dqp_framework._posterior.queries.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


SWEEP = 200
_MOST_CURVES = 9


def _levels(fit: Posterior, levels: Any) -> FloatArray:
    if levels is not None:
        return np.sort(check_levels(levels))
    own = np.sort(fit.levels)
    if own.size <= _MOST_CURVES:
        return own
    return own[np.linspace(0, own.size - 1, 7).round().astype(int)]


def draw_curves(
    fit: Posterior,
    x: str | None,
    levels: Any,
    probability: float | None,
    at: Mapping[str, Any] | None,
    data: Any,
    ax: "Axes | None",
    points: bool,
) -> "Axes":
    """See :meth:`Plots.curves`. Without ``points``, a rug shows where the rows are."""
    scene, levels = Scene.of(fit._record, data), _levels(fit, levels)
    column = scene.choose(x, at)
    positions = np.zeros(1) if column is None else column.sweep(SWEEP)
    rows, held = scene.rows({} if column is None else {column.name: positions}, at)
    means = fit.predict(rows, levels).to_numpy()
    ends = None
    if probability is not None:
        ends = fit.band(rows, levels, probability).to_numpy().reshape(len(rows), 2, -1)

    ax = canvas.axes(ax)
    draw_along(ax, column, positions, levels, means, ends)
    if points and scene.response is not None:
        draw_rows(ax, column, scene.response)
        held = held and f"Points are all rows; curves are a{held[1:]}"
    elif column is not None and not column.discrete and positions.size > 1:
        draw_rug(ax, column)
    label_axes(ax, column, scene, held)
    canvas.level_legend(ax, probability)
    return ax


def draw_along(
    ax: "Axes",
    column: Column | None,
    positions: FloatArray,
    levels: FloatArray,
    means: FloatArray,
    ends: FloatArray | None,
) -> None:
    """Curves by position and level, with any bands by position, end and level."""
    stepped = column is None or column.discrete or positions.size == 1
    along: Any = positions if column is None else drawn(column, positions)
    if stepped:
        # Each value gets a short level stretch, parted from the next by a gap.
        reach = _reach(positions)
        along = (positions[:, None] + [-reach, reach, reach]).ravel()
        along = along if column is None else drawn(column, along)
        means, ends = _stretch(means), None if ends is None else _stretch(ends)
    for k, colour in enumerate(canvas.level_colours(levels.size)):
        if ends is not None:
            ax.fill_between(along, *ends[..., k].T, color=colour, alpha=0.18, linewidth=0)
        ax.plot(along, means[:, k], color=colour, linewidth=1.6, label=f"{levels[k]:g}")


def draw_rug(ax: "Axes", column: Column) -> None:
    """Marks along the axis, where the rows are."""
    seen = drawn(column, column.positions[column.given(canvas.shown_rows(column.positions.size))])
    style: Any = {"color": canvas.GREY, "alpha": 0.4, "transform": ax.get_xaxis_transform()}
    ax.plot(seen, np.full(seen.size, 0.015), "|", **style)


def draw_rows(ax: "Axes", column: Column | None, response: FloatArray) -> None:
    """The responses as points, spread sideways where the predictor is discrete."""
    shown = canvas.shown_rows(response.size)
    shown = shown if column is None else column.given(shown)
    x = np.zeros(shown.size) if column is None else column.positions[shown]
    if column is None or column.discrete:
        x = x + 0.8 * _reach(np.unique(x)) * np.random.default_rng(0).uniform(-1, 1, x.size)
    canvas.scatter(ax, x if column is None else drawn(column, x), response[shown])


def label_axes(ax: "Axes", column: Column | None, scene: Scene, held: str) -> None:
    """Name the predictor and the response, and say where the other predictors are held."""
    if column is None:
        ax.set(xticks=[], xlim=(-0.6, 0.6))
    else:
        label_axis(column, ax)
    ax.set_ylabel(canvas.plain(scene.schema.response))
    canvas.caption(ax, held)


def _reach(positions: FloatArray) -> float:
    return 0.35 * float(np.diff(positions).min() if positions.size > 1 else 1.0)


def _stretch(values: FloatArray) -> FloatArray:
    stretched = np.repeat(values, 3, axis=0)
    stretched[2::3] = np.nan
    return stretched


def draw_slopes(
    fit: Posterior, term: str | None, levels: Any, probability: float, over: Any, ax: "Axes | None"
) -> "Axes":
    """See :meth:`Plots.slopes`."""
    outer = outer_levels("probability", probability)
    lines = fit.linearize(levels, over).sortby("level")
    terms = [str(name) for name in lines["term"].values]
    if term is None:
        term = next((name for name in terms if name != "Intercept"), "Intercept")
    if term not in terms:
        raise ModelError(f"There is no term {term!r}. Name one of: {listed(terms)}.")
    draws, levels = lines.sel(term=term).values, lines["level"].values

    ax, colour = canvas.axes(ax), canvas.COLOURS[0]
    lower, upper = np.quantile(draws, outer, axis=(0, 1))
    label = f"{canvas.percent(probability)} interval"
    ax.plot(levels, draws.mean((0, 1)), "o-", color=colour, markersize=4, label="posterior mean")
    ax.fill_between(levels, lower, upper, color=colour, alpha=0.15, linewidth=0)
    ax.vlines(levels, lower, upper, color=colour, alpha=0.5, linewidth=1, label=label)
    schema = fit._record.schema
    if term == "Intercept":
        what = f"intercept of {schema.response}"
    else:
        timed = any(f.kinds.get(term) in ("date", "duration") for f in schema.factors)
        what = f"slope of {schema.response} on {term}" + " (per day)" * timed
        # Zero is worth showing unless it would squash the intervals.
        if max(lower.min(), -upper.max()) < 2 * (upper.max() - lower.min()):
            ax.axhline(0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(0, 1), xlabel="level", ylabel=canvas.plain(what))
    canvas.legend(ax)
    return ax
