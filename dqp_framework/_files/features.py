"""GeoPackage and GeoJSON files."""

import json
import re
import tempfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from dqp_framework._errors import DataError
from dqp_framework._extras import geographic_library

SQLITE = b"SQLite format 3\0"
_JSON_OBJECT = re.compile(r'\ufeff?\s*\{\s*"[^"]*"\s*:')


def is_json(text: str) -> bool:
    """Whether the text begins as a JSON object does."""
    return bool(_JSON_OBJECT.match(text))


def _whole_number(digits: str) -> int | str:
    """A long one stays text, since a missing value would turn its column into floats."""
    return int(digits) if len(digits) < 16 else digits


def read_geojson(text: str, source: str) -> pd.DataFrame:
    """The features. GDAL is not used, since it would fetch a CRS that a file links to."""
    try:
        content = json.loads(text.removeprefix("\ufeff"), parse_int=_whole_number)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is not valid GeoJSON ({error}). Export it again.") from None
    if content.get("type") not in ("FeatureCollection", "Feature"):
        raise DataError(f"{source} is JSON, but holds no GeoJSON features. Export it as GeoJSON.")
    geopandas = geographic_library("geopandas", f"Reading {source}")
    from shapely.errors import ShapelyError

    try:
        listed = content["features"] if content["type"] == "FeatureCollection" else [content]
        features = [{"geometry": None, "properties": None} | own for own in listed]
        if not any("id" in (own["properties"] or ()) for own in features):
            for own in (own for own in features if "id" in own):
                own["properties"] = {"id": own["id"], **(own["properties"] or {})}
        # The standard has only longitudes and latitudes. Older files may name another system.
        crs = content["crs"]["properties"]["name"] if content.get("crs") else 4326
        frame = geopandas.GeoDataFrame.from_features(features, crs) if features else pd.DataFrame()
    except (
        AttributeError,
        LookupError,
        RuntimeError,
        ShapelyError,
        TypeError,
        ValueError,
    ) as error:
        raise DataError(
            f"{source} has a feature or a CRS that cannot be read ({error!r}). Export it again."
        ) from None
    return frame  # type: ignore[no-any-return]


def read_geopackage(
    content: bytes, source: str, layer: str | int | None, wanted: Collection[str] | None
) -> pd.DataFrame:
    """A layer: the one asked for, or else the one with the most of the wanted columns."""
    geopandas = geographic_library("geopandas", f"Reading {source}")
    from pyogrio import errors

    with tempfile.TemporaryDirectory() as folder:
        # While a GIS has the file open, its latest edits are in a log beside it.
        (path := Path(folder, "layers.gpkg")).write_bytes(content)
        if (log := Path(f"{source}-wal")).is_file():
            Path(f"{path}-wal").write_bytes(log.read_bytes())
        try:
            name = _layer(path, source, layer, wanted)
            return _with_all_digits(geopandas.read_file(path, layer=name), path, name)
        except (errors.DataSourceError, errors.DataLayerError) as error:
            reason = str(error).replace(str(path), source)
            raise DataError(
                f"{source} is not a readable GeoPackage ({reason}). Export or copy it again."
            ) from None


def _with_all_digits(frame: pd.DataFrame, path: Path, layer: str) -> pd.DataFrame:
    """One missing value makes pyogrio read whole numbers as floats, which merge long ones."""
    import pyogrio

    info = pyogrio.read_info(path, layer=layer)
    for name in info["fields"][info["dtypes"] == "int64"]:
        if frame[name].hasnans and frame[name].abs().max() >= 2**53:
            field, table = (own.replace('"', '""') for own in (name, layer))
            query = f'SELECT CAST("{field}" AS TEXT) AS digits FROM "{table}" ORDER BY rowid'
            frame[name] = pyogrio.read_dataframe(path, sql=query)["digits"].to_numpy()
    return frame


def _layer(path: Path, source: str, asked: str | int | None, wanted: Collection[str] | None) -> str:
    import pyogrio

    names: list[str] = pyogrio.list_layers(path)[:, 0].tolist()
    if asked is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        if (name := asked if asked in names else numbered.get(str(asked))) is None:
            raise DataError(f"{source} has no layer {asked!r}. Give --layer one of {names}.")
        return str(name)
    words = {word.casefold() for word in wanted or ()}
    fields = (pyogrio.read_info(path, layer=name)["fields"] for name in names)
    matches = [len(words & {field.casefold() for field in own}) for own in fields]
    best = [name for name, count in zip(names, matches, strict=True) if count == max(matches)]
    if len(best) != 1:
        raise DataError(f"{source} has the layers {names}. Choose one with --layer.")
    return best[0]
