"""Maps of points, lines or polygons, each coloured by a value."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import crs, sphere
from dqp_framework._data.geography.shapes import crs_of
from dqp_framework._errors import DataError
from dqp_framework._extras import geographic_library
from dqp_framework._plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_shapes(
    shapes: Any, values: FloatArray, label: str, style: dict[str, Any], ax: "Axes | None"
) -> "Axes":
    """Draw a GeoSeries in its own CRS. A shape without a value is grey."""
    if np.isnan(values).all():
        raise DataError("There are no complete rows to draw. Give some.")
    geopandas = geographic_library("geopandas", "A map of geometries")
    degrees = crs.in_degrees(crs_of(shapes))
    geometry = _in_one_piece(shapes) if degrees else shapes.array
    table = geopandas.GeoDataFrame({"value": values}, geometry=geometry, crs=shapes.crs)
    ax = table[~table.is_empty & ~table.geometry.isna()].plot(
        "value",
        ax=canvas.axes(ax),
        markersize=30 / np.clip(len(table) / 300, 1, 25),
        legend=True,
        legend_kwds={"label": canvas.plain(label)},
        missing_kwds={"color": "lightgrey"},
        **style,
    )
    ax.set(xlabel="longitude" if degrees else "x", ylabel="latitude" if degrees else "y")
    ax.locator_params("x", nbins=4)
    return ax  # type: ignore[no-any-return]


def _in_one_piece(shapes: Any) -> Any:
    """A region that the date line cuts, with its longitudes going on past 180."""
    import shapely

    geometry = np.array(shapes.array, dtype=object)
    vertices = shapely.get_coordinates(geometry)
    lon = vertices[:, 0]
    if lon.size and sphere.straddles_seam(lon) and not sphere.goes_round(lon):
        vertices[:, 0] = sphere.wrapped(lon, sphere.seam_for(lon))
        return shapely.set_coordinates(geometry, vertices)
    return geometry
