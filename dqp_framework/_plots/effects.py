"""What each predictor does to the quantiles, a panel each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import check_levels
from dqp_framework._errors import ModelError
from dqp_framework._plots import canvas
from dqp_framework._plots.curves import draw_along, draw_rug
from dqp_framework._plots.scene import label_axis
from dqp_framework._posterior.distributions.bands import band_ends, draws_for_bands
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.queries.columns import Column
from dqp_framework._posterior.queries.draws import outer_levels
from dqp_framework._posterior.queries.effects import Background
from dqp_framework._posterior.queries.posterior import Posterior

_MOST_PANELS, _MOST_CATEGORIES, _ACROSS = 12, 20, 3


class _Effect(NamedTuple):
    column: Column
    positions: FloatArray
    draws: FloatArray
    """Draw by position by level."""

    @property
    def importance(self) -> float:
        """The standard deviation of the effect over the rows, averaged over the levels.

        See Greenwell, Boehmke and McCarthy (2018), "A simple and effective model-based variable
        importance measure".
        """
        curves = self.draws.mean(axis=0).T
        at_rows = [np.interp(self.column.positions, self.positions, curve) for curve in curves]
        return float(np.mean(np.nanstd(at_rows, axis=1)))


def _effect(rows: Background, curves: Curves, column: Column, levels: FloatArray) -> _Effect:
    if column.kind == "category" and len(column.labels) > _MOST_CATEGORIES:
        counts = np.bincount(column.positions.astype(int))
        common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES])
        ranks = np.searchsorted(common, column.positions[np.isin(column.positions, common)])
        labels = tuple(column.labels[k] for k in common)
        column = attrs.evolve(column, positions=ranks.astype(float), labels=labels)
    positions = column.grid()
    draws = rows.partial_dependence(curves, column, column.values(positions), levels).values
    return _Effect(column, positions, draws.reshape(-1, *draws.shape[2:]))


def draw_effects(
    fit: Posterior,
    columns: str | Sequence[str] | None,
    levels: Any,
    probability: float | None,
    data: Any,
    progress: bool,
) -> np.ndarray:
    """See :meth:`Plots.effects`."""
    from matplotlib import pyplot

    levels, rows = np.sort(check_levels(levels)), Background.of(fit, data, True, thinned=True)
    outer = None if probability is None else outer_levels("probability", probability)
    if columns is None:
        chosen = [
            own for own in map(rows.column, fit._record.schema.columns) if np.ptp(own.positions)
        ]
    else:
        chosen = [
            rows.column(name) for name in ([columns] if isinstance(columns, str) else columns)
        ]
    if not chosen:
        raise ModelError("No predictor varies, so there are no effects to draw. Use plot.curves().")
    few = fit._using("means", False, progress)
    effects = sorted((_effect(rows, few, c, levels) for c in chosen), key=lambda e: -e.importance)
    effects = effects[:_MOST_PANELS] if columns is None else effects

    across = min(len(effects), 2 if len(effects) == 4 else _ACROSS)
    down = -(-len(effects) // across)
    figure = pyplot.figure(figsize=(3.4 * across + 1.4, 3.0 * down), layout="constrained")
    panels: list[Any] = []
    for k, (column, positions, draws) in enumerate(effects):
        ends = None
        if outer is not None:
            many = attrs.evolve(
                fit._using(draws_for_bands(outer[0]), False, progress), with_field=True
            )
            reduce = band_ends(outer, many.count, smoothed=many.count < fit._curves.count)
            ends = reduce(_effect(rows, many, column, levels).draws)
        ax = figure.add_subplot(down, across, k + 1, sharey=panels[0] if panels else None)
        ax.spines[["top", "right"]].set_visible(False)
        draw_along(ax, column, positions, levels, draws.mean(axis=0), ends)
        if not column.discrete:
            draw_rug(ax, column)
        label_axis(column, ax)
        if k % across == 0:
            ax.set_ylabel(canvas.plain(fit._record.schema.response))
        panels.append(ax)
    canvas.level_legend(panels[across - 1], probability)
    if len(effects) < len(chosen):
        canvas.caption(panels[0], f"The {len(effects)} largest of {len(chosen)} effects")
    return np.array(panels, dtype=object)
