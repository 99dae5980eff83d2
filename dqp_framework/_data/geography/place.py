"""A pair of coordinates: where a table has them, and the predictors that they make."""

import contextlib
import math
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import crs, shapes, sphere
from dqp_framework._data.language.transforms import State
from dqp_framework._data.tables.columns import read_numbers
from dqp_framework._data.tables.frames import column, listed
from dqp_framework._errors import DataError, DataWarning, warn
from dqp_framework._extras import geographic_library

LONGITUDE = re.compile(r"(?i).*longitude.*|long|(.*[\W_])?(lon|lng)([\W_].*)?")
_LATITUDE = re.compile(r"(?i).*latitude.*|(.*[\W_])?lat([\W_].*)?")
AXES = {2: ("east", "north"), 3: ("x", "y", "z")}
"""The names of a place's variables, by their number."""
# Kilometres are kept to a millimetre, so that every way of writing a place gives the same numbers.
_DECIMALS = 6
# Places are suspect if they lie this many times as far out as the training rows do.
_FAR = 3.0


def calls_geo(text: str) -> bool:
    """Whether an expression is such as ``geo(lon, lat)``."""
    return text.startswith("geo(")


@attrs.frozen
class Place:
    """Two numeric columns, which a table has or is given from its geometries.

    Everything else in the library sees only those columns: it plots, sweeps and saves them as it
    does any others.
    """

    x: str
    y: str
    crs: str | None
    """``None`` for geometries that had none."""
    seam: float | None
    """For degrees, the longitude at which their span of 360 starts, once :meth:`settled`."""
    geometry: str | None = None
    """The column of geometries that the formula names, if it names one."""

    @classmethod
    def of_degrees(cls, frame: pd.DataFrame, lon: str, lat: str) -> "Place":
        """From the training table's longitudes and latitudes."""
        if _LATITUDE.fullmatch(lon) and LONGITUDE.fullmatch(lat):
            raise DataError(
                f"The coordinates {lon!r} and {lat!r} are swapped. Put the longitude first, and "
                "the latitude second."
            )
        column(frame, lon), column(frame, lat)
        return cls(lon, lat, crs.WGS84, None)

    @classmethod
    def of_shapes(cls, series: pd.Series) -> "Place":
        """From the training table's geometries."""
        name, system = str(series.name), crs.for_fitting(shapes.crs_of(series))
        if system is None:
            warn(
                f"{name!r} has no CRS, so its coordinates are taken to lie on a plane, and new "
                "places cannot be converted to them. Give it one, as with set_crs(4326) for "
                "longitudes and latitudes.",
                DataWarning,
                stacklevel=2,
            )
        return cls(f"{name}.x", f"{name}.y", system, None, name)

    @property
    def columns(self) -> tuple[str, str]:
        """The names of its coordinates."""
        return self.x, self.y

    def settled(self, frame: pd.DataFrame) -> tuple["Place", pd.DataFrame]:
        """The place with the seam that suits the training table, and that table located."""
        x, y = self._coordinates(frame, False)
        place = attrs.evolve(self, seam=sphere.seam_for(x) if crs.in_degrees(self.crs) else None)
        return place, place._written(frame, x, y)

    def located(self, frame: pd.DataFrame, alone: bool) -> pd.DataFrame:
        """The table with both columns, in which a place can be written in only one way.

        If it is ``alone`` in its model, a geometry of any name can supply it.
        """
        return self._written(frame, *self._coordinates(frame, alone))

    def _written(self, frame: pd.DataFrame, x: FloatArray, y: FloatArray) -> pd.DataFrame:
        if self.seam is not None:
            x = np.where(np.abs(y) == 90, self.seam + 180, sphere.wrapped(x, self.seam))
        located = frame.copy(deep=False)
        located[self.x], located[self.y] = x, y
        return located

    def _coordinates(self, frame: pd.DataFrame, alone: bool) -> tuple[FloatArray, FloatArray]:
        if not set(self.columns) <= set(frame.columns):
            series = shapes.active_shapes(frame) if alone else None
            series = column(frame, str(self.geometry)) if self.geometry in frame else series
            if series is not None:
                shapes.refuse_encoded_shapes(series)
                self.check_crs(shapes.crs_of(series), repr(series.name), "set_crs")
                return shapes.centres(series, self.crs)
            if self.geometry is not None:
                raise DataError(
                    f"The data have no geometry {self.geometry!r} (found: {listed(frame.columns)})"
                    f". Give a GeoDataFrame, or the columns {listed(self.columns)} in the fit's "
                    "CRS. For a raster, use surface."
                )
        x, y = (read_numbers(column(frame, name)) for name in self.columns)
        crs.check_coordinates(x, y, self.crs, (repr(self.x), repr(self.y)))
        return x, y

    def check_crs(self, source: str | None, what: str, setter: str) -> None:
        """Refuse new places if only they, or only the training places, have a CRS."""
        if source is None and self.crs is not None:
            raise DataError(
                f"{what} has no CRS, so it cannot be converted to the fit's, which is "
                f"{crs.name_of(self.crs)!r}. Say which it is in, with {setter}."
            )
        if source is not None and self.crs is None:
            raise DataError(
                f"{what} has a CRS, but the training geometries had no CRS to convert it to. "
                "Give them theirs with set_crs, and fit again."
            )

    def with_shapes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A located table as a formula reads it, with points for any geometries."""
        if self.geometry is None:
            return frame
        geopandas = geographic_library("geopandas", f"Rebuilding {self.geometry!r}")
        points = geopandas.points_from_xy(frame[self.x], frame[self.y], crs=self.crs)
        return frame.drop(columns=list(self.columns)).assign(**{self.geometry: points})

    def extent(self, x: FloatArray, y: FloatArray) -> State:
        """The centre of the training places, and the distance to the farthest."""
        flat = self.seam is None
        centre = [float(np.median(x)), float(np.median(y))] if flat else sphere.middle(x, y)
        return {"centre": centre, "reach": [float(self._distances(x, y, centre).max())]}

    def _distances(self, x: FloatArray, y: FloatArray, centre: list[float]) -> FloatArray:
        if self.seam is None:
            return np.hypot(x - centre[0], y - centre[1])
        return np.hypot(*sphere.azimuthal(x, y, centre).T)

    def variables(self, x: FloatArray, y: FloatArray, extent: State) -> FloatArray:
        """By row: coordinates on a plane, or in space if the places span too much of the globe."""
        with np.errstate(invalid="ignore"):
            self._warn_if_swapped(x, y, extent)
            if self.seam is None:
                return np.column_stack([x, y])
            if extent["reach"][0] > sphere.REGION:
                return np.round(sphere.RADIUS * sphere.in_space(x, y), _DECIMALS) + 0.0
            return np.round(sphere.azimuthal(x, y, extent["centre"]), _DECIMALS) + 0.0

    def _warn_if_swapped(self, x: FloatArray, y: FloatArray, extent: State) -> None:
        step, centre, reach = x.size // 100 + 1, extent["centre"], extent["reach"][0]
        x, y = x[::step], y[::step]
        if not x.size or np.any(self._distances(x, y, centre) <= _FAR * reach):
            return
        swaps = [(y, x)]
        # They may have been swapped while they were degrees, if the CRS is tied to the Earth.
        with contextlib.suppress(DataError):
            if self.crs is not None:
                lon, lat = crs.convert(x, y, self.crs, crs.WGS84)
                swaps.append(crs.convert(lat, sphere.wrapped(lon, -180.0), crs.WGS84, self.crs))
        if any(np.any(self._distances(*swapped, centre) <= reach) for swapped in swaps):
            warn(
                f"The places in {listed([self.geometry] if self.geometry else self.columns)} are "
                "far from the training rows, but would be among them if their two coordinates "
                "were swapped. Check that the longitude, or the easting, comes first.",
                DataWarning,
                stacklevel=2,
            )

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Place":
        """Rebuild it from its fields. A malformed description raises a built-in error."""
        place = cls(**saved)
        texts = (place.x, place.y, place.crs or "", place.geometry or "")
        if not (all(isinstance(text, str) for text in texts) and math.isfinite(place.seam or 0)):
            raise ValueError("a place is malformed")
        return place
