"""Questions about expected responses, and their sums."""

import functools
import itertools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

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
    summed_draws,
)
from dqp_framework._posterior.grids.lazy import by_partition
from dqp_framework._posterior.grids.maps import Grid, is_grid
from dqp_framework._posterior.queries.draws import Draws, outer_levels

# The shares of the draws whose tail has no mean, at which that is said and at which there is none.
_DOUBTFUL, _NONE = 0.025, 0.5
# A sum of this many rows visits them all with only so many draws. The other draws visit a sample of
# at least that many of its rows, and of about so many in all groups.
_LARGE, _DRAWS_OF_LARGE, _SAMPLED_ROWS = 250, 24, 2000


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
            self._using("mixtures", False, progress, conditional),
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
        if data is None:
            record.refuse_sample("A total with no data", "Pass the rows to be summed.")
        frame = record.require_training().frame if data is None else record.schema.table(data)
        asked = self._asked(None if data is None else frame)
        amounts, (index, groups) = _amounts(frame, weights, asked.usable), _groups(frame, by)
        entries = (amounts, (groups := groups[asked.usable], asked.site_of))
        matrix, rows = sparse.csr_array(entries, (len(index), asked.sites.size)), asked.sites
        large = np.diff(matrix.indptr).min(initial=_LARGE) >= _LARGE
        few = self._using(_DRAWS_OF_LARGE if large else "mixtures", False, progress)
        means = matrix @ (each := expected(few, rows, self._reach, summed=large))
        some = _thinned(matrix, each)
        used = np.flatnonzero(np.diff(some.indptr))
        curves = self._using(draws_for_bands(outer[0]), False, progress)
        summed = functools.partial(
            summed_draws, rows=rows.take(used), weights=some[:, used], reach=self._reach
        )
        draws = summed(fields := self._with_field(curves, rows.take(used)))
        if large:
            # One heavy-tailed draw would sway so few, so they only correct for the sample of rows.
            means += (draws if fields is curves else summed(curves)).mean(axis=1) - some @ each
        draws = _centred(draws, means[:, None])
        ends = band_ends(outer, curves.count, curves.count < self._curves.count)(draws.T[..., None])
        table = np.column_stack([means, ends[..., 0]]) + self._excess(few, rows)
        table[np.bincount(groups, minlength=len(index)) == 0] = np.nan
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


def _thinned(matrix: sparse.csr_array, means: FloatArray) -> sparse.csc_array:
    """The weights by group and row, with a systematic sample of a large group standing for it.

    Rows are taken in proportion to what they add, and weighted by the inverse of that chance.
    """
    matrix, most = matrix.copy(), max(_SAMPLED_ROWS // max(matrix.shape[0], 1), _LARGE)
    for ends in itertools.pairwise(matrix.indptr):
        weights, own = matrix.data[slice(*ends)], abs(means[matrix.indices[slice(*ends)]])
        if weights.size > most and (parts := abs(weights) * (own + own.mean() / 2)).any():
            chances = np.minimum(most * parts / parts.sum(), 1.0)
            taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0) > 0
            weights[:] = np.divide(weights, chances, out=np.zeros(weights.size), where=taken)
    matrix.eliminate_zeros()
    return sparse.csc_array(matrix)


def _centred(draws: FloatArray, means: FloatArray) -> FloatArray:
    """A sample of rows misses the mean, and a draw of the field adds to what the noise's law holds.

    Sums of one sign are scaled to their means, and others are shifted.
    """
    middle = draws.mean(axis=1, keepdims=True)
    scaled = np.all(draws * means > 0, axis=1, keepdims=True)
    return np.where(scaled, draws * means / np.where(scaled, middle, 1.0), draws - middle + means)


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
