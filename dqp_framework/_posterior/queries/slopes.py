"""The local slope of the quantiles in one column, over a grid of the others."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._posterior.grids.maps import Grid
from dqp_framework._posterior.queries.columns import Column, column_named
from dqp_framework._posterior.queries.draws import Draws

# Of a central difference, in standard deviations of the column.
_STEP = 0.01


def slope_surface(
    fit: Draws, name: str, grid: Any, levels: FloatArray, conditional: bool
) -> xr.DataArray:
    """See :meth:`Fit.slope_surface`."""
    record, schema = fit._record, fit._schema(conditional)
    name = column_named(schema, name)
    cells = Grid(grid, schema, optional=name)
    from_grid = name in cells.variables and record.training is None
    values = cells.sample(name) if from_grid else record.require_training().frame[name]
    known = Column.read(schema, values)
    if any(factor.categories for factor in schema.factors if name in factor.kinds):
        raise ModelError(f"{name!r} is categorical, so it has no slope. Use effect({name!r}).")
    step = _STEP * (known.positions.std() or 0.01 * abs(known.typical) or 1.0)
    typical = attrs.evolve(known, positions=np.array([known.typical]))
    query = functools.partial(_slopes, typical, step, levels=levels, conditional=conditional)
    return cells.answer(fit, query, "slope", level=levels)


def _slopes(known: Column, step: float, fit: Any, rows: pd.DataFrame, **options: Any) -> FloatArray:
    at = np.full(len(rows), known.typical)
    if known.name in rows:
        at = Column.read(fit._record.schema, rows[known.name]).positions
    low, high = (
        fit.predict(rows.assign(**{known.name: known.values(at + shift)}), **options).to_numpy()
        for shift in (-step, step)
    )
    return (high - low) / (2 * step)  # type: ignore[no-any-return]
