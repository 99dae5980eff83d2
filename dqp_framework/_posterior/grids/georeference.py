"""Where a grid lies on the Earth, as the CF conventions record it and rioxarray reads it."""

import contextlib
import functools
import re
from collections.abc import Collection, Iterator
from typing import Any

import attrs
import numpy as np
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import crs
from dqp_framework._data.geography.place import Place
from dqp_framework._data.tables.conventions import said
from dqp_framework._data.terms.places import COORDINATES
from dqp_framework._errors import DataError, DataWarning, warn

_MAPPING = "spatial_ref"
_KIND = "grid_mapping_name"
_MARKS = {"crs_wkt", "spatial_ref", _KIND}
_GEOGRAPHIC = ("", "latitude_longitude", "rotated_latitude_longitude")
_DEGREES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)
# What marks x and y, the surest first: an attribute or else the name, and a pattern for each.
_PAIRS = (
    ("standard_name", "longitude", "latitude"),
    ("units", "degrees?_?e(ast)?", "degrees?_?n(orth)?"),
    ("standard_name", "projection_x_.*|grid_longitude", "projection_y_.*|grid_latitude"),
    ("axis", "x", "y"),
    *((None, x, y) for x, y in (*COORDINATES, ("rlon", "rlat"))),
)


@attrs.frozen
class Axes:
    """A grid's two variables that say where each cell is, and the system that they are in."""

    x: str
    y: str
    crs: str | None
    scale: float = 1.0
    """The axes' unit, in the system's."""

    def convert(self, x: FloatArray, y: FloatArray, place: Place) -> tuple[FloatArray, FloatArray]:
        """Cells' coordinates in the place's system."""
        x, y = x * self.scale, y * self.scale
        if self.crs != place.crs:
            crs.check_coordinates(x, y, self.crs, (repr(self.x), repr(self.y)))
        return crs.convert(x, y, self.crs, place.crs)


