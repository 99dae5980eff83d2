"""Predictions and checks, from a record and a tree of draws."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._counts import as_seed, whole_number
from dqp_framework._data import Schema, check_levels
from dqp_framework._errors import ModelError
from dqp_framework._limits import check_memory
from dqp_framework._posterior.curves import Curves
from dqp_framework._posterior.diagnostics import Assessment, Monitor
from dqp_framework._posterior.linearize import linearize
from dqp_framework._posterior.maps import Grid
from dqp_framework._posterior.mixing import r_hat_and_ess
from dqp_framework._posterior.predictive import (
    log_density,
    new_responses,
    predictive_quantiles,
    tail_probability,
)
from dqp_framework._posterior.record import Record
from dqp_framework._posterior.rows import RowsAsked
from dqp_framework._posterior.tree import flat_draws, safe_name
from dqp_framework.engine._target import linked_rows

# An approximate fit averages over about this many draws times training rows, and 16 draws at least.
_AVERAGED = 1_000_000


def outer_levels(name: str, share: Any) -> FloatArray:
    """The levels at the ends of a central interval that holds this share."""
    if not (isinstance(share, float | int | np.number) and 0 < share < 1):
        raise ModelError(f"{name} must lie strictly between 0 and 1, such as 0.9; got {share!r}.")
    return np.array([1 - share, 1 + share]) / 2


class Posterior:
    """The questions that a run's draws answer."""

    def __init__(self, record: Record, tree: xr.DataTree, monitor: Monitor | None = None) -> None:
        self._record, self._monitor = record, monitor
        self.tree = tree
        """The draws and the data, in ArviZ's groups."""

    @property
    def formula(self) -> str:
        """The formula that it was fitted with."""
        return self._record.schema.formula

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels reported by default."""
        return tuple(self._record.levels.tolist())

    @property
    def sampler(self) -> str:
        """The name of the sampler that ran."""
        return self._record.sampler.registered_name

    @property
    def dependence(self) -> str:
        """The name of the dependence in use, such as ``"independent"`` or ``"neighbours"``."""
        return self._record.dependence

    @property
    def dependence_parameters(self) -> pd.Series:
        """What the dependence learned, by name. Ranges are in their columns' own units."""
        kept = self._record.conditioning
        return pd.Series(dict(kept.dependence.describe()) if kept else {}, dtype=float)

    @property
    def approximate(self) -> bool:
        """Whether the draws come from an approximation to the posterior."""
        return not self._record.sampler.exact

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted."""
        return self._record.partial

    @property
    def converged(self) -> bool:
        """Whether the quantiles in :attr:`tree` have R-hat ≤ 1.01 and 400 effective draws.

        The independent draws of an approximate fit always count as converged.
        """
        return self.approximate or self._assessment.converged

    @property
    def resolution(self) -> float:
        """The step to which the response was taken to be rounded, or 0."""
        return self._record.support.resolution

    def predict(
        self,
        data: Any = None,
        levels: Any = None,
        *,
        predictive: bool = False,
        conditional: bool = True,
    ) -> pd.DataFrame:
        """Estimate quantiles of the response, as their posterior means.

        Args:
            data: A table of predictors; by default, the training rows.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            predictive: Give the quantiles of the posterior predictive distribution instead, which
                :meth:`interval` and :meth:`cdf` describe. They allow for the curves' uncertainty.
            conditional: Whether a fit with dependent rows uses each row's neighbours. If not, the
                result describes the population at those predictors.

        Returns:
            A table with the input's index and one column for each level.

        Example:
            >>> fit.predict(new, levels=[0.1, 0.5, 0.9]).columns.tolist()
            [0.1, 0.5, 0.9]
        """
        asked, levels = self._asked(data, conditional), self._levels(levels)
        curves = self._given(self._averaged, conditional)
        if predictive:
            values = asked.align(predictive_quantiles(curves, asked.sites, levels)[asked.site_of])
        else:
            values = asked.reduce_quantiles(curves, levels, levels.shape, lambda q: q.mean(0))
        return pd.DataFrame(values, asked.index, pd.Index(levels, name="level"))

    def quantiles(
        self, data: Any = None, levels: Any = None, *, conditional: bool = True
    ) -> xr.DataArray:
        """Give every posterior draw of the quantiles, for summaries of your own.

        Args:
            data: A table of predictors; by default, the training rows.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            conditional: As for :meth:`predict`.

        Returns:
            An array with dimensions ``(chain, draw, row, level)``.

        Example:
            The probability that the median is higher at the second income:

            >>> medians = fit.quantiles(new, levels=0.5)
            >>> float((medians.isel(row=1) > medians.isel(row=0)).mean())
            1.0
        """
        curves = attrs.evolve(self._given(self._curves, conditional), with_field=True)
        return self._asked(data, conditional).quantile_array(curves, self._levels(levels))

    def band(
        self,
        data: Any = None,
        levels: Any = None,
        probability: float = 0.95,
        *,
        conditional: bool = True,
    ) -> pd.DataFrame:
        """Say how uncertain each quantile is, by a central credible interval at each row.

        Args:
            data: A table of predictors; by default, the training rows.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            probability: The posterior probability inside each interval.
            conditional: As for :meth:`predict`.

        Returns:
            A table in which ``band["lower"]`` and ``band["upper"]`` are laid out as the result of
            :meth:`predict` is.

        Example:
            >>> fit.band(new, levels=[0.1, 0.5, 0.9], probability=0.9)["upper"].shape
            (2, 3)
        """
        asked, levels = self._asked(data, conditional), self._levels(levels)
        outer = outer_levels("probability", probability)
        values = asked.reduce_quantiles(
            attrs.evolve(self._given(self._curves, conditional), with_field=True),
            levels,
            (2, levels.size),
            lambda q: np.quantile(q, outer, 0).swapaxes(0, 1),
        )
        columns = pd.MultiIndex.from_product([["lower", "upper"], levels], names=["bound", "level"])
        return pd.DataFrame(values.reshape(-1, columns.size), asked.index, columns)

    def interval(
        self, data: Any = None, coverage: float = 0.9, *, conditional: bool = True
    ) -> pd.DataFrame:
        """Give the central interval in which a new response is expected to fall.

        Args:
            data: A table of predictors; by default, the training rows.
            coverage: The predictive probability inside each interval.
            conditional: As for :meth:`predict`.

        Returns:
            A table with the input's index, and the columns ``lower`` and ``upper``.

        Example:
            >>> fit.interval(new, coverage=0.8).columns.tolist()
            ['lower', 'upper']
        """
        outer = outer_levels("coverage", coverage)
        asked, curves = self._asked(data, conditional), self._given(self._averaged, conditional)
        values = predictive_quantiles(curves, asked.sites, outer)
        return pd.DataFrame(asked.align(values[asked.site_of]), asked.index, ["lower", "upper"])

    def cdf(self, data: Any = None) -> pd.Series:
        """Give the predictive probability of a response at most as large as each row's own.

        Args:
            data: A table of predictors and responses; by default, the training rows.

        Returns:
            A Series with the input's index. Under a good model its values are uniform.

        Example:
            >>> fit.cdf({"income": [500, 500], "foodexp": [100, 900]}).round().tolist()
            [0.0, 1.0]
        """
        asked, y, curves = self._observed(data)
        values = tail_probability(curves, asked.predictors, y, above=False)
        return pd.Series(asked.align(values), asked.index, name="cdf")

    def log_density(self, data: Any = None) -> pd.Series:
        """Give the log predictive density at each row's own response.

        Args:
            data: A table of predictors and responses; by default, the training rows.

        Returns:
            A Series with the input's index. On a bound where the responses pile up, it holds the
            log probability of that bound.

        Example:
            >>> scores = fit.log_density({"income": [500, 500], "foodexp": [350, 900]})
            >>> bool(scores[0] > scores[1])
            True
        """
        asked, y, curves = self._observed(data)
        values = log_density(curves, asked.predictors, y)
        return pd.Series(asked.align(values), asked.index, name="log_density")

    def sample(
        self,
        data: Any = None,
        size: int = 1,
        seed: int | np.random.Generator | None = None,
        *,
        joint: bool = False,
    ) -> pd.DataFrame:
        """Simulate new responses.

        Args:
            data: A table of predictors; by default, the training rows.
            size: The number of responses for each row.
            seed: The same seed gives the same responses.
            joint: Whether each column is a whole field or series, with the dependence between its
                rows. Sums and averages over rows need that, if the fit's rows are dependent.

        Returns:
            A table with the input's index and ``size`` columns, each from one posterior draw.

        Example:
            >>> fit.sample(new, size=100, seed=1).shape
            (2, 100)
        """
        asked, size = self._asked(data), whole_number("size", size, 1)
        rows = asked.usable.size
        check_memory(rows * size, f"{size:,} samples of {rows:,} rows", "Ask for fewer at a time.")
        rng = np.random.default_rng(as_seed(seed))
        draws, history = rng.integers(self._curves.count, size=size), self._record.history
        levels = rng.random((asked.predictors.size, size))
        if joint and history and levels.size:
            normals = special.ndtri(np.maximum(levels, 1e-17))
            levels = np.minimum(
                special.ndtr(history.correlated(asked.predictors, normals)), 1 - 1e-16
            )
        values = new_responses(self._curves, asked.predictors, draws, levels)
        return pd.DataFrame(asked.align(values), asked.index, pd.RangeIndex(size, name="sample"))

    def linearize(self, levels: Any = None, over: Any = None) -> xr.DataArray:
        """Summarise each draw's curves by least squares lines, as linear regression would.

        Args:
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            over: The rows to fit the lines on; by default, the training rows.

        Returns:
            The coefficients of the formula's terms, with dimensions ``(chain, draw, level, term)``.

        Example:
            >>> slopes = fit.linearize(levels=0.5).sel(term="income")
            >>> bool(0.5 < slopes.mean() < 0.6)
            True
        """
        weights = self._record.require_training().response.weights if over is None else None
        return linearize(
            self._given(self._curves, False),
            self._asked(over, False),
            weights,
            self._levels(levels),
        )

    def surface(
        self, grid: Any, levels: Any = None, *, predictive: bool = False, conditional: bool = True
    ) -> xr.DataArray:
        """Estimate quantiles on a grid, as for a map.

        Args:
            grid: An xarray Dataset that holds every predictor as a coordinate or a variable, or a
                mapping from the predictors to their axes.
            levels: One level or several, between 0 and 1; by default, :attr:`levels`.
            predictive, conditional: As for :meth:`predict`.

        Returns:
            What :meth:`predict` gives, on the grid's dimensions and ``level``.

        Example:
            >>> fit.surface({"income": [500, 750, 1000]}, levels=[0.1, 0.9]).dims
            ('income', 'level')
        """
        cells, levels = Grid(grid, self._schema(conditional).columns), self._levels(levels)
        values = self.predict(
            cells.frame, levels, predictive=predictive, conditional=conditional
        ).to_numpy()
        return cells.label(values, "quantiles", level=levels)

    def exceedance(self, grid: Any, threshold: float | xr.DataArray) -> xr.DataArray:
        """Give the predictive probability of a response above a threshold, on a grid.

        Args:
            grid: As for :meth:`surface`.
            threshold: A number, or a DataArray over some of the grid's dimensions.

        Returns:
            The probabilities, on the grid's dimensions.

        Example:
            >>> fit.exceedance({"income": [400, 2000]}, threshold=600).round().values.tolist()
            [0.0, 1.0]
        """
        cells = Grid(grid, self._record.schema.columns)
        asked = self._asked(cells.frame)
        cut = cells.flatten(threshold)[asked.usable]
        values = tail_probability(self._averaged, asked.predictors, cut, above=True)
        return cells.label(asked.align(values), "exceedance")

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each training row's log likelihood in each draw to :attr:`tree`.

        ArviZ needs it for LOO. It is saved with the fit from then on.

        Returns:
            The tree, with its new group ``log_likelihood``.

        Example:
            >>> fit.add_log_likelihood()["log_likelihood"]["foodexp"].dims
            ('chain', 'draw', 'row')
        """
        training, curves = self._record.require_training(), self._without_themselves(self._curves)
        size = training.predictors.size
        check_memory(curves.count * size, "The pointwise log likelihood", "Use cross_validate.")
        ends, constants = linked_rows(curves.bound.link, training.response)
        values = np.empty((curves.count, size))
        for rows, chunk in curves.chunks(training.predictors):
            values[:, rows] = chunk.log_probability(ends.lower[rows], ends.upper[rows])
        values = ((values + constants) * ends.weights).reshape(*curves.weights.shape[:2], size)
        variable = {safe_name(training.response.name): (("chain", "draw", "row"), values)}
        coords = {name: self.tree["posterior"][name].values for name in ("chain", "draw")}
        self.tree["log_likelihood"] = xr.Dataset(variable, coords)
        return self.tree

    @functools.cached_property
    def _draws(self) -> FloatArray:
        return flat_draws(self._record.bound, self.tree)

    @property
    def _curves(self) -> Curves:
        record, size = self._record, self._record.bound.size
        weights, theta = self._draws[..., :size], self._draws[..., size:]
        return self._given(Curves(record.bound, weights, theta, record.seed, record.support), True)

    @property
    def _averaged(self) -> Curves:
        """The draws to average over.

        Antithetic draws come in opposite pairs, and on large data a few pairs give a
        mean whose error is far below the posterior's spread.
        """
        if not self._record.sampler.antithetic:
            return self._curves
        pairs = -(-max(_AVERAGED // self._record.rows, 16) // (2 * len(self._draws)))
        return self._curves.first(2 * pairs)

    @functools.cached_property
    def _assessment(self) -> Assessment:
        record = self._record
        if self._monitor is None and record.training is not None:
            self._monitor = record.monitor()
        if self._monitor is not None:
            return self._monitor.assess(self._draws)
        quantiles = self.tree["posterior"].to_dataset()["quantiles"].values
        return Assessment(*r_hat_and_ess(quantiles.swapaxes(2, 3)))

    def _levels(self, levels: Any) -> FloatArray:
        return self._record.levels if levels is None else check_levels(levels)

    def _schema(self, conditional: bool) -> Schema:
        return self._record.schema if conditional else self._record.schema.in_formula()

    def _asked(self, data: Any, conditional: bool = True) -> RowsAsked:
        if data is not None:
            return RowsAsked.of(self._schema(conditional).encode(data))
        training = self._record.require_training()
        return RowsAsked(
            training.predictors, np.ones(self._record.rows, bool), training.frame.index
        )

    def _given(self, curves: Curves, conditional: bool) -> Curves:
        """The curves given every training row, or given none."""
        if (history := self._record.history) is None:
            return curves
        given = history.given_all if conditional else history.given_none
        return attrs.evolve(curves, condition=lambda rows, part: given(rows.take(part)))

    def _without_themselves(self, curves: Curves, own: IntArray | None = None) -> Curves:
        """The curves at rows that are each left out of their own neighbours.

        ``own`` says which training row each is, or -1; by default they are the training rows.
        """
        if (history := self._record.history) is None:
            return curves
        places = history.conditioning.positions
        places = places if own is None else np.where(own < 0, -1, places[own])
        return attrs.evolve(
            curves, condition=lambda rows, part: history.given_all(rows.take(part), places[part])
        )

    def _observed(self, data: Any) -> tuple[RowsAsked, FloatArray, Curves]:
        """The rows that have both predictors and a response, those, and the curves to judge by."""
        asked, record, own = self._asked(data), self._record, None
        if data is None:
            y = record.require_training().response.values
        else:
            asked, y = asked.with_responses(record.schema.observed(data), record.schema.response)
            own = None if record.history is None else asked.among(record.require_training(), y)
        return asked, y, self._without_themselves(self._averaged, own)
