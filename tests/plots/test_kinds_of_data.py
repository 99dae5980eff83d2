"""Every figure copes with every kind of formula, and with a fit that has no data."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import dqp_framework as dqp

NAMES = ("curves", "effect", "slopes", "densities", "surface", "exceedance", "calibration", "trace")
slow = pytest.mark.slow


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "across"),
    [
        (r"`$\cost$` ~ `_$\x$` + group", r" _\$\x\$"),
        ("y ~ day", "day"),
        pytest.param("y ~ group + day", "day", marks=slow),
        pytest.param("y ~ wait + flag", "wait (days)", marks=slow),
        pytest.param("y ~ group + flag", "group", marks=slow),
        pytest.param("log(x) ~ sqrt(z) + I(z**2)", "z", marks=slow),
        pytest.param("y ~ C(x > 3)", "x", marks=slow),
    ],
)
def test_every_figure_needs_no_argument(quick_fit, table, formula, across):
    fit = quick_fit(formula, table)
    drawn = {name: getattr(fit.plot, name)() for name in NAMES}
    drawn["prior"] = dqp.plot_prior(fit.model, formula, table, seed=1)
    for ax in drawn.values():
        ax.figure.draw_without_rendering()  # text that is read as mathematics would fail here
        assert np.isfinite(ax.dataLim.get_points()).all()
    assert {drawn[name].get_xlabel() for name in ("curves", "surface", "prior")} == {across}


def test_dates_are_drawn_as_dates(quick_fit, table):
    fit = quick_fit("y ~ day + x", table)
    days = fit.plot().lines[0].get_xdata()
    assert days[0] == table["day"].min().tz_convert(None)
    assert days[-1] == table["day"].max().tz_convert(None)
    assert "day = 2020-03-01" in fit.plot.effect(at={"day": "2020-03-01"}).get_title("left")


def test_no_predictors(quick_fit, table):
    fit = quick_fit("y ~ 1", table)
    assert fit.plot(levels=0.5).lines[0].get_ydata()[0] == pytest.approx(fit.predict().loc[0, 0.5])
    assert fit.plot.slopes().get_ylabel() == "intercept of y"
    for name in ("effect", "densities", "calibration", "trace"):
        assert getattr(fit.plot, name)().lines
    for name in ("surface", "exceedance"):
        with pytest.raises(dqp.ModelError, match="needs predictors"):
            getattr(fit.plot, name)()


def test_a_fit_without_its_data_needs_rows(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    bare, ax = dqp.load(tmp_path / "fit.nc"), pyplot.subplots()[1]
    for name in NAMES[:-1]:
        with pytest.raises(dqp.DataError, match="saved without its data"):
            getattr(bare.plot, name)()
        assert getattr(bare.plot, name)(data=table, ax=ax) is ax
    assert len(bare.plot.trace().lines) == 2
    without_response = bare.plot(data=table.drop(columns="y")).lines[0].get_ydata()
    np.testing.assert_allclose(without_response, fit.plot().lines[0].get_ydata())


def test_matplotlib_is_imported_late():
    code = "import sys, dqp_framework as d; d.plot_prior; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
