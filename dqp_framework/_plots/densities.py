"""The predictive density of the response at a few rows."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dqp_framework._data import as_frame
from dqp_framework._errors import ModelError
from dqp_framework._plots import canvas
from dqp_framework._plots.scene import Scene
from dqp_framework._posterior.distributions import predictive
from dqp_framework._posterior.queries.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN, _POINTS, _TAIL = 21, 200, 0.003


def _default_rows(scene: Scene, x: str | None, at: Any) -> tuple[pd.DataFrame, list[str], str]:
    if (column := scene.choose(x, at)) is None:
        rows, held = scene.rows({}, at)
        return rows, [""], held
    if column.discrete:
        values, counts = np.unique(column.positions, return_counts=True)
        positions = np.sort(values[np.argsort(-counts, kind="stable")[: len(canvas.COLOURS)]])
    else:
        positions = np.unique(np.quantile(column.positions, [0.1, 0.5, 0.9], method="nearest"))
    rows, held = scene.rows({column.name: positions}, at)
    return rows, [column.describe(position) for position in positions], held


def _given_rows(fit: Posterior, rows: Any) -> tuple[pd.DataFrame, list[str], str]:
    scene = Scene.read(fit._record.schema, frame := as_frame(rows))
    if len(frame) > _MOST_DRAWN:
        raise ModelError(f"{len(frame)} densities are too many to read. Give up to {_MOST_DRAWN}.")
    varying = scene.free(None)
    table, held = scene.rows({column.name: column.positions for column in varying}, None)
    labels = [", ".join(c.describe(c.positions[k]) for c in varying) for k in range(len(table))]
    return table, labels, held


def draw_densities(
    fit: Posterior,
    rows: Any,
    x: str | None,
    at: Mapping[str, Any] | None,
    data: Any,
    ax: "Axes | None",
) -> "Axes":
    """See :meth:`Plots.densities`."""
    if isinstance(rows, str):
        raise ModelError(f"The first argument is a table of rows, got {rows!r}. Write x={rows!r}.")
    if rows is None:
        table, labels, held = _default_rows(Scene.of(fit._record, data), x, at)
    elif x is None and at is None and data is None:
        table, labels, held = _given_rows(fit, rows)
    else:
        raise ModelError("rows= says where every predictor is. Leave out x=, at= and data=.")
    curves, support = fit._using("mixtures", False, True), fit._record.support
    predictors = fit._asked(table).predictors
    spans = fit.predict(table, [_TAIL, 1 - _TAIL]).to_numpy()
    piles = [bound for bound in (support.floor, support.ceiling) if np.isfinite(bound)]

    ax = canvas.axes(ax)
    styles = itertools.product(("-", "--", ":"), canvas.COLOURS)
    for k, (label, (dashes, colour)) in enumerate(zip(labels, styles, strict=False)):
        # A narrow density needs its own fine grid within the range that all of them share.
        shared = np.linspace(spans.min(), spans.max(), _POINTS)
        y = np.union1d(np.linspace(spans[k, 0], spans[k, 1], _POINTS), shared)
        half = support.resolution / 2
        y = np.append(y[(y > support.floor + half) & (y < support.ceiling - half)], piles)
        density = np.exp(predictive.log_density(curves, predictors.take(np.full(y.size, k)), y))
        inner = y.size - len(piles)
        masses = (f"{p:.0%} at {at:g}" for at, p in zip(piles, density[inner:], strict=True))
        labels[k] = "; ".join(filter(None, [label, *masses]))
        line = y[:inner], density[:inner]
        ax.plot(*line, dashes, color=colour, linewidth=1.6, label=canvas.plain(labels[k]))
        ax.fill_between(*line, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel=canvas.plain(fit._record.schema.response), ylabel="predictive density")
    ax.set_ylim(bottom=0)
    canvas.caption(ax, held)
    if any(labels):
        canvas.legend(ax)
    return ax
