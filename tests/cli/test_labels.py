"""Labels that look like numbers keep their spelling, from any file to the output."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._cli import main

PARTS = {"trend": "linear", "scale": "constant", "process": "constant", "response": "normal"}
FLAGS = " ".join(f"--{name} {value}" for name, value in PARTS.items())
LABELS = ["1.1", "1.10", "007", "7", "123456789012345601", "123456789012345602"]
TYPED = ["parquet", "geojson", pytest.param("geopackage", marks=pytest.mark.slow)]
CODES = np.arange(60) % 6
DATA = pd.DataFrame({"id": np.array(LABELS)[CODES]})
DATA["y"] = 10 * CODES + np.random.default_rng(0).normal(0, 0.3, 60)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line):
        fitting = f" {FLAGS} --sampler laplace --draws 20 --seed 1 -o fit.nc" * ("~" in line)
        assert main(shlex.split(line + fitting)) == 0
        return capsys.readouterr()

    return command


def write(table, kind):
    if kind == "csv":
        table.to_csv("rows", index=False)
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet("rows")
    elif kind == "xlsx":
        pytest.importorskip("openpyxl")
        with open("rows", "wb") as file:
            table.to_excel(file, index=False, engine="openpyxl")
    elif kind == "geojson":
        pytest.importorskip("geopandas")
        features = [{"type": "Feature", "properties": row} for row in table.to_dict("records")]
        Path("rows").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        geopandas = pytest.importorskip("geopandas")
        points = geopandas.points_from_xy(table.index, table.index, crs=3857)
        geopandas.GeoDataFrame(table, geometry=points).to_file("rows.gpkg")
        Path("rows.gpkg").rename("rows")


def medians(run, file="rows"):
    out = run(f"predict fit.nc {file} --levels 0.5 --keep id").out
    return pd.read_csv(io.StringIO(out), dtype={"id": str})


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("csv", "y~(1|id)"),
        *((kind, "y~C(id)") for kind in ("csv", "xlsx", "parquet", "geojson")),
        pytest.param("geopackage", "y~C(id)", marks=pytest.mark.slow),
    ],
)
def test_each_label_is_its_own_group(run, kind, formula):
    write(DATA.assign(id=DATA["id"] + np.where(DATA.index > 40, " ", "")), kind)
    assert "kept apart" in run(f"fit rows {formula}").err
    found = medians(run)
    assert found["id"].str.strip().tolist() == DATA["id"].tolist()
    np.testing.assert_allclose(found["0.5"], 10 * CODES, atol=1)
    # Alone in a file, a label has no twin to show that its spelling matters.
    Path("one").write_text("id\n1.10\n")
    assert medians(run, "one")["0.5"].item() == pytest.approx(10, abs=1)
    assert pd.read_csv(io.StringIO(run("score fit.nc rows").out))["crps"].item() < 0.5


@pytest.mark.parametrize("kind", TYPED)
def test_long_whole_numbers_survive_a_missing_value(run, kind):
    ids = pd.array([None, *(123456789012345600 + CODES[1:]).tolist()], "Int64")
    write(DATA.assign(id=ids), kind)
    run("fit rows y~C(id)")
    found = medians(run)[1:]
    assert found["id"].tolist() == list(map(str, ids[1:]))
    np.testing.assert_allclose(found["0.5"], 10 * CODES[1:], atol=1)


def test_a_worksheets_numbers_are_labels_as_it_shows_them(run):
    write(DATA.assign(id=1.125 + CODES), "xlsx")
    run("fit rows y~C(id)")
    assert dqp.load("fit.nc")._record.schema.factors[0].categories[0] == "1.125"
    assert medians(run)["id"][0] == "1.125"


def test_a_graphs_areas_keep_their_spelling(run):
    write(DATA, "csv")
    pd.DataFrame({"from": LABELS[:-1], "to": LABELS[1:]}).to_csv("edges", index=False)
    run("fit rows y~1 --graph id edges")
    assert set(dqp.load("fit.nc")._record.schema.factors[0].categories) == set(LABELS)
    np.testing.assert_allclose(medians(run)["0.5"], 10 * CODES, atol=1)


@pytest.mark.parametrize(
    ("values", "written"),
    [
        (CODES + 0.5, "2,5"),
        (CODES + 5, "007"),
        (pd.Timestamp("2024-01-29") + pd.to_timedelta(CODES, "D"), "31/01/2024"),
        (np.array(["a", "b", "NA", "c", "d", "e"])[CODES], "NA"),
    ],
    ids=["comma", "zeros", "date", "NA"],
)
def test_a_fit_from_python_finds_its_categories_in_a_file(run, values, written):
    data = DATA.assign(id=values)
    dqp.fit("y ~ C(id)", data, **PARTS, sampler="laplace", seed=1, progress=False).save("fit.nc")
    Path("rows").write_text(f"id;z\n{written};1\n")
    assert medians(run)["0.5"].item() == pytest.approx(20, abs=1)
