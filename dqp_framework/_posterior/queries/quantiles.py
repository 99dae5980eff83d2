"""Questions about the quantile curves."""

import functools
from typing import Any

import attrs
import pandas as pd
import xarray as xr
from scipy import special

from dqp_framework._posterior.distributions.bands import band_ends, draws_for_bands
from dqp_framework._posterior.distributions.predictive import (
    predictive_quantiles,
)
from dqp_framework._posterior.grids.lazy import by_partition
from dqp_framework._posterior.grids.maps import Grid
from dqp_framework._posterior.queries.draws import Draws, outer_levels
from dqp_framework._posterior.queries.effects import Background
from dqp_framework._posterior.queries.linearize import linearize
from dqp_framework._posterior.queries.slopes import slope_surface


class QuantileQueries(Draws):
    """The curves, their uncertainty and their summaries."""

    @by_partition
    def predict(
        self,
        data: Any = None,
        levels: Any = None,
        *,
        predictive: bool = False,
        conditional: bool = True,
        all_draws: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Estimate quantiles of the response, as their posterior means.

        Args:
            data: A table of predictors; by default, the training rows. For a Dask DataFrame the
                result is lazy too.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            predictive: Give the quantiles of the posterior predictive distribution instead, which
                :meth:`interval` and :meth:`cdf` describe. They allow for the curves' uncertainty.
            conditional: Whether a fit with dependent rows uses each row's neighbours. If not, the
                result describes the population at those predictors.
            all_draws: Visit every draw. By default a few that stand for them all give nearly the
                same answer, many times sooner.
            progress: Whether to show a bar, once the work has taken a few seconds.

        Returns:
            A table with the input's index and one column for each level.

        Example:
            >>> fit.predict(new, levels=[0.1, 0.5, 0.9]).columns.tolist()
            [0.1, 0.5, 0.9]
        """
        asked, levels = self._asked(data, conditional), self._levels(levels)
        curves = self._using(
            "mixtures" if predictive else "means", all_draws, progress, conditional
        )
        if predictive:
            values = predictive_quantiles(curves, asked.sites, special.ndtri(levels))
            values = asked.align(values[asked.site_of])
        else:
            values = asked.mean_quantiles(curves, levels)
        return pd.DataFrame(values, asked.index, pd.Index(levels, name="level"))

    def quantiles(
        self,
        data: Any = None,
        levels: Any = None,
        *,
        conditional: bool = True,
        progress: bool = True,
    ) -> xr.DataArray:
        """Give every posterior draw of the quantiles, for summaries of your own.

        If the rows are dependent, each draw has an error of the field whose correlation between
        rows is the one that kriging gives. So an average over rows has its proper spread.

        Args:
            data: A table of predictors; by default, the training rows.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            conditional, progress: As for :meth:`predict`.

        Returns:
            An array with dimensions ``(chain, draw, row, level)``.

        Example:
            The probability that the median is higher at the second income:

            >>> medians = fit.quantiles(new, levels=0.5)
            >>> float((medians.isel(row=1) > medians.isel(row=0)).mean())
            1.0
        """
        asked, curves = (
            self._asked(data, conditional),
            self._using("every", True, progress, conditional),
        )
        curves = (
            self._with_field(curves, asked.sites)
            if conditional
            else attrs.evolve(curves, with_field=True)
        )
        return asked.quantile_array(curves, self._levels(levels))

    @by_partition
    def band(
        self,
        data: Any = None,
        levels: Any = None,
        probability: float = 0.95,
        *,
        conditional: bool = True,
        all_draws: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Say how uncertain each quantile is, by a central credible interval at each row.

        Args:
            data: A table of predictors; by default, the training rows.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            probability: The posterior probability inside each interval.
            conditional, all_draws, progress: As for :meth:`predict`.

        Returns:
            A table in which ``band["lower"]`` and ``band["upper"]`` are laid out as the result of
            :meth:`predict` is.

        Example:
            >>> fit.band(new, levels=[0.1, 0.5, 0.9], probability=0.9)["upper"].shape
            (2, 3)
        """
        asked, levels = self._asked(data, conditional), self._levels(levels)
        outer = outer_levels("probability", probability)
        size = draws_for_bands(outer[0])
        curves = self._using(size, all_draws, progress, conditional)
        values = asked.reduce_quantiles(
            attrs.evolve(curves, with_field=True),
            levels,
            (2, levels.size),
            band_ends(outer, curves.count, smoothed=curves.count < self._curves.count),
        )
        columns = pd.MultiIndex.from_product([["lower", "upper"], levels], names=["bound", "level"])
        return pd.DataFrame(values.reshape(-1, columns.size), asked.index, columns)

    def surface(
        self,
        grid: Any,
        levels: Any = None,
        *,
        predictive: bool = False,
        conditional: bool = True,
        all_draws: bool = False,
        progress: bool = True,
    ) -> xr.DataArray:
        """Estimate quantiles on a grid, as for a map.

        Args:
            grid: An xarray Dataset that holds every predictor as a coordinate or a variable, or a
                mapping from the predictors to their axes. A raster's own ``x``, ``y`` and CRS
                serve for ``geo(...)`` or a geometry. A grid of Dask arrays gives a lazy result.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            predictive, conditional, all_draws, progress: As for :meth:`predict`.

        Returns:
            What :meth:`predict` gives, on the grid's dimensions and ``level``, with the grid's CRS.
            For ``geo(...)`` or a geometry, the two axes of the map come last, as in a raster.

        Example:
            >>> fit.surface({"income": [500, 750, 1000]}, levels=[0.1, 0.9]).dims
            ('income', 'level')
        """
        cells, levels = Grid(grid, self._schema(conditional)), self._levels(levels)
        query = functools.partial(
            type(self).predict,
            levels=levels,
            predictive=predictive,
            conditional=conditional,
            all_draws=all_draws,
            progress=progress,
        )
        return cells.answer(self, query, "quantiles", level=levels)

    def slope_surface(
        self, column: str, grid: Any, levels: Any = None, *, conditional: bool = False
    ) -> xr.DataArray:
        """Estimate how fast the quantiles change with one predictor, on a grid.

        This is the map of a slope that ``varying`` lets change from place to place.

        Args:
            column: A column of numbers or dates.
            grid: As for :meth:`surface`. If it lacks the column, that is held at its median.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            conditional: As for :meth:`predict`, but by default the population's slopes.

        Returns:
            The change in the response for each unit of the column, laid out as :meth:`surface` is.

        Example:
            >>> slopes = fit.slope_surface("income", {"income": [500, 1000]}, levels=0.5)
            >>> bool(0.4 < slopes.mean() < 0.7)
            True
        """
        return slope_surface(self, column, grid, self._levels(levels), conditional)

    def effect(
        self,
        column: str,
        levels: Any = None,
        *,
        values: Any = None,
        over: Any = None,
        conditional: bool = True,
        progress: bool = True,
    ) -> xr.DataArray:
        """Give every draw of the quantiles' partial dependence on one predictor.

        That is each quantile averaged over some rows, with the column set to one value in them all.

        Args:
            column: A column that the model reads: numbers, dates or categories.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            values: The column's values; by default every category, or up to 25 that span the rows.
            over: The rows to average over. By default they are the training rows with their
                weights, or of a larger table 100 that represent them.
            conditional, progress: As for :meth:`predict`.

        Returns:
            An array with dimensions ``(chain, draw, value, level)``.

        Example:
            >>> rise = fit.effect("income", levels=0.5, values=[500, 1000]).diff("value")
            >>> bool(250 < rise.mean() < 320)
            True
        """
        rows = Background.of(self, over, conditional)
        swept = rows.column(column)
        values = swept.values(swept.grid()) if values is None else values
        curves = attrs.evolve(self._using("every", False, progress, conditional), with_field=True)
        return rows.partial_dependence(curves, swept, values, self._levels(levels))

    def linearize(
        self, levels: Any = None, over: Any = None, *, progress: bool = True
    ) -> xr.DataArray:
        """Summarise each draw's curves by least squares lines, as linear regression would.

        Args:
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            over: The rows to fit the lines on; by default, the training rows.
            progress: As for :meth:`predict`.

        Returns:
            The coefficients of the formula's terms, with dimensions ``(chain, draw, level, term)``.

        Example:
            >>> slopes = fit.linearize(levels=0.5).sel(term="income")
            >>> bool(0.5 < slopes.mean() < 0.6)
            True
        """
        weights = self._record.require_training().shares if over is None else None
        return linearize(
            self._using("every", True, progress, False),
            self._asked(over, False),
            weights,
            self._levels(levels),
        )
