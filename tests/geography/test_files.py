"""The command line reads geographic files."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._cli.fit import _read_graph
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._files import read_table

geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

PLAIN = "--trend linear --scale constant --process constant --sampler laplace --draws 10 --seed 1"


def test_fit_to_one_format_and_predict_from_the_others(town, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    town.to_file("town.gpkg")
    town.to_crs(4326).to_file("degrees.geojson")
    town.to_crs(3857).to_file("named_crs.geojson")
    town.to_crs(3035).to_parquet("town.parquet")
    assert main(shlex.split(f"fit town.gpkg 'v ~ z + geometry' -o fit.nc {PLAIN}")) == 0
    expected = dqp.load("fit.nc").predict(town, 0.5)[0.5]
    for name in ("town.gpkg", "degrees.geojson", "named_crs.geojson", "town.parquet"):
        capsys.readouterr()
        assert main(["predict", "fit.nc", name, "--levels", "0.5", "--keep", "site"]) == 0
        found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="site")["0.5"]
        assert found.index.tolist() == town.index.tolist()
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_layers(town, tmp_path):
    path = tmp_path / "two.gpkg"
    town[["z", "geometry"]][:5].to_file(path, layer="new")
    town.to_file(path, layer="sales")
    assert len(read_table(path, columns=["v", "z"])) == len(town)
    assert len(read_table(path, sheet="new")) == len(read_table(path, sheet="1")) == 5
    with pytest.raises(dqp.DataError, match="Choose one with --layer"):
        read_table(path, columns=["z"])
    with pytest.raises(dqp.DataError, match="no layer 'old'"):
        read_table(path, sheet="old")


def test_geojson_as_people_have_it(tmp_path):
    point = {"type": "Point", "coordinates": [9, 48, 300]}
    features = [
        {"type": "Feature", "geometry": point, "properties": {"Day": "2024-01-31", "v": "1.5"}},
        {"type": "Feature", "geometry": None, "properties": {"Day": None, "v": "2"}},
        {"type": "Feature", "geometry": point},
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, indent=1)
    (tmp_path / "a.json").write_text(text, "utf-8-sig")
    found = read_table(tmp_path / "a.json", columns=["day", "v"])
    assert found.v.tolist()[:2] == [1.5, 2]
    assert (found.day[0], found.crs.to_epsg()) == (pd.Timestamp("2024-01-31"), 4326)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"type": "FeatureCollection", "features": [', "not valid GeoJSON"),
        (b'{"type": "FeatureCollection", "features": []}', "no data rows"),
        (b'{"type": "Feature", "geometry": {"type": "Blob"}}', "cannot be read"),
        (b'{"rows": []}', "no GeoJSON features"),
        (b"SQLite format 3\0" + bytes(200), "not a readable GeoPackage"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(dqp.DataError, match=message):
        read_table(tmp_path / "bad")


def test_areas_are_matched_by_the_id_of_a_feature(tmp_path):
    boxes = geopandas.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(3)], list("bac"))
    (path := tmp_path / "areas.geojson").write_text(boxes.to_json())
    assert read_table(path)["id"].tolist() == list("bac")
    graph = read_graphs({"area": _read_graph("area", path)})["area"]
    assert (graph.areas, graph.edges.tolist()) == (("a", "b", "c"), [[0, 1], [0, 2]])
    path.write_text(geopandas.GeoDataFrame({"id": list("xyz")}, geometry=boxes.array).to_json())
    assert read_table(path)["id"].tolist() == list("xyz")


def test_a_graph_from_a_file_of_polygons(tmp_path):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(3)]
    geopandas.GeoDataFrame({"area": list("bac")}, geometry=boxes, crs=4326).to_file(
        tmp_path / "areas.gpkg"
    )
    graph = read_graphs({"area": _read_graph("area", tmp_path / "areas.gpkg")})["area"]
    assert (graph.areas, graph.edges.tolist()) == (("a", "b", "c"), [[0, 1], [0, 2]])
