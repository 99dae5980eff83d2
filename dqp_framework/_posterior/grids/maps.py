"""Predictions on an xarray grid."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Schema
from dqp_framework._data.geography.place import Place
from dqp_framework._data.tables.conventions import decoded, decoded_array
from dqp_framework._errors import DataError
from dqp_framework._limits import check_memory
from dqp_framework._posterior.grids.georeference import Axes, Georeference
from dqp_framework._posterior.grids.lazy import at_once, by_chunk

# The key of a threshold among the variables, which no column's name can be.
_THRESHOLD = None
_SAMPLE_SIDE = 200


def is_grid(data: Any) -> bool:
    """Whether it is an xarray object, or a mapping of axes that could not be a table's columns."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return len({np.size(values) for values in data.values()} - {1}) > 1
    return isinstance(data, xr.Dataset | xr.DataArray)


def as_dataset(grid: Any, columns: Collection[str]) -> xr.Dataset:
    """Each accepted kind of grid. A DataArray that is no predictor gives only its coordinates."""
    if isinstance(grid, xr.Dataset):
        return grid
    if isinstance(grid, xr.DataArray):
        return grid.to_dataset(name=grid.name if grid.name in columns else "__values__")
    if not isinstance(grid, Mapping):
        raise DataError(
            "grid must be an xarray Dataset, or a mapping from predictors to their axes; "
            f"got a {type(grid).__name__}. For a table of rows, use predict."
        )
    try:
        return xr.Dataset(coords=grid)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"The grid's axes must be one-dimensional ({error}). "
            "For a curvilinear grid, give an xarray Dataset."
        ) from None


class Grid:
    """The predictors of a Dataset, broadcast over every dimension that any of them has."""

    def __init__(self, grid: Any, schema: Schema, optional: str | None = None) -> None:
        self._grid = grid = decoded(as_dataset(grid, schema.columns), schema.numbers)
        self._where = Georeference.of(grid, schema.columns)
        places = [factor.whole_place for factor in schema.factors if factor.whole_place]
        self._axes = {place: self._where.axes(place, len(places) == 1) for place in places}
        names = {name: name for name in schema.columns if name in grid or name != optional}
        for place, axes in self._axes.items():
            names |= {place.x: axes.x, place.y: axes.y}
        if missing := [name for name in names.values() if name not in grid.variables]:
            raise DataError(
                f"The grid has no {missing[0]!r}. Add it as a coordinate or a variable; "
                f"a single value will do: grid.assign_coords({{{missing[0]!r}: value}})."
            )
        self.variables = {column: grid.variables[name] for column, name in names.items()}
        used = {dim for own in self.variables.values() for dim in own.dims}
        self._sizes = {dim: size for dim, size in grid.sizes.items() if dim in used}
        self._coords = {k: v.variable for k, v in grid.coords.items() if set(v.dims) <= used}

    def sample(self, name: str) -> pd.Series:
        """A column's values, or those of evenly spaced cells if it has many."""
        own = self.variables[name]
        spaced = own[tuple(slice(None, None, size // _SAMPLE_SIDE + 1) for size in own.shape)]
        return pd.Series(spaced.values.ravel(), name=name).dropna()

    def answer(
        self,
        fit: Any,
        query: Callable[..., Any],
        name: str,
        threshold: xr.DataArray | None = None,
        **last: FloatArray,
    ) -> xr.DataArray:
        """A map of a query's results, which is lazy if the grid is.

        The query takes the fit, a table of cells, and any ``threshold``'s value at each. On a
        worker it is also given ``progress=False``. A further dimension of its results is given by
        name, with its labels.
        """
        variables: dict[Any, xr.Variable] = dict(self.variables)
        if threshold is not None:
            variables[_THRESHOLD] = self._on_grid(threshold)
        if chunks := self._chunks(variables):
            task = functools.partial(_of_cells, self._axes, query, {"progress": False})
            values = by_chunk(fit, task, variables, chunks, tuple(map(len, last.values())))
        else:
            count = math.prod(self._sizes.values())
            remedy = "Coarsen it, or give a grid whose variables are Dask arrays."
            width = max(len(variables) + 1.0, math.prod(map(len, last.values())))
            check_memory(count * width, f"A grid of {count:,} cells", remedy)
            task = functools.partial(_of_cells, self._axes, query, {})
            values = at_once(fit, task, variables, self._sizes)
        # A predictor called "level" keeps its name; the new dimension gives way.
        last = {key + "_" * (key in {*self._sizes, *self._coords}): v for key, v in last.items()}
        labelled = xr.DataArray(values, {**self._coords, **last}, [*self._sizes, *last], name=name)
        return self._where.marked(labelled, next(iter(self._axes.values()), None))

    def _chunks(self, variables: Mapping[Any, xr.Variable]) -> dict[Any, tuple[int, ...]]:
        """By dimension, or none. Axes are never lazy, so a variable that is not read counts too."""
        found: dict[Any, tuple[int, ...]] = {}
        for own in (*self._grid.variables.values(), *variables.values()):
            found |= own.chunksizes
        if not (found.keys() & self._sizes.keys() and all(self._sizes.values())):
            return {}
        return {dim: found.get(dim, (size,)) for dim, size in self._sizes.items()}

    def _on_grid(self, threshold: xr.DataArray) -> xr.Variable:
        """A number, or numbers over some of the grid's dimensions."""
        variable = self._aligned(decoded_array(threshold)).variable
        if any(self._sizes.get(dim) != size for dim, size in variable.sizes.items()):
            raise DataError(f"threshold must be a number or a DataArray on the grid {self._sizes}.")
        if variable.dtype.kind not in "fiu" or (not variable.chunks and variable.isnull().any()):
            raise DataError(f"threshold must be numeric and not missing, got {variable.data!r}.")
        return variable.astype(float)

    def _aligned(self, values: xr.DataArray) -> xr.DataArray:
        """Match cells by label where both have labels: rasters often run from north to south."""
        for dim in set(values.dims) & set(values.indexes) & set(self._coords):
            try:
                values = values.sel({dim: self._coords[dim].values})
            except (KeyError, pd.errors.InvalidIndexError):
                raise DataError(
                    f"threshold's {dim!r} coordinate differs from the grid's. "
                    "Put it on the grid first, with threshold.interp_like(grid)."
                ) from None
        return values


def _of_cells(
    places: Mapping[Place, Axes],
    query: Callable[..., Any],
    options: Mapping[str, Any],
    fit: Any,
    given: Mapping[Any, np.ndarray],
) -> FloatArray:
    columns = dict(given)
    thresholds = [columns.pop(_THRESHOLD)] if _THRESHOLD in columns else []
    if any(np.isnan(own).any() for own in thresholds):
        raise DataError("threshold is missing in some cells. Fill them, as with fillna.")
    for place, axes in places.items():
        x, y = (columns[name].astype(float) for name in place.columns)
        columns[place.x], columns[place.y] = axes.convert(x, y, place)
    rows = pd.DataFrame(columns, pd.RangeIndex(max(map(len, given.values()), default=1)))
    return np.asarray(query(fit, rows, *thresholds, **options))