@attrs.frozen(eq=False)
class Georeference:
    """What a grid says of where it lies."""

    grid: xr.Dataset
    mappings: dict[str, list[str]]
    """The names of its grid mappings, each with any coordinates that it is said to be for."""
    dims: set[Any]
    """Those of the predictors."""

    @classmethod
    def of(cls, grid: xr.Dataset, columns: Collection[str]) -> "Georeference":
        """With the mappings that the predictors name, or else any variable, or else all it has."""
        read = [grid.variables[name] for name in columns if name in grid.variables]
        texts = [said(own, "grid_mapping") for own in read]
        if not any(texts):
            texts = [said(own, "grid_mapping") for own in (*grid.variables.values(), grid)]
        mappings: dict[str, list[str]] = {}
        for text in texts:  # such as "crs", or "osgb: x y wgs84: lat lon"
            parts = re.split(r"(\S+?)\s*:", text)[1:] or [text.strip(), ""]
            mappings |= {k: v.split() for k, v in zip(parts[::2], parts[1::2], strict=True) if k}
        marked = {str(k): own for k, own in grid.variables.items() if _MARKS & set(own.attrs)}
        unnamed: dict[str, list[str]] = {k: [] for k, own in marked.items() if own.size == 1}
        return cls(grid, mappings or unnamed, {dim for own in read for dim in own.dims})

    def axes(self, place: Place, alone: bool) -> Axes:
        """The place's own columns; or if it is ``alone`` in its model, the grid's coordinates."""
        named = set(place.columns) <= set(self.grid.variables)
        if named and place.y.lower().startswith("lat") and not self._true(place.y):
            warn(
                f"The grid's standard_name says that {place.y!r} is no true latitude, so it is "
                "converted to one. If the fit was given such coordinates, remove that attribute.",
                DataWarning,
                stacklevel=2,
            )
            return self._in_system(*place.columns, place.crs)
        if named or not alone:
            return Axes(*place.columns, place.crs)
        # True longitudes and latitudes come first, because they depend on no mapping.
        pairs = sorted(
            self._pairs(), key=lambda pair: (*self._apart(*pair), not self._true(pair[1]))
        )
        if not pairs:
            wanted = "x and y" if place.geometry else f"{place.x!r} and {place.y!r}"
            raise DataError(
                f"The grid has no coordinates on a map (found: {list(self.grid.variables)}). Give "
                f"it {wanted}; or, for another CRS than the fit's, x and y with "
                "grid.rio.write_crs(...). A rotated raster needs rio.reproject first."
            )
        axes = self._in_system(*pairs[0], place.crs)
        place.check_crs(axes.crs, "The grid", "rio.write_crs")
        return axes

    def _pairs(self) -> Iterator[tuple[str, str]]:
        # A staggered grid has several of each, and the predictors lie on one.
        names = sorted(map(str, self.grid.variables), key=self._apart)
        for key, *patterns in _PAIRS:
            texts = {name: str(self.grid[name].attrs.get(key) if key else name) for name in names}
            x, y = ([k for k in texts if re.fullmatch(p, texts[k], re.I)] for p in patterns)
            if x and y:
                yield x[0], y[0]

    def _dims(self, *names: str) -> list[Any]:
        return list(dict.fromkeys(dim for name in names for dim in self.grid.variables[name].dims))

    def _apart(self, *names: str) -> tuple[bool, bool]:
        """Whether they only say where a site is, and whether they are off the predictors' cells."""
        dims = self._dims(*names)
        return not dims, not self.dims.issuperset(dims)

    def _true(self, y: str) -> bool:
        """Whether it is a latitude, and not one about a rotated pole."""
        name, unit = (str(self.grid[y].attrs.get(key)).lower() for key in _DEGREES[1])
        marked = name == "latitude" or re.match("degrees?_?n", unit) or y.lower().startswith("lat")
        return bool(marked) and not name.startswith(("grid_", "projection_"))

    def _is_raster(self, *names: str) -> bool:
        """Without 1-D axes of its own, a grid has no transform for a CRS to go with."""
        dims = self._dims(*names)
        own = all(dim in names or dim not in self.grid.variables for dim in dims)
        return own and len(dims) == 2 and all(self.grid[name].ndim == 1 for name in names)

    def _in_system(self, x: str, y: str, otherwise: str | None) -> Axes:
        own, true = self.grid.variables[y].attrs, self._true(y)
        units = {str(self.grid.variables[name].attrs.get("units", "")) for name in (x, y)}
        stated = self._stated(x, units, true)
        # rioxarray calls the x and y of any CRS in degrees a longitude and a latitude.
        if true and not (crs.in_degrees(stated) and (y == "y" or not crs.is_rotated(stated))):
            stated = crs.WGS84
        if stated is None and (y == "rlat" or own.get("standard_name") == "grid_latitude"):
            raise DataError(
                f"The grid's {x!r} and {y!r} are about a rotated pole, but it does not say where "
                "that is. Give it its grid mapping, or true longitudes and latitudes."
            )
        system = stated or otherwise
        return Axes(x, y, system, crs.axis_scale(units, system) if system else 1.0)

    def _stated(self, x: str, units: set[str], optional: bool) -> str | None:
        """The CRS that the grid gives for a coordinate."""
        names = [name for name, own in self.mappings.items() if x in own or not own]
        if not names and not optional:  # as rasterio and others record it
            holders: list[Any] = [self.grid, *self.grid.variables.values()]
            texts = (own.attrs.get("crs") for own in holders)
            return next(
                (crs.from_cf({"crs_wkt": str(text)}, units) for text in texts if text), None
            )
        found = [self.grid.variables[name].attrs for name in names if name in self.grid.variables]
        if optional:  # a projection says nothing of them, even if pyproj cannot read it
            found = [own for own in found if own.get(_KIND, "") in _GEOGRAPHIC]
        systems = {crs.from_cf(own, set() if optional else units) for own in found}
        if crs.are_one(systems) and (optional or len(found) == len(names)):
            return min(systems, default=None)
        if optional:
            return None
        if lost := [name for name in names if name not in self.grid.variables]:
            raise DataError(
                f"The grid has lost its CRS, which was in the variable {lost[0]!r}. Open its file "
                'with decode_coords="all", or set it with rio.write_crs.'
            )
        raise DataError(
            f"The grid has the different grid mappings {names}. Keep only the one that {x!r} is "
            "in, and the variables that name it."
        )

    def marked(self, values: xr.DataArray, located: Axes | None) -> xr.DataArray:
        """A map with its CRS and its axes marked, if the grid or the fit knows them."""
        axes = located and self._raster_axes(located)
        names = [
            name
            for name, own in self.mappings.items()
            if name in self.grid.variables and (not own or (axes.x in own if axes else True))
        ]
        name, mapping = (names[0], self.grid[names[0]].attrs) if names else (_MAPPING, None)
        if axes is not None:
            values = _with_axes(values, self.grid, axes)
        if axes and axes.crs:
            # Longitudes and latitudes may have been taken in place of what the mapping is for.
            other = axes.crs == crs.WGS84 and (mapping or {}).get(_KIND, "") not in _GEOGRAPHIC[:2]
            if mapping is None or other or axes.scale != 1:
                mapping = crs.to_cf(axes.crs)
        if plane := axes or located:
            # Rasters are written, and drawn, with any bands first and then rows by columns.
            dims = self._dims(plane.y, plane.x)
            values = values.transpose(..., *dims) if len(dims) == 2 else values
        if mapping is None:
            return values
        values = _Raster(values.assign_coords({name: ((), 0, mapping)}))
        values.encoding |= {"grid_mapping": name, "_FillValue": np.nan}
        return values

    def _raster_axes(self, located: Axes) -> Axes | None:
        """Those that located the cells; or else any that lie along them, in a stated CRS."""
        if self._is_raster(located.x, located.y):
            return located
        dims = set(self._dims(located.x, located.y))
        for x, y in self._pairs():
            if self._is_raster(x, y) and set(self._dims(x, y)) == dims:
                with contextlib.suppress(DataError):
                    if (axes := self._in_system(x, y, None)).crs:
                        return axes
        return None


class _Raster(xr.DataArray):
    """A map whose bands are labelled with their levels when rioxarray writes it.

    rioxarray reads the labels from ``long_name``. Set once, they would outlast a selection of
    levels, which would then be mislabelled or refused.
    """

    __slots__ = ()

    @property
    def rio(self) -> Any:
        accessor = super().rio  # type: ignore[misc]
        accessor.to_raster = functools.partial(self._to_raster, accessor)
        return accessor

    def _to_raster(self, accessor: Any, *arguments: Any, **options: Any) -> Any:
        kept, levels = self.attrs, self.coords.get("level_", self.coords.get("level"))
        if levels is not None and self.name != "exceedance" and self.ndim == 2 + levels.ndim:
            self.attrs = {"long_name": [f"level {own}" for own in levels.values.flat], **kept}
        try:
            return type(accessor).to_raster(accessor, *arguments, **options)
        finally:
            self.attrs = kept


def _with_axes(values: xr.DataArray, grid: xr.Dataset, axes: Axes) -> xr.DataArray:
    for name, letter, described in zip((axes.x, axes.y), "XY", _DEGREES, strict=True):
        if crs.is_rotated(axes.crs):
            described = {"standard_name": f"grid_{described['standard_name']}", "units": "degrees"}
        elif not crs.in_degrees(axes.crs):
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
