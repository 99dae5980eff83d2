"""Each figure shows the numbers that the fit gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import dqp_framework as dqp

HELD = {"z": 1.0, "group": "c"}


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_are_the_predictions_with_their_bands_over_the_data(fit, table):
    ax = fit.plot(levels=[0.9, 0.1], probability=0.8, at=HELD)
    rows = {"x": ax.lines[0].get_xdata(), **HELD}
    drawn = np.column_stack([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(drawn, fit.predict(rows, [0.1, 0.9]))
    band, outline = fit.band(rows, 0.1, 0.8).to_numpy(), ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(outline[:, 1]), np.unique(band))
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), table[["x", "y"]])
    assert (ax.get_xlabel(), ax.get_ylabel(), legend_texts(ax)) == ("x", "y", ["0.9", "0.1"])
    assert "80%" in ax.get_legend().get_title().get_text()
    assert "z = 1, group = c" in ax.get_title("left")


def test_an_effect_holds_the_others_at_typical_values(fit, table):
    line = fit.plot.effect("z", levels=0.5, probability=None).lines[0]
    rows = {"z": line.get_xdata(), "x": table["x"].quantile(0.5, "lower"), "group": "c"}
    np.testing.assert_allclose(line.get_ydata(), fit.predict(rows, 0.5)[0.5])


def test_categories_get_separate_steps(fit):
    ax = fit.plot.effect("group", levels=0.5, at={"x": 2, "z": 1})
    labels = [text.get_text().strip().replace(r"\$", "$") for text in ax.get_xticklabels()]
    steps = ax.lines[0].get_ydata().reshape(3, 3)
    np.testing.assert_allclose(steps[:, 0], fit.predict({"x": 2, "z": 1, "group": labels})[0.5])
    assert np.isnan(steps[:, 2]).all()


def test_slopes_are_those_of_linearize(fit):
    ax = fit.plot.slopes("z", levels=[0.8, 0.2], probability=0.5)
    draws = fit.linearize([0.2, 0.8]).sel(term="z")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), draws.mean(["chain", "draw"]))
    ends = np.array(ax.collections[1].get_segments())[..., 1]
    np.testing.assert_allclose(ends.T, draws.quantile([0.25, 0.75], ["chain", "draw"]))
    assert fit.plot.slopes().get_ylabel() == "slope of y on x"


def test_densities_are_the_predictive_ones(fit):
    ax = fit.plot.densities({"x": [2.0, 4.0], **HELD})
    assert legend_texts(ax) == ["x = 2", "x = 4"]
    y, density = ax.lines[1].get_data()
    np.testing.assert_allclose(np.log(density), fit.log_density({"y": y, "x": 4.0, **HELD}))


def test_a_pile_is_named_beside_the_density_of_the_rest(quick_fit, table):
    piled = quick_fit("y ~ 1", table.assign(y=table["y"].clip(lower=3)))
    ax, mass = piled.plot.densities(), piled.cdf({"y": [3.0]}).item()
    assert legend_texts(ax) == [f"{mass:.0%} at 3"]
    assert ax.lines[0].get_xdata().min() > 3


def test_a_map_spans_the_data_the_right_way_round(fit, table):
    ax = fit.plot.surface(level=0.9, x="z", y="x")
    axes = {name: np.linspace(table[name].min(), table[name].max(), 50) for name in ("x", "z")}
    expected = fit.surface({**axes, "group": "c"}, 0.9).squeeze().transpose("x", "z")
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z", "x")


def test_a_map_on_a_given_grid_sorts_its_axes(fit):
    grid = xr.Dataset(coords={"x": [4.0, 2.0, 3.0], "z": [0.0, 1.0], "group": "c"})
    ax = fit.plot.exceedance(grid, 5)
    expected = fit.exceedance(grid, 5).sortby("x").transpose("z", "x")
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)
    assert ax.figure.axes[1].get_ylabel() == "P(y > 5)"


def test_coordinates_are_preferred_and_drawn_to_scale(quick_fit, table):
    places = table.assign(lat=table["z"] + 58.5, lon=table["x"])
    ax = quick_fit("y ~ wait + lat + lon", places).plot.surface()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(places["lat"].mean())))


def test_calibration_counts_the_rows_below_each_quantile(fit, table):
    shifted = table.assign(y=table["y"] + 1)
    levels, excess = fit.plot.calibration(shifted).lines[0].get_data()
    shares = (fit.cdf(shifted).to_numpy()[:, None] <= levels).mean(axis=0)
    np.testing.assert_allclose(excess, shares - levels, atol=1e-12)


@pytest.mark.parametrize("given", [False, True])
def test_piles_and_rounding_do_not_look_like_miscalibration(quick_fit, given):
    size = 1000
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=size).round().clip(0)})
    excess = quick_fit("y ~ 1", data).plot.calibration(data if given else None).lines[0].get_ydata()
    assert np.abs(excess).max() < stats.ksone.isf(0.0005, size)


def test_the_checks_text_fits_side_by_side(quick_fit, table):
    fit = quick_fit("food_expenditure ~ income", {"income": table.x, "food_expenditure": table.y})
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    fit.plot.trace(ax=axes[0])
    fit.plot.calibration(ax=axes[1])
    figure.draw_without_rendering()
    for ax in axes:
        assert ax.yaxis.label.get_window_extent().height < ax.get_window_extent().height


def test_a_trace_takes_any_name_of_the_summary(fit):
    ax = pyplot.subplots()[1]
    for name, mean in fit.summary()["mean"].items():
        chains = [line.get_ydata() for line in fit.plot.trace(name, ax=ax).lines[-2:]]
        assert np.mean(chains) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("curves", {"x": "w"}, "not a predictor"),
        ("curves", {"at": {"w": 1}}, "not among"),
        ("curves", {"at": {"z": [1, 2]}}, "one value"),
        ("curves", {"x": "z", "at": {"z": 1}}, "on an axis"),
        ("curves", {"at": {"group": "new"}}, "unseen"),
        ("curves", {"probability": 95}, "between 0 and 1"),
        ("curves", {"ax": "left"}, "Axes"),
        ("slopes", {"term": "w"}, "no term"),
        ("densities", {"rows": {"x": np.arange(30), **HELD}}, "too many"),
        ("densities", {"rows": {"x": 1, **HELD}, "x": "x"}, "Leave out"),
        ("densities", {"rows": "z"}, "Write x='z'"),
        ("surface", {"grid": "z"}, "Write x='z'"),
        ("surface", {"grid": 0.9}, "Write level=0.9"),
        ("exceedance", {"grid": 5}, "Write threshold=5"),
        ("surface", {"level": [0.1, 0.9]}, "one level"),
        ("surface", {"x": "z", "y": "z"}, "different"),
        ("surface", {"grid": {"x": [1, 2], "z": [1, 2], "group": ["c", "_a"]}}, "one or two"),
        ("exceedance", {"threshold": "high"}, "numeric"),
        ("trace", {"name": "w"}, "Name one of"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_opens(fit, name, arguments, message):
    with pytest.raises(dqp.DQPError, match=message):
        getattr(fit.plot, name)(**arguments)
    assert not pyplot.get_fignums()


def test_effects_are_drawn_in_order_of_importance(fit):
    panels = fit.plot.effects(levels=0.5, probability=0.8)
    assert [ax.get_xlabel() for ax in panels] == ["x", "z", "group"]
    draws = fit.effect("z", 0.5).isel(level=0)
    np.testing.assert_allclose(panels[1].lines[0].get_xdata(), draws["value"])
    np.testing.assert_allclose(panels[1].lines[0].get_ydata(), draws.mean(("chain", "draw")))
    outline = panels[1].collections[0].get_paths()[0].vertices[:, 1]
    band = draws.quantile([0.1, 0.9], ("chain", "draw"))
    np.testing.assert_allclose(np.unique(outline), np.unique(band))


def test_effects_take_dates_flags_and_many_categories(quick_fit, table):
    table = table.assign(town=[f"t{k % 24}" for k in range(100)] + ["t23"] * 20)
    panels = quick_fit("y ~ day + wait + flag + town", table).plot.effects(probability=None)
    by_name = {ax.get_xlabel(): ax for ax in panels}
    assert set(by_name) == {"day", "wait (days)", "flag", "town"}
    towns = [text.get_text() for text in by_name["town"].get_xticklabels()]
    assert len(towns) == 20
    assert "t23" in towns
