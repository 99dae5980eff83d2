"""Questions about new responses."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._counts import as_seed, whole_number
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.predictive import (
    log_density,
    new_responses,
    predictive_quantiles,
    tail_probability,
    z_scores,
)
from dqp_framework._posterior.grids.lazy import by_partition
from dqp_framework._posterior.grids.maps import Grid
from dqp_framework._posterior.queries.draws import Draws


class ResponseQueries(Draws):
    """The posterior predictive distribution."""

    @by_partition
    def interval(
        self,
        data: Any = None,
        coverage: float = 0.9,
        *,
        conditional: bool = True,
        all_draws: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Give the central interval in which a new response is expected to fall.

        Args:
            data: A table of predictors; by default, the training rows.
            coverage: The predictive probability inside each interval; or after
                :meth:`~Fit.calibrate`, the share of new rows that the intervals hold.
            conditional, all_draws, progress: As for :meth:`predict`.

        Returns:
            A table with the input's index, and the columns ``lower`` and ``upper``.

        Example:
            >>> fit.interval(new, coverage=0.8).columns.tolist()
            ['lower', 'upper']
        """
        outer = self._interval_scores(coverage, conditional)
        asked, curves = (
            self._asked(data, conditional),
            self._using("mixtures", all_draws, progress, conditional),
        )
        values = predictive_quantiles(curves, asked.sites, outer)
        return pd.DataFrame(asked.align(values[asked.site_of]), asked.index, ["lower", "upper"])

    @by_partition
    def cdf(self, data: Any = None, *, all_draws: bool = False, progress: bool = True) -> pd.Series:
        """Give the predictive probability of a response at most as large as each row's own.

        Args:
            data: A table of predictors and responses; by default, the training rows.
            all_draws, progress: As for :meth:`predict`.

        Returns:
            A Series with the input's index. Under a good model its values are uniform.

        Example:
            >>> fit.cdf({"income": [500, 500], "foodexp": [100, 900]}).round().tolist()
            [0.0, 1.0]
        """
        asked, y, curves = self._observed(data, all_draws, progress)
        values = tail_probability(curves, asked.predictors, y, above=False)
        return pd.Series(asked.align(values), asked.index, name="cdf")

    @by_partition
    def z_score(
        self, data: Any = None, *, all_draws: bool = False, progress: bool = True
    ) -> pd.Series:
        """Say where each response stands among those with its predictors, as a normal score.

        Args:
            data: A table of predictors and responses; by default, the training rows.
            all_draws, progress: As for :meth:`predict`.

        Returns:
            A Series with the input's index: the standard normal quantile of :meth:`cdf`. It stays
            finite where that rounds to 0 or 1, unless the model rules the response out. A response
            on a bound where they pile up gets the score of the middle of the pile.

        Example:
            >>> scores = fit.z_score({"income": [500, 500], "foodexp": [100, 900]})
            >>> bool(scores[0] < -3 and scores[1] > 3)
            True
        """
        asked, y, curves = self._observed(data, all_draws, progress)
        values = z_scores(curves, asked.predictors, y)
        return pd.Series(asked.align(values), asked.index, name="z_score")

    @by_partition
    def log_density(
        self, data: Any = None, *, all_draws: bool = False, progress: bool = True
    ) -> pd.Series:
        """Give the log predictive density at each row's own response.

        Args:
            data: A table of predictors and responses; by default, the training rows.
            all_draws, progress: As for :meth:`predict`.

        Returns:
            A Series with the input's index. On a bound where the responses pile up, it holds the
            log probability of that bound.

        Example:
            >>> scores = fit.log_density({"income": [500, 500], "foodexp": [350, 900]})
            >>> bool(scores[0] > scores[1])
            True
        """
        asked, y, curves = self._observed(data, all_draws, progress)
        values = log_density(curves, asked.predictors, y)
        return pd.Series(asked.align(values), asked.index, name="log_density")

    def exceedance(
        self,
        grid: Any,
        threshold: float | xr.DataArray,
        *,
        all_draws: bool = False,
        progress: bool = True,
    ) -> xr.DataArray:
        """Give the predictive probability of a response above a threshold, on a grid.

        Args:
            grid: As for :meth:`surface`.
            threshold: A number, or a DataArray over some of the grid's dimensions.
            all_draws, progress: As for :meth:`predict`.

        Returns:
            The probabilities, on the grid's dimensions.

        Example:
            >>> fit.exceedance({"income": [400, 2000]}, threshold=600).round().values.tolist()
            [0.0, 1.0]
        """
        query = functools.partial(ResponseQueries._above, all_draws=all_draws, progress=progress)
        cells = Grid(grid, self._record.schema)
        return cells.answer(self, query, "exceedance", xr.DataArray(threshold))

    def _above(
        self, rows: pd.DataFrame, thresholds: FloatArray, all_draws: bool, progress: bool
    ) -> FloatArray:
        asked, curves = self._asked(rows), self._using("mixtures", all_draws, progress)
        cut = thresholds[asked.usable]
        return asked.align(tail_probability(curves, asked.predictors, cut, above=True))

    def sample(
        self,
        data: Any = None,
        size: int = 1,
        seed: int | np.random.Generator | None = None,
        *,
        joint: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Simulate new responses.

        Args:
            data: A table of predictors; by default, the training rows.
            size: The number of responses for each row.
            seed: The same seed gives the same responses.
            joint: Whether each column is a whole field or series, with the dependence between its
                rows. Sums and averages over rows need that, if the fit's rows are dependent.
            progress: As for :meth:`predict`.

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
        draws, history = (
            rng.integers(self._curves.count, size=size),
            self._history_for(self._curves),
        )
        levels = rng.random((asked.predictors.size, size))
        if joint and history and levels.size:
            normals = special.ndtri(np.maximum(levels, 1e-17))
            levels = np.minimum(
                special.ndtr(history.correlated(asked.predictors, normals)), 1 - 1e-16
            )
        values = new_responses(
            self._using("every", False, progress), asked.predictors, draws, levels
        )
        return pd.DataFrame(asked.align(values), asked.index, pd.RangeIndex(size, name="sample"))
