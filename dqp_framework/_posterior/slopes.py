"""The local slope of the quantiles in one column, over a grid of the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Schema
from dqp_framework._errors import ModelError
from dqp_framework._posterior.columns import Column, column_named
from dqp_framework._posterior.maps import Grid
from dqp_framework._posterior.record import Record

# Of a central difference, in standard deviations of the column.
_STEP = 0.01


def slope_surface(
    record: Record,
    schema: Schema,
    name: str,
    grid: Any,
    levels: FloatArray,
    predict: Callable[[pd.DataFrame], pd.DataFrame],
) -> xr.DataArray:
    """See :meth:`Fit.slope_surface`."""
    name = column_named(schema, name)
    placed = name in getattr(grid, "coords", ()) or (
        not isinstance(grid, xr.DataArray) and name in grid
    )
    cells = Grid(grid, [column for column in schema.columns if placed or column != name])
    table = cells.frame if placed and record.training is None else record.require_training().frame
    known = Column.read(schema, table[name])
    if any(factor.categories for factor in schema.factors if name in factor.kinds):
        raise ModelError(f"{name!r} is categorical, so it has no slope. Use effect({name!r}).")
    at = np.full(len(cells.frame), known.typical)
    at = Column.read(schema, cells.frame[name]).positions if placed else at
    step = _STEP * (known.positions.std() or 0.01 * abs(known.typical) or 1.0)
    low, high = (predict(cells.frame.assign(**{name: known.values(at + s)})) for s in (-step, step))
    return cells.label((high - low).to_numpy() / (2 * step), "slope", level=levels)
