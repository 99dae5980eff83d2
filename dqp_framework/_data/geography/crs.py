"""Coordinate reference systems, each held as well-known text. Only these functions use pyproj."""

import functools
from typing import Any

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import sphere
from dqp_framework._errors import DataError, DataWarning, warn
from dqp_framework._extras import geographic_library

# Written out, so that longitudes and latitudes need no optional library.
WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],'
    'AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)


def _pyproj() -> Any:
    return geographic_library("pyproj", "Working with a coordinate reference system")


@functools.lru_cache(maxsize=32)
def _parsed(crs: str) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise DataError(f"Cannot read the CRS ({error}). Set it again.") from None


def in_degrees(crs: str | None) -> bool:
    """Whether its coordinates are longitudes and latitudes in degrees."""
    if crs in (None, WGS84):
        return crs is not None
    parsed = _parsed(crs)
    radians = parsed.axis_info[0].unit_conversion_factor
    return bool(parsed.is_geographic and np.isclose(radians, np.pi / 180))


def for_fitting(crs: str | None) -> str | None:
    """The same one, unless it is neither flat nor in degrees."""
    curved = crs is not None and (_parsed(crs).is_geographic or _parsed(crs).is_geocentric)
    return WGS84 if curved and not in_degrees(crs) else crs


def name_of(crs: str) -> str:
    """Such as ``WGS 84 / UTM zone 32N``."""
    return "WGS 84" if crs == WGS84 else str(_parsed(crs).name)


def metres_in_unit(crs: str) -> float:
    """The length of a projected system's unit."""
    return float(_parsed(crs).axis_info[0].unit_conversion_factor)


def check_coordinates(
    x: FloatArray, y: FloatArray, crs: str | None, names: tuple[str, str]
) -> None:
    """Refuse degrees that are out of range, and warn of projected coordinates that are in it."""
    small = x.size > 0 and (np.abs(x) <= 360).all() and (np.abs(y) <= 90).all()
    if in_degrees(crs):
        sphere.check_degrees(x, y, names)
    elif small and crs is not None and crs == for_fitting(crs):
        warn(
            f"The coordinates in {names[0]} look like degrees, but their CRS, {name_of(crs)!r}, is "
            "projected. If they are degrees, say so with set_crs(4326, allow_override=True), or "
            "for a grid with rio.write_crs(4326).",
            DataWarning,
            stacklevel=2,
        )


def to_cf(crs: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping."""
    if crs == WGS84:
        shape = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
        return {"grid_mapping_name": "latitude_longitude", **shape, "crs_wkt": crs}
    return dict(_parsed(crs).to_cf())


def from_cf(attributes: dict[Any, Any]) -> str:
    """The system that a CF grid mapping describes."""
    if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
        return str(text)
    pyproj = _pyproj()
    try:
        return str(pyproj.CRS.from_cf(attributes).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise DataError(
            f"Cannot read the grid's CRS ({error}). Set it with grid.rio.write_crs(...)."
        ) from None


@functools.lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise DataError(
            f"The CRS {name_of(source)!r} cannot be converted to the fit's, {name_of(target)!r}. "
            "Give the places in the fit's CRS."
        ) from None


def convert(
    x: FloatArray, y: FloatArray, source: str | None, target: str | None
) -> tuple[FloatArray, FloatArray]:
    """Coordinates in another system, which are infinite where it has none for them."""
    if source == target:
        return x, y
    # pyproj would take an array of one element for a number, which NumPy deprecates.
    padded = _transformer(source, target).transform(np.append(x, [0, 0]), np.append(y, [0, 0]))
    return padded[0][:-2], padded[1][:-2]
