"""Coordinate reference systems, each held as well-known text. Only these functions use pyproj."""

import functools
import re
from collections.abc import Collection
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
_RADIANS = re.compile("rad(ians?)?")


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


def is_rotated(crs: str | None) -> bool:
    """Whether its degrees are about another pole than the Earth's."""
    return crs not in (None, WGS84) and in_degrees(crs) and bool(_parsed(crs).is_derived)


def is_geocentric(crs: str | None) -> bool:
    """Whether it has three axes from the Earth's centre."""
    return crs not in (None, WGS84) and bool(_parsed(crs).is_geocentric)


def are_one(systems: Collection[str]) -> bool:
    """Whether they differ only in how they are written."""
    return len(systems) < 2 or all(
        _parsed(own).equals(min(systems), ignore_axis_order=True) for own in systems
    )


def for_fitting(crs: str | None) -> str | None:
    """The same one, unless it is neither flat nor in degrees."""
    curved = crs is not None and (_parsed(crs).is_geographic or is_geocentric(crs))
    return WGS84 if curved and not in_degrees(crs) else crs


def name_of(crs: str) -> str:
    """Such as ``WGS 84 / UTM zone 32N``."""
    return "WGS 84" if crs == WGS84 else str(_parsed(crs).name)


def metres_in_unit(crs: str) -> float:
    """The length of a projected system's unit."""
    return float(_parsed(crs).axis_info[0].unit_conversion_factor)


def axis_scale(units: Collection[str], crs: str) -> float:
    """The ``units`` of a grid's axes, in those of its system."""
    if crs == WGS84 or _parsed(crs).is_geographic:
        lengths = [text for text in units if _metres(text)]
        if lengths:
            raise DataError(
                f"The grid's axes are in {lengths[0]!r}, but the CRS {name_of(crs)!r} is in "
                "degrees. Say which CRS they are in, with rio.write_crs."
            )
        return 180 / np.pi if all(map(_RADIANS.fullmatch, units)) else 1.0
    # A geostationary satellite's axes are the angles at which it scans.
    height = (
        to_cf(crs).get("perspective_point_height") if any(map(_RADIANS.fullmatch, units)) else 0
    )
    metres = height or _common_unit(units)
    scale = metres / metres_in_unit(crs) if metres else 1.0
    # "feet" is written for the survey foot too, which is two millionths longer.
    return 1.0 if abs(scale - 1) < 1e-5 else float(scale)


def _common_unit(units: Collection[str]) -> float | None:
    """In metres, if any is stated."""
    found = {_metres(text) for text in units if text.strip().lower() not in ("", "1", "unknown")}
    if None in found or len(found) > 1:
        raise DataError(
            f"The grid's projected axes have the units {sorted(units)}. Give both the same unit of "
            "length, such as 'm', 'km' or 'ft'; or set another CRS, with rio.write_crs."
        )
    return next(iter(found), None)


def _metres(text: str) -> float | None:
    """The length of a unit that PROJ knows, or of a multiple such as ``100 km``."""
    text = text.lower().replace("meter", "metre").replace("feet", "foot").replace("_", " ")
    if not (match := re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?)?\s*(\D+?)s?\s*", text)):
        return None
    if match[2].startswith(("deg", "rad")):  # these need no optional library
        return None
    for name, unit in _pyproj().get_units_map("EPSG", "linear").items():
        if match[2].removeprefix("international ") in (name.lower(), unit.proj_short_name):
            return float(match[1] or 1) * float(unit.conv_factor)
    return None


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


def from_cf(attributes: dict[Any, Any], units: Collection[str]) -> str:
    """The system that a CF grid mapping describes, for axes in those units."""
    if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
        return str(text)
    # The conventions give the false origin in the axes' unit, and pyproj takes it in metres.
    pyproj, metres = _pyproj(), max((_metres(text) or 0 for text in units), default=0) or 1
    origin = {"false_easting", "false_northing"} & set(attributes)
    try:
        in_metres = {key: float(attributes[key]) * metres for key in origin}
        return str(pyproj.CRS.from_cf(attributes | in_metres).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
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
    x: FloatArray, y: FloatArray, source: str | None, target: str | None, *z: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Coordinates in another system, which are infinite where it has none for them."""
    if source == target:
        return x, y
    if is_geocentric(source) and (not z or np.isnan(z[0][np.isfinite(x)]).any()):
        raise DataError(
            f"The CRS {name_of(str(source))!r} is geocentric, so a place needs three coordinates, "
            "but some have two. Give them their z, or correct the CRS."
        )
    # pyproj would take an array of one element for a number, which NumPy deprecates.
    padded = _transformer(source, target).transform(*(np.append(own, [0, 0]) for own in (x, y, *z)))
    return padded[0][:-2], padded[1][:-2]
