"""What ``fit.plot`` offers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dqp_framework._plots.checks import draw_calibration, draw_trace
from dqp_framework._plots.curves import draw_curves, draw_slopes
from dqp_framework._plots.densities import draw_densities
from dqp_framework._plots.effects import draw_effects
from dqp_framework._plots.importance import draw_importance
from dqp_framework._plots.maps import Where, draw_exceedance, draw_slope_surface, draw_surface
from dqp_framework._posterior.queries.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """The figures of a fit. Calling it draws :meth:`curves`.

    Each method draws on ``ax``, or on a new figure, and returns the axes. Predictors that are not
    on an axis are held at the values in ``at``, or else at their medians and commonest categories.
    ``data`` takes the place of the training rows, for the points, the ranges and those defaults.
    """

    def __init__(self, fit: Posterior) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        names = ", ".join(name for name in vars(Plots) if not name.startswith("_"))
        return f"<Figures of a fit: call one of {names}>"

    def curves(
        self,
        x: str | None = None,
        *,
        levels: Any = None,
        probability: float | None = 0.95,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Quantile curves over the data, along ``x`` or the first continuous predictor.

        The bands are pointwise credible intervals; ``probability=None`` leaves them out.
        """
        return draw_curves(self._fit, x, levels, probability, at, data, ax, points=True)

    __call__ = curves

    def effect(
        self,
        x: str | None = None,
        *,
        levels: Any = (0.1, 0.5, 0.9),
        probability: float | None = 0.95,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """How the quantiles move with one predictor while the others are held.

        A rug takes the place of the points, whose other predictors differ from the curves'.
        """
        return draw_curves(self._fit, x, levels, probability, at, data, ax, points=False)

    def effects(
        self,
        columns: str | Sequence[str] | None = None,
        *,
        levels: Any = (0.1, 0.5, 0.9),
        probability: float | None = 0.95,
        data: Any = None,
        progress: bool = True,
    ) -> np.ndarray:
        """A panel of :meth:`Fit.effect` for each predictor, with the most important first.

        It makes a new figure, and returns an array of its axes. Without ``columns`` it shows the 12
        largest effects. A panel shows at most the 20 commonest categories.
        """
        return draw_effects(self._fit, columns, levels, probability, data, progress)

    def slopes(
        self,
        term: str | None = None,
        *,
        levels: Any = None,
        probability: float = 0.95,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A coefficient of :meth:`Fit.linearize` by level, with credible intervals.

        The default ``term`` is the first after the intercept. The lines are fitted over ``data``.
        """
        return draw_slopes(self._fit, term, levels, probability, data, ax)

    def densities(
        self,
        rows: Any = None,
        *,
        x: str | None = None,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The predictive density of the response at each row of the table ``rows``.

        By default these are a low, a middle and a high value of ``x``, or its commonest categories.
        """
        return draw_densities(self._fit, rows, x, at, data, ax)

    def surface(
        self,
        grid: Any = None,
        level: float = 0.5,
        *,
        x: str | None = None,
        y: str | None = None,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A map of one quantile over two predictors; or a line, if there is only one.

        ``grid`` is as for :meth:`Fit.surface`, or a GeoDataFrame whose points or polygons are to be
        coloured. Without it the map spans the data along ``x`` and ``y``: by default a place's
        coordinates or a pair named like them, or else the first two predictors.
        """
        return draw_surface(self._fit, level, Where(grid, x, y, at, data), ax)

    def slope_surface(
        self,
        column: str | None = None,
        grid: Any = None,
        level: float = 0.5,
        *,
        x: str | None = None,
        y: str | None = None,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A map of one quantile's slope in a column; by default, the formula's first varying one.

        The other arguments are as for :meth:`surface`.
        """
        return draw_slope_surface(self._fit, column, level, Where(grid, x, y, at, data), ax)

    def exceedance(
        self,
        grid: Any = None,
        threshold: float | xr.DataArray | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        at: Mapping[str, Any] | None = None,
        data: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The probability of a response above ``threshold``, laid out as :meth:`surface` is.

        The default threshold is the upper quartile of the responses, rounded.
        """
        return draw_exceedance(self._fit, threshold, Where(grid, x, y, at, data), ax)

    def importance(self, data: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Bars of :meth:`Fit.importance`, for the 20 most important predictors."""
        return draw_importance(self._fit, data, ax)

    def calibration(self, data: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """By level, how far the share of rows below the predictive quantile is from that level.

        The training rows flatter a model, so give held-out ``data`` if there are any.
        """
        return draw_calibration(self._fit, data, ax)

    def trace(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Each chain's draws of a row of :meth:`Fit.summary`, or of the worst-mixed quantile."""
        return draw_trace(self._fit, name, ax)
