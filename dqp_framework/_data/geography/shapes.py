"""Columns of geometries, and the point that stands for each."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._data.geography import crs, sphere
from dqp_framework._errors import DataError
from dqp_framework._extras import geographic_library

_GLANCE = 20
# How well-known text and well-known binary begin.
_ENCODINGS: dict[type, tuple[str, re.Pattern[Any]]] = {
    str: ("wkt", re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON) ?[ZM]* ?\(+ ?-?\d")),
    bytes: ("wkb", re.compile(rb"(\x01[\x01-\x07]\0\0|\0.\0\0[\x01-\x07]).{16}", re.DOTALL)),
}


def _first_entry(series: pd.Series) -> Any:
    return next(iter(series.iloc[:_GLANCE].dropna()), None) if series.dtype.kind == "O" else None


def holds_shapes(series: pd.Series) -> bool:
    """Whether it is a GeoSeries, or another column of shapely's geometries."""
    if series.dtype.name == "geometry":
        return True
    shapely = sys.modules.get("shapely")
    return shapely is not None and isinstance(_first_entry(series), shapely.Geometry)


def refuse_encoded_shapes(series: pd.Series) -> None:
    """Geometries that are still text or bytes would pass for categories, one to a row."""
    entry = _first_entry(series)
    form, pattern = _ENCODINGS.get(type(entry), ("", None))
    if pattern is not None and pattern.match(entry):
        raise DataError(
            f"Column {series.name!r} holds geometries as {form.upper()}, with no CRS. Convert it "
            f"with geopandas.GeoSeries.from_{form}(column, crs=...), or save the table as a "
            "GeoPackage. To use it as labels, wrap it in C()."
        )


def active_shapes(frame: pd.DataFrame) -> pd.Series | None:
    """A GeoDataFrame's active geometry, or another table's only one."""
    found = {name: own for name, own in frame.items() if own.dtype.name == "geometry"}
    only = next(iter(found.values())) if len(found) == 1 else None
    return found.get(getattr(frame, "active_geometry_name", None), only)


def crs_of(series: pd.Series) -> str | None:
    """The geometries' coordinate reference system, if they have one."""
    own = getattr(series.array, "crs", None)
    return None if own is None else str(own.to_wkt())


def centres(series: pd.Series, target: str | None) -> tuple[FloatArray, FloatArray]:
    """The centroid of each geometry in the system ``target``, or NaN if it is empty or missing."""
    shapely = geographic_library("shapely", f"Reading {series.name!r}")
    shapes, source = np.array(series.array, dtype=object), crs_of(series)
    shapes[series.isna().to_numpy()] = None
    if not (valid := shapely.is_valid_input(shapes)).all():
        raise DataError(
            f"Column {series.name!r} should hold geometries but has {shapes[~valid][0]!r}. "
            "Correct it or make it missing."
        )
    solid = crs.is_geocentric(source)
    vertices, owner = shapely.get_coordinates(shapes, include_z=solid, return_index=True)
    crs.check_coordinates(vertices[:, 0], vertices[:, 1], source, (repr(series.name),) * 2)
    x, y = crs.convert(vertices[:, 0], vertices[:, 1], source, target, *vertices.T[2:])
    if (lost := np.isfinite(vertices).all(axis=1) & ~np.isfinite(x + y)).any():
        raise DataError(
            f"The place {vertices[lost][0].tolist()} in {series.name!r} is out of range for its "
            "CRS, or for the fit's. Check its coordinates and its CRS."
        )
    x, wide = _unsplit(x, owner) if crs.in_degrees(target) else (x, np.zeros(x.size, bool))
    points = np.full((len(shapes), 2), np.nan)
    points[owner] = vertices = np.column_stack([x, y])
    # Each of the others is a point, and its own centroid.
    several = np.bincount(owner, minlength=len(shapes)) > 1
    moved = shapely.set_coordinates(shapes[several], vertices[several[owner]])
    with np.errstate(invalid="ignore"):
        points[several] = shapely.bounds(shapely.centroid(moved))[:, :2]
    # A shape round a pole has no outline in degrees, so its centroid is found where it has one.
    if (polar := np.unique(owner[wide])).size and not crs.in_degrees(source):
        own = shapely.get_coordinates(shapely.centroid(shapes[polar]))
        points[polar] = np.column_stack(crs.convert(own[:, 0], own[:, 1], source, target))
    return points[:, 0], points[:, 1]


def roughly(series: pd.Series) -> FloatArray:
    """By row, a corner of each geometry's bounding box, with no checks."""
    shapely, shapes = sys.modules["shapely"], np.array(series.array, dtype=object)
    shapes[~shapely.is_geometry(shapes)] = None
    return shapely.bounds(shapes)[:, :2]  # type: ignore[no-any-return]


def _unsplit(lon: FloatArray, owner: IntArray) -> tuple[FloatArray, BoolArray]:
    """Join the halves of any shape that the date line cuts, and mark those that stay wide.

    A shape is taken to be cut if it reaches both ends of the map, or if joining makes it small.
    """
    starts = np.flatnonzero(np.diff(owner, prepend=-1))

    def widths(x: FloatArray) -> FloatArray:
        spans = np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)
        return np.repeat(spans, np.diff(starts, append=x.size))

    joined = sphere.wrapped(lon, lon[np.searchsorted(owner, owner)] - 180)
    narrow = (widths(joined) > 0) & (widths(joined) < np.where(widths(lon) > 359, 180, 90))
    lon = np.where(narrow, joined, lon)
    return lon, widths(lon) > 180
