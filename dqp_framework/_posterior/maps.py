"""Predictions on an xarray grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError
from dqp_framework._limits import check_memory


class Grid:
    """The predictors of a Dataset, broadcast over every dimension that any of them has."""

    def __init__(self, grid: Any, columns: Sequence[str]) -> None:
        if isinstance(grid, xr.DataArray):
            grid = grid.to_dataset(name=grid.name if grid.name in columns else "__values__")
        elif not isinstance(grid, xr.Dataset):
            if not isinstance(grid, Mapping):
                raise DataError(
                    "grid must be an xarray Dataset, or a mapping from predictors to their axes; "
                    f"got a {type(grid).__name__}. For a table of rows, use predict."
                )
            try:
                grid = xr.Dataset(coords=grid)
            except (ValueError, TypeError) as error:
                raise DataError(
                    f"The grid's axes must be one-dimensional ({error}). "
                    "For a curvilinear grid, give an xarray Dataset."
                ) from None
        if missing := [name for name in columns if name not in grid.variables]:
            raise DataError(
                f"The grid has no {missing[0]!r}. Add it as a coordinate or a variable; "
                f"a single value will do: grid.assign_coords({{{missing[0]!r}: value}})."
            )
        used = {dim for name in columns for dim in grid[name].dims}
        self.sizes = {dim: size for dim, size in grid.sizes.items() if dim in used}
        self.coords = {k: v.variable for k, v in grid.coords.items() if set(v.dims) <= used}
        count = int(np.prod(list(self.sizes.values()), dtype=float))
        check_memory(count * (len(columns) + 1.0), f"A grid of {count:,} cells", "Coarsen it.")
        values = {name: grid[name].variable.set_dims(self.sizes).values.ravel() for name in columns}
        self.frame = pd.DataFrame(values, index=pd.RangeIndex(count))

    def flatten(self, value: Any) -> FloatArray:
        """A number, or a DataArray over some of the grid's dimensions, by cell."""
        variable = self._aligned(xr.DataArray(value)).variable
        if any(self.sizes.get(dim) != size for dim, size in variable.sizes.items()):
            raise DataError(f"threshold must be a number or a DataArray on the grid {self.sizes}.")
        flat = variable.set_dims(self.sizes).values.ravel()
        if flat.dtype.kind not in "fiu" or np.isnan(flat).any():
            raise DataError(f"threshold must be numeric and not missing, got {value!r}.")
        return flat.astype(float)

    def _aligned(self, values: xr.DataArray) -> xr.DataArray:
        """Match cells by label where both have labels: rasters often run from north to south."""
        for dim in set(values.dims) & set(values.indexes) & set(self.coords):
            try:
                values = values.sel({dim: self.coords[dim].values})
            except (KeyError, pd.errors.InvalidIndexError):
                raise DataError(
                    f"threshold's {dim!r} coordinate differs from the grid's. "
                    "Put it on the grid first, with threshold.interp_like(grid)."
                ) from None
        return values

    def label(self, values: FloatArray, name: str, **last: FloatArray) -> xr.DataArray:
        """Values by cell as a map. A further dimension is given by name, with its labels."""
        # A predictor called "level" keeps its name; the new dimension gives way.
        last = {key + "_" * (key in {*self.sizes, *self.coords}): v for key, v in last.items()}
        shaped = values.reshape(*self.sizes.values(), *values.shape[1:])
        return xr.DataArray(shaped, {**self.coords, **last}, [*self.sizes, *last], name=name)
