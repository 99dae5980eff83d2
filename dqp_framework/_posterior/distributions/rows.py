"""The rows that a user asked about, and results aligned with them."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data import Encoded, Predictors, TrainingData
from dqp_framework._errors import DataWarning
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.tiling import Tiling
from dqp_framework._threads import one_blas_thread


def reduced_quantiles(
    curves: Curves,
    rows: Predictors,
    levels: FloatArray,
    shape: tuple[int, ...],
    reduce: Callable[[FloatArray], FloatArray],
) -> FloatArray:
    """By row, a result of this shape made from quantiles by draw, row and level."""
    check_memory(
        float(curves.count) * levels.size,
        f"{curves.count:,} draws of one row at {levels.size:,} levels",
        "Ask for fewer levels at a time.",
    )
    out = np.empty((rows.size, *shape))
    with one_blas_thread:
        for part, values in curves.quantiles(rows, levels, reduce):
            out[part] = curves.support.clip(values)
    return out


@attrs.frozen(eq=False, slots=False)
class RowsAsked:
    """The usable rows' predictors, with the input's index. Other rows get NaN."""

    predictors: Predictors
    usable: BoolArray
    index: pd.Index
    tiling: Tiling | None = None
    """That of a fit whose rows are on disk. Rows are best answered tile by tile."""
    order: IntArray | slice = slice(None)
    """Which of the usable rows each row of ``predictors`` is."""

    @classmethod
    def of(cls, encoded: Encoded) -> "RowsAsked":
        """From the encoding of a table."""
        return cls(encoded.predictors, encoded.usable, encoded.index)

    @functools.cached_property
    def _sites(self) -> tuple[IntArray, IntArray]:
        first, site = self.predictors.sites()
        if self.tiling is None:
            return first, site
        order = self.tiling.order(self.predictors.take(first))
        return first[order], np.argsort(order)[site]

    def reordered(self, order: IntArray) -> "RowsAsked":
        """With the usable rows in this order, which :meth:`align` undoes."""
        return attrs.evolve(self, predictors=self.predictors.take(order), order=order)

    @functools.cached_property
    def sites(self) -> Predictors:
        """The distinct rows, so that each is computed once."""
        return self.predictors.take(self._sites[0])

    @property
    def site_of(self) -> IntArray:
        """The site of each usable row."""
        return self._sites[1]

    def with_responses(self, y: FloatArray, name: str) -> tuple["RowsAsked", FloatArray]:
        """The rows that also have a response, and those responses."""
        present = ~np.isnan(y[self.usable])
        if not present.all():
            message = f"{np.sum(~present)} of {y.size} rows have no result: {name!r} is missing."
            warnings.warn(message, DataWarning, stacklevel=4)
        usable = self.usable & ~np.isnan(y)
        return RowsAsked(self.predictors.take(present), usable, self.index, self.tiling), y[usable]

    def among(self, training: TrainingData, y: FloatArray) -> IntArray:
        """The training row with each usable row's label, predictors and response; or else -1."""

        def keys(predictors: Predictors, values: FloatArray, index: pd.Index) -> pd.Index:
            columns = [values, *predictors.numeric.values(), *predictors.codes.values()]
            table = pd.DataFrame(dict(enumerate(columns)), index.to_flat_index())
            return pd.Index(pd.util.hash_pandas_object(table))

        known = keys(training.predictors, training.response.values, training.frame.index)
        first = np.flatnonzero(~known.duplicated())
        found = known[first].get_indexer(keys(self.predictors, y, self.index[self.usable]))
        return np.where(found < 0, -1, first[found])

    def align(self, values: FloatArray) -> FloatArray:
        """From values by usable row to values by input row."""
        if self.usable.all() and isinstance(self.order, slice):
            return values
        out = np.full((self.usable.size, *values.shape[1:]), np.nan)
        out[np.flatnonzero(self.usable)[self.order]] = values
        return out

    def reduce_quantiles(
        self,
        curves: Curves,
        levels: FloatArray,
        shape: tuple[int, ...],
        reduce: Callable[[FloatArray], FloatArray],
    ) -> FloatArray:
        """:func:`reduced_quantiles` by input row."""
        check_memory(
            self.usable.size * float(np.prod(shape)),
            f"A result of {self.usable.size:,} rows by {' by '.join(f'{n:,}' for n in shape)}",
            "Ask for fewer rows or levels at a time. predict, band and interval hold no draws.",
        )
        return self.align(
            reduced_quantiles(curves, self.sites, levels, shape, reduce)[self.site_of]
        )

    def mean_quantiles(self, curves: Curves, levels: FloatArray) -> FloatArray:
        """Input row by level: the posterior means."""
        return self.reduce_quantiles(curves, levels, levels.shape, lambda q: q.mean(0))

    def quantile_array(self, curves: Curves, levels: FloatArray) -> xr.DataArray:
        """Every draw of every quantile."""
        chains, draws = curves.weights.shape[:2]
        shape = (curves.count, levels.size)
        values = self.reduce_quantiles(curves, levels, shape, lambda q: q.swapaxes(0, 1))
        values = np.moveaxis(values.reshape(-1, chains, draws, levels.size), 0, 2)
        rows: Any = self.index.to_flat_index().rename("row")
        coords = {"chain": range(chains), "draw": range(draws), "row": rows, "level": levels}
        return xr.DataArray(values, coords, list(coords), name="quantiles")
