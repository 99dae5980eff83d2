"""Questions about expected responses, and their sums."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._data.tables.columns import read_numbers
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._errors import DataError, DQPWarning, warn
from dqp_framework._posterior.distributions.bands import band_ends, draws_for_bands
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.distributions.expectations import (
    REACHES,
    expected,
    shares_without_mean,
    totals,
)
from dqp_framework._posterior.grids.lazy import by_partition
from dqp_framework._posterior.grids.maps import Grid, is_grid
from dqp_framework._posterior.queries.draws import Draws, outer_levels

# The shares of the draws whose tail has no mean, at which that is said and at which there is none.
_DOUBTFUL, _NONE = 0.025, 0.5


class TotalQueries(Draws):
    """The mean of the posterior predictive distribution."""

    @by_partition
    def mean(
        self, data: Any = None, *, conditional: bool = True, progress: bool = True
    ) -> pd.Series | xr.DataArray:
        """Give the expected response at each row, on the scale of the formula's left side.

        It includes piles, rounding and the link. If the fitted tail has no mean, a warning says so
        and the result is infinite, or NaN if neither tail has one.

        Args:
            data: A table of predictors; by default, the training rows. Or a grid, as for
                :meth:`surface`: an xarray object, or a mapping whose axes differ in length.
            conditional, progress: As for :meth:`predict`.

        Returns:
            A Series with the input's index; or for a grid, a DataArray.

        Example:
            >>> bool(300 < fit.mean(new)[0] < 400)
            True
        """
        if is_grid(data):
            query = functools.partial(type(self).mean, conditional=conditional, progress=progress)
            return Grid(data, self._schema(conditional)).answer(self, query, "mean")
        asked, curves = (
            self._asked(data, conditional),
            self._using("means", False, progress, conditional),
        )
        values = expected(curves, asked.sites, self._reach) + self._excess(curves, asked.sites)
        return pd.Series(asked.align(values[asked.site_of]), asked.index, name="mean")

    def total(
        self,
        data: Any = None,
        weights: Any = None,
        by: Any = None,
        coverage: float = 0.95,
        *,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Estimate the weighted sum of some rows' expected responses, with a credible interval.

        The errors that rows share do not cancel: those of the curves, of the groups' effects and
        of any field. The rows' own noise is not in the interval; :meth:`sample` gives that.

        Args:
            data: A table of predictors; by default, the training rows. A row that has no result is
                left out of the sum, with a warning.
            weights: A column name, an array or one number, such as a cell's area; by default 1.
            by: A column name, a list of them, or an array. Rows with the same value are summed.
            coverage: The posterior probability inside each interval.
            progress: As for :meth:`predict`.

        Returns:
            A table of ``mean``, ``lower`` and ``upper``, with a row for each group in order.

        Example:
            >>> fit.total(engel, by=engel["income"] > 1000).shape
            (2, 3)
        """
        outer, record = outer_levels("coverage", coverage), self._record
        frame = record.require_training().frame if data is None else record.schema.table(data)
        asked = self._asked(None if data is None else frame)
        amounts, (index, groups) = _amounts(frame, weights, asked.usable), _groups(frame, by)
        # Equal rows of a group are one row with their summed weight.
        pairs, place = np.unique(
            asked.site_of * len(index) + groups[asked.usable], return_inverse=True
        )
        rows, few = asked.sites.take(pairs // len(index)), self._using("means", False, False)
        curves = self._using(draws_for_bands(outer[0]), False, progress)
        curves = self._with_field(curves, asked.sites)
        if curves.field_errors is not None:
            curves = attrs.evolve(curves, field_errors=curves.field_errors[:, pairs // len(index)])
        own = (np.bincount(place, amounts), pairs % len(index))
        means, draws = totals(curves, few, rows, *own, self._reach)
        ends = band_ends(outer, curves.count, curves.count < self._curves.count)(draws.T[..., None])
        table = np.column_stack([means, ends[..., 0]]) + self._excess(few, rows)
        table = np.pad(table, ((0, len(index) - len(table)), (0, 0)))
        table[np.bincount(own[1], minlength=len(index)) == 0] = np.nan
        return pd.DataFrame(table, index, ["mean", "lower", "upper"])

    @property
    def _reach(self) -> float:
        return REACHES[self._record.model.response.automatic]

    def _excess(self, curves: Curves, rows: Predictors) -> float:
        """What the tails add beyond the integral: nothing, or with a warning an infinity."""
        if self._record.model.response.automatic or not rows.size:
            return 0.0
        shares = shares_without_mean(attrs.evolve(curves, progress=False), rows)
        if shares.max() > _DOUBTFUL:
            sides = " and ".join(np.array(["lower", "upper"])[shares > _DOUBTFUL])
            result = "is not finite" if shares.max() > _NONE else "leaves out that tail's far end"
            warn(
                f"The fitted {sides} tail is so heavy that it has no mean, in {shares.max():.0%} "
                f"of the draws. The result {result}. Use quantiles, or a response map whose "
                "tail is held lighter.",
                DQPWarning,
                stacklevel=3,
            )
        return float(
            sum(end for end, share in zip((-np.inf, np.inf), shares, strict=True) if share > _NONE)
        )


def _amounts(frame: pd.DataFrame, weights: Any, usable: np.ndarray) -> FloatArray:
    """By usable row."""
    if weights is None or isinstance(weights, int | float | np.number):
        weights = np.full(len(frame), 1.0 if weights is None else weights)
    amounts = read_numbers(row_argument(frame, weights, "weights"))[usable]
    if bad := np.count_nonzero(~np.isfinite(amounts)):
        raise DataError(f"weights is missing or infinite in {bad} rows. Give those a weight of 0.")
    return amounts


def _groups(frame: pd.DataFrame, by: Any) -> tuple[pd.Index, IntArray]:
    """Their labels, and each row's."""
    if by is None:
        return pd.Index(["total"]), np.zeros(len(frame), dtype=np.int64)
    names = (
        isinstance(by, list | tuple) and by and all(isinstance(n, str) and n in frame for n in by)
    )
    keys = [
        row_argument(frame, key, "by").reset_index(drop=True) for key in (by if names else [by])
    ]
    if bad := sum(int(key.isna().sum()) for key in keys):
        raise DataError(f"by is missing in {bad} rows. Give them a group, or leave them out.")
    grouped = keys[0].groupby(keys, observed=True)
    return grouped.size().index, grouped.ngroup().to_numpy(dtype=np.int64)
