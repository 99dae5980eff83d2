"""Where a grid lies on the Earth, as the CF conventions record it and rioxarray reads it."""

from collections.abc import Hashable, Iterator

import attrs
import numpy as np
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import crs
from dqp_framework._data.geography.place import Place
from dqp_framework._data.places import COORDINATES
from dqp_framework._errors import DataError, DataWarning, warn

_MAPPING = "spatial_ref"
_MARKS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_METRES = dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0)
_DEGREES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)


@attrs.frozen
class Axes:
    """A grid's two variables that say where each cell is, and the system that they are in."""

    x: str
    y: str
    crs: str | None
    scale: float = 1.0
    """The axes' unit, in the system's."""

    @classmethod
    def of(cls, grid: xr.Dataset, place: Place, alone: bool) -> "Axes":
        """The place's own columns; or if it is ``alone`` in its model, the grid's map axes."""
        if set(place.columns) <= set(grid.variables) or not alone:
            return cls(*place.columns, place.crs)
        mapping = grid_mapping(grid)
        stated = None if mapping is None else crs.from_cf(grid[mapping].attrs)
        for x, y, degrees in _pairs(grid):
            if degrees and not crs.in_degrees(stated):
                return cls(x, y, crs.WGS84)._checked(place)
            if stated is None:
                _refuse_lost_mapping(grid)
            system, metres = stated or place.crs, _METRES.get(str(grid[x].attrs.get("units")))
            if metres and system and not crs.in_degrees(system):
                return cls(x, y, system, metres / crs.metres_in_unit(system))._checked(place)
            return cls(x, y, system)._checked(place)
        wanted = "x and y" if place.geometry else f"{place.x!r} and {place.y!r}"
        raise DataError(
            f"The grid has no coordinates on a map (found: {list(grid.variables)}). Give it "
            f"{wanted}; or, for another CRS than the fit's, x and y with grid.rio.write_crs(...). "
            "A rotated raster needs rio.reproject first."
        )

    def _checked(self, place: Place) -> "Axes":
        place.check_crs(self.crs, "The grid", "rio.write_crs")
        return self

    def convert(self, x: FloatArray, y: FloatArray, place: Place) -> tuple[FloatArray, FloatArray]:
        """Cells' coordinates in the place's system."""
        x, y = x * self.scale, y * self.scale
        if self.crs != place.crs:
            crs.check_coordinates(x, y, self.crs, (repr(self.x), repr(self.y)))
        return crs.convert(x, y, self.crs, place.crs)


def grid_mapping(grid: xr.Dataset) -> Hashable | None:
    """The name of the variable that holds the grid's CRS, if one does."""
    marked = [name for name, own in grid.variables.items() if _MARKS & set(own.attrs)]
    return next((name for name in marked if not grid.variables[name].dims), None)


def _refuse_lost_mapping(grid: xr.Dataset) -> None:
    """Taking one variable from a Dataset can leave its CRS behind."""
    for own in grid.variables.values():
        if name := own.attrs.get("grid_mapping") or own.encoding.get("grid_mapping"):
            raise DataError(
                f"The grid has lost its CRS, which was in the variable {name!r}. Open its file "
                'with decode_coords="all", or set it with rio.write_crs.'
            )


def _pairs(grid: xr.Dataset) -> Iterator[tuple[str, str, bool]]:
    """Variables that CF attributes, or else their names, mark as x and y; and if in degrees."""
    variables = {str(name): own.attrs for name, own in grid.variables.items()}
    spelt = {name.lower(): name for name in variables}
    keyed = {
        (key, str(own[key])): name
        for name, own in variables.items()
        for key in {"axis", "standard_name", "units"} & set(own)
    }
    pairs = [
        (keyed.get(("axis", "X")), keyed.get(("axis", "Y"))),
        (keyed.get(("standard_name", "longitude")), keyed.get(("standard_name", "latitude"))),
        (keyed.get(("units", "degrees_east")), keyed.get(("units", "degrees_north"))),
        *((spelt.get(x), spelt.get(y)) for x, y in COORDINATES),
    ]
    for x, y in pairs:
        if x and y:
            said = any(variables[y].get(key) == text for key, text in _DEGREES[1].items())
            yield x, y, said or y.lower().startswith("lat")


def georeferenced(values: xr.DataArray, grid: xr.Dataset, axes: Axes | None) -> xr.DataArray:
    """A map with its CRS and its axes marked, if the grid or the fit knows them."""
    mapping = grid_mapping(grid)
    if mapping is not None:
        values = values.assign_coords({mapping: grid.variables[mapping]})
    if axes is not None:
        across, up = (grid[name].dims for name in (axes.x, axes.y))
        # Without 1-D axes of its own, a grid has no transform for a CRS to go with.
        if len(across) == len(up) == 1 and across != up:
            values = _with_axes(values, grid, axes)
            if mapping is None and axes.crs is not None:
                mapping = _MAPPING
                values = values.assign_coords({mapping: ((), 0, crs.to_cf(axes.crs))})
        # Rasters are written, and drawn, with any bands first and then rows by columns.
        if len(plane := list(dict.fromkeys([*up, *across]))) == 2:
            values = values.transpose(..., *plane)
    if mapping is not None:
        values.encoding |= {"grid_mapping": mapping, "_FillValue": np.nan}
    return values


def _with_axes(values: xr.DataArray, grid: xr.Dataset, axes: Axes) -> xr.DataArray:
    for name, letter, described in zip((axes.x, axes.y), "XY", _DEGREES, strict=True):
        if not crs.in_degrees(axes.crs):
            described = {"standard_name": f"projection_{letter.lower()}_coordinate"}
            if axes.crs is not None:
                metres = crs.metres_in_unit(axes.crs)
                described["units"] = "m" if metres == 1 else f"{metres:.12g} m"
        own = grid.variables[name]
        marked = xr.Variable(own.dims, own.values, {"axis": letter, **described, **own.attrs})
        if axes.scale != 1:  # GDAL takes a raster's axes to be in the unit of its CRS
            marked = marked.copy(data=own.values * axes.scale)
            marked.attrs |= described
        values = values.assign_coords({name: marked})
    if crs.in_degrees(axes.crs) and _jumps(values[axes.x].values):
        warn(
            f"The longitudes in {axes.x!r} jump at a seam. The predictions are right, but a "
            "GeoTIFF of them would be misplaced. Let the axis run on, as from 170 to 190.",
            DataWarning,
            stacklevel=2,
        )
    return values


def _jumps(lon: FloatArray) -> bool:
    """Whether the steps are even, but for a whole turn somewhere."""
    steps = np.diff(lon.astype(float))
    return bool(steps.size > 1 and np.ptp(steps) > 180 and np.ptp(steps % 360) < 1e-3)
