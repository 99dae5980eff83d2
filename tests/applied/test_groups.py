"""Groups and areas, as they are used."""

import pickle
import types

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_framework._data import prepare
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._fitting.preparing import prepare_for
from dqp_plugins import Neighbours

RUN = {"chains": 2, "draws": 70, "seed": 1, "progress": False}


def subjects(groups, each, seed=0):
    """Levels of sd 2 and slopes of sd 1 with correlation 0.6, under noise of sd 0.5."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), each)
    level, t = 2 * rng.normal(size=groups), rng.uniform(-1, 1, g.size)
    slope = 0.3 * level + 0.8 * rng.normal(size=groups)
    table = pd.DataFrame({"g": g, "t": t, "level": level[g], "mean": level[g] + (3 + slope[g]) * t})
    return table.assign(y=table["mean"] + 0.5 * rng.normal(size=g.size))


@pytest.fixture(scope="module")
def data():
    return subjects(100, 6)


@pytest.fixture(scope="module")
def fit(data):
    return dqp.fit("y ~ t + (1 + t | g)", data, **RUN)


def test_variances_and_correlation_agree_with_a_mixed_model(fit, data):
    peer = pytest.importorskip("statsmodels.formula.api").mixedlm("y ~ t", data, "~t", groups="g")
    peer = peer.fit()
    spreads, found = np.sqrt(np.diag(peer.cov_re)), fit.dependence_parameters
    expected = [peer.scale**0.5, *spreads, peer.cov_re.iloc[0, 1] / spreads.prod()]
    np.testing.assert_allclose(found, expected, rtol=0.03)
    assert found.index[-1] == "g_correlation[Intercept, t]"
    levels = fit.group_effects().loc["g", "Intercept"]
    own = [
        (peer.random_effects[g].iloc[0], peer.random_effects_cov[g].iloc[0, 0]) for g in range(100)
    ]
    np.testing.assert_allclose(levels["mean"], np.transpose(own)[0], atol=0.05)
    np.testing.assert_allclose(levels["sd"] ** 2, np.transpose(own)[1], rtol=0.06)


def test_a_known_group_has_its_own_curve_and_a_band_that_covers(fit, data):
    band = fit.band(data, 0.5, probability=0.9)
    inside = (band["lower"][0.5] < data["mean"]) & (data["mean"] < band["upper"][0.5])
    assert abs(inside.mean() - 0.9) < 3.5 * np.sqrt(0.09 / 200)


@pytest.mark.filterwarnings("error")
def test_a_new_group_gets_the_population(fit):
    rows, levels = {"t": [-1, 0, 1], "g": "new"}, [0.16, 0.84]
    new = fit.predict(rows, levels)
    np.testing.assert_allclose(
        new, fit.predict({"t": rows["t"]}, levels, conditional=False), 0, 0.1
    )
    np.testing.assert_allclose(np.diff(new)[:, 0] / 2, np.sqrt([2.85, 4.25, 7.65]), rtol=0.25)


def test_joint_samples_tie_the_rows_of_each_new_group(fit):
    sample = fit.sample({"t": 0, "g": ["a", "a", "b"]}, 400, seed=1, joint=True).T.corr()
    assert sample[0][1] > 0.85
    assert abs(sample[0][2]) < 4 / np.sqrt(400)


def test_checks_leave_each_row_out(fit):
    assert abs(fit.z_score().std() - 1) < 4 / np.sqrt(2 * 600)


def test_a_saved_fit_keeps_its_groups(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, rows = dqp.load(tmp_path / "fit.nc"), {"t": 0.5, "g": [3, 1000]}
    pd.testing.assert_frame_equal(loaded.predict(rows), fit.predict(rows))
    pd.testing.assert_frame_equal(loaded.group_effects(), fit.group_effects())
    with pytest.raises(dqp.ModelError, match=r"cannot be saved without.* no groups"):
        fit.save(tmp_path / "fit.nc", data=False)


@pytest.mark.slow
def test_a_fit_is_unchanged_by_another_of_the_same_rows_and_by_pickling(fit, data):
    before = fit.group_effects()
    other = dqp.Model().bind("y ~ t + (1 + t | g)", data.assign(y=data["y"] + 9 * (data["g"] % 2)))
    assert other.dependent
    pd.testing.assert_frame_equal(fit.group_effects(), before)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).group_effects(), before)


def test_effect_moves_along_a_predictor_and_across_groups(fit, data):
    along = fit.effect("t", levels=0.5, values=[0, 1]).mean(["chain", "draw"])
    assert abs(along.diff("value").item() - 3) < 4 * 1 / np.sqrt(100)
    across = fit.effect("g", levels=0.5, values=range(20)).mean(["chain", "draw", "level"])
    assert np.corrcoef(across, data["level"][:120:6])[0, 1] > 0.95


def test_many_categories_become_groups():
    data = subjects(300, 3).assign(g=lambda table: table["g"].astype(str) + "s")
    fit = dqp.fit("y ~ t * g", data, **RUN)
    assert fit.dependence == "groups"
    assert fit._record.bound.size < 200
    median = fit.predict(data, 0.5)
    assert np.sqrt(np.mean((median[0.5] - data["mean"]) ** 2)) < 0.42
    # The category is still one of the formula's predictors.
    effects = fit.tree["posterior"]["trend_coefficients"].sel(term=[f"g[{i}s]" for i in range(300)])
    assert np.corrcoef(effects.mean(["chain", "draw"]), data["level"][::3])[0, 1] > 0.95
    pd.testing.assert_frame_equal(fit.predict(data, 0.5, conditional=False), median)


@pytest.mark.slow
@pytest.mark.parametrize("dependence", [None, Neighbours(columns=["east", "north"])])
def test_groups_and_a_field_are_both_found(dependence):
    rng = np.random.default_rng(0)
    places, g = rng.random((500, 2)), rng.integers(40, size=500)
    covariance = np.exp(-8 * np.linalg.norm(places[:, None] - places, axis=2))
    y = np.linalg.cholesky(covariance + 0.02 * np.eye(500)) @ rng.normal(size=500)
    level = rng.normal(size=40)
    data = pd.DataFrame({"east": places[:, 0], "north": places[:, 1], "g": g, "y": y + level[g]})
    fit = dqp.fit("y ~ east + north + (1 | g)", data[:400], dependence=dependence, **RUN)
    assert fit.dependence == "neighbours"
    both = covariance + 0.02 * np.eye(500) + (g[:, None] == g)
    best = both[400:, :400] @ np.linalg.solve(both[:400, :400], data["y"][:400])
    errors = [np.std(q - data["y"][400:]) for q in (fit.predict(data[400:], 0.5)[0.5], best)]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.slow
def test_areas_without_data_borrow_and_islands_do_not(tmp_path, capsys):
    rng = np.random.default_rng(0)
    area = rng.choice(np.setdiff1d(np.arange(40), [10, 30]), 300)
    data = pd.DataFrame({"area": area, "y": np.sin(area * np.pi / 20) + 0.3 * rng.normal(size=300)})
    data.to_csv(tmp_path / "data.csv", index=False)
    edges = pd.DataFrame({"a": [*range(39), 99], "b": [*range(1, 40), 99]})
    edges.to_csv(tmp_path / "edges.csv", index=False)
    files = [str(tmp_path / name) for name in ("data.csv", "edges.csv", "fit.nc")]
    main(
        ["fit", files[0], "y ~ area", "--graph", "area", files[1], "-o", files[2], "--draws", "20"]
    )
    assert "area_spatial_sd" in capsys.readouterr().out
    fit = dqp.load(files[2])
    np.testing.assert_allclose(fit.predict({"area": [10, 30, 99]}, 0.5)[0.5], [1, -1, 0], atol=0.3)
    spreads = fit.group_effects().loc["area", "Intercept"]["sd"]
    assert spreads["11"] < spreads["10"] < spreads["99"]
    with pytest.raises(dqp.DataError, match="graph of 'area' lacks these areas: '77'"):
        fit.predict({"area": [77]})
    with pytest.raises(dqp.DataError, match="graph of 'area' lacks these areas: '0'"):
        dqp.fit("y ~ 1", data, graph={"area": edges[1:]})


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame({"from": ["b", "b", "d"], "to": ["a", "c", None], "length": 2.0}),
        {"a": ["b"], "b": ["a", "c"], "d": []},
        [("a", "b"), ("c", "b"), ("d", "d")],
        types.SimpleNamespace(neighbors={"a": ("b",), "c": ("b",), "d": ()}),  # as in libpysal
    ],
)
def test_forms_of_a_graph(given):
    graph = read_graphs({"area": given})["area"]
    assert (graph.areas, graph.edges.tolist()) == (tuple("abcd"), [[0, 1], [1, 2]])


def test_polygons_that_touch_are_neighbours():
    geopandas, shapely = map(pytest.importorskip, ("geopandas", "shapely"))
    boxes = [shapely.box(left, 0, left + 1, 1) for left in (0, 1, 2, 5)]
    graph = read_graphs({"area": geopandas.GeoSeries(boxes, list("abcd"))})["area"]
    assert (graph.areas, graph.edges.tolist()) == (tuple("abcd"), [[0, 1], [1, 2]])


@pytest.mark.parametrize("graph", [[(1, 2)], {"g": 3}, {"g": {1: 2}}, {"g": np.eye(3)}])
def test_a_bad_graph_is_refused(graph):
    with pytest.raises(dqp.DataError, match="graph"):
        read_graphs(graph)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ t | g", "in brackets"),
        ("y ~ t * (1 | g)", "only be added"),
        ("y ~ t + (0 | g)", "needs effects"),
        ("y ~ t + (1 | )", "Cannot read"),
        ("y ~ t + (1 | y)", "reads the response"),
        ("y ~ (t + I(2 * t) | g)", "cannot be told apart"),
    ],
)
def test_bad_groups_are_refused(data, formula, message):
    with pytest.raises(dqp.DQPError, match=message):
        dqp.fit(formula, data, **RUN)


def test_a_dot_leaves_out_the_groups(data):
    training = prepare("y ~ . + (1 | g)", data[["y", "t", "g"]])
    assert training.in_formula().predictors.names == ("t",)


@pytest.mark.filterwarnings("error")
def test_an_identifier_gets_a_hint_and_a_quantity_does_not(data):
    with pytest.warns(dqp.DataWarning, match=r"write \(1 \| g\)"):
        prepare_for(dqp.Model(), "y ~ t + g", data)
    smooth = data.assign(y=data["y"] - data["mean"] + 3 * np.sin(data["g"] / 5))
    prepare_for(dqp.Model(), "y ~ t + g", smooth)
