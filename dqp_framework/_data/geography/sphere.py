"""Longitudes and latitudes in degrees, and kilometres in which no meridian is special."""

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError, DataWarning, warn

RADIUS = 6371.0
REGION = RADIUS * np.pi / 3
"""Within this distance of its centre, an azimuthal map stretches no distance by more than 21%."""

# Longitudes that leave no gap of this many degrees go all the way round.
_ROUND = 30.0


def check_degrees(lon: FloatArray, lat: FloatArray, names: tuple[str, str]) -> None:
    """Refuse what cannot be longitudes and latitudes. Missing values pass."""
    east, north = (_farthest(values) for values in (lon, lat))
    if abs(north) > 90 and abs(east) <= 90 and abs(north) <= 360:
        raise DataError(
            f"The latitude in {names[1]} is {north:g}, beyond ±90, so the coordinates seem to be "
            "swapped. Put the longitude first, and the latitude second."
        )
    for name, kind, value, limit in zip(
        names, ("longitude", "latitude"), (east, north), (720, 90), strict=True
    ):
        if abs(value) > limit:
            raise DataError(
                f"The {kind} in {name} is {value:.10g}, which is out of range for degrees. Correct "
                "it or make it missing. If the coordinates are projected, give them as a "
                "GeoDataFrame's geometry, with their own CRS."
            )
    if abs(east) > 360:
        message = f"The longitude {east:g} in {names[0]} is out of range, and is read modulo 360."
        warn(message, DataWarning, stacklevel=2)


def _farthest(values: FloatArray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite[np.abs(finite).argmax()]) if finite.size else 0.0


def goes_round(lon: FloatArray) -> bool:
    """Whether the longitudes circle the globe."""
    return _widest_gap(lon)[1] < _ROUND


def straddles_seam(lon: FloatArray) -> bool:
    """Whether neighbouring places have been written nearly 360 degrees apart."""
    outside = 360 - np.ptp(lon)
    return bool(outside < min(max(_widest_gap(lon)[1] - 1e-6, _ROUND), 180))


def _widest_gap(lon: FloatArray) -> tuple[float, float]:
    """Its middle and its width."""
    ordered = np.sort(lon % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return float(ordered[gaps.argmax()] + gaps.max() / 2), float(gaps.max())


def seam_for(lon: FloatArray) -> float:
    """Where a span of 360 degrees should start: so that the longitudes lie together in it."""
    if not (lon := lon[np.isfinite(lon)]).size:
        return -180.0
    if goes_round(lon) or not straddles_seam(lon):
        return float(lon.min() + lon.max()) / 2 - 180
    # The middle of the span comes to lie between -90 and 270.
    return (_widest_gap(lon)[0] + 270) % 360 - 270


def wrapped(lon: FloatArray, seam: float | FloatArray) -> FloatArray:
    """The same meridians, in the 360 degrees from ``seam``. Those already there do not change."""
    with np.errstate(invalid="ignore"):
        return lon - 360 * np.floor((lon - seam) / 360)


def in_space(lon: FloatArray, lat: FloatArray) -> FloatArray:
    """Unit vectors from the Earth's centre, whose last axis points to the North Pole."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def middle(lon: FloatArray, lat: FloatArray) -> list[float]:
    """The mean direction, rounded so that it does not depend on the order of the rows."""
    x, y, z = in_space(lon, lat).mean(axis=0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(4).tolist()  # type: ignore[no-any-return]


def azimuthal(lon: FloatArray, lat: FloatArray, centre: list[float]) -> FloatArray:
    """Kilometres east and north on the azimuthal equidistant map about a centre."""
    x, y, z = in_space(lon - centre[0], lat).T
    sine, cosine = np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1]))
    north, up = z * cosine - x * sine, x * cosine + z * sine
    distance, bearing = RADIUS * np.arctan2(np.hypot(y, north), up), np.arctan2(y, north)
    return np.column_stack([distance * np.sin(bearing), distance * np.cos(bearing)])
