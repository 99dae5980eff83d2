import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import dqp_framework as dqp
import dqp_plugins as p

DRAWS = 3000
BRIEFLY = {"levels": [0.5], "chains": 1, "draws": 6, "warmup": 4, "seed": 1, "progress": False}
ONE_SIGMA = [0.5, special.ndtr(1)]
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.repeat([1.0, 2, 4, 7], 8), "g": list("ab") * 16})
DATA["y"] = DATA["x"] + (2 + DATA["x"]) * RNG.normal(size=32)
DEVIATIONS = DATA.groupby("x")["y"].std()

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def pinned(trend="fixed", scale="fixed"):
    """A model whose law is normal, so that two quantiles give its trend and its scale."""
    parts = {"layout": p.Oblique([0.5]), "process": p.ConstantProcess(1e-9), "response": "normal"}
    return dqp.Model(trend=trend, scale=scale, sampler="slice", **parts)


def trend_and_scale(quantiles):
    values = quantiles.to_numpy()[0]
    return values[..., 0], values[..., 1] - values[..., 0]


def prior(formula="~ x", data=None, draws=DRAWS, **parts):
    data = {"x": [0.0, 1.0, 3.0]} if data is None else data
    model = pinned(**parts)
    return trend_and_scale(model.sample_prior(formula, data, levels=ONE_SIGMA, draws=draws, seed=0))


def assert_normal(values, mean, variance):
    assert stats.kstest(values, stats.norm(mean, np.sqrt(variance)).cdf).pvalue > 1e-4


@pytest.mark.parametrize("value", ["1 + x**2", lambda x: 1 + x**2])
def test_fixed_parts_take_expressions_and_functions(value):
    trend, scale = prior(trend=p.FixedTrend(value), scale=p.FixedScale(value), draws=1)
    np.testing.assert_allclose([trend[0], scale[0]], [[1, 2, 10]] * 2, rtol=1e-6)


def test_a_function_is_given_back_by_name_on_loading(tmp_path):
    def spread(x):
        return 2 + x

    fit = pinned("linear", p.FixedScale(spread)).fit("y ~ x", DATA, **BRIEFLY)
    with pytest.warns(dqp.DQPWarning, match="spread"):
        fit.save(tmp_path / "fit.nc")
    assert (
        dqp.load(tmp_path / "fit.nc", functions={"spread": spread}).predict().equals(fit.predict())
    )


def test_constant_parts_have_their_priors():
    trend, scale = prior(trend=p.ConstantTrend(4, 9), scale=p.ConstantScale(2, 0.5))
    assert_normal(trend[:, 0], 4, 9)
    assert_normal(np.log(scale[:, 0]), np.log(2), 0.25)


@pytest.mark.parametrize(("centred", "x"), [(False, 3), (True, 3 - 4 / 3)])
def test_linear_parts_have_their_priors(centred, x):
    arguments = {"mean": [1, -0.5], "covariance": [[0.2, 0.1], [0.1, 0.3]], "centred": centred}
    expected = 1 - 0.5 * x, 0.2 + 0.2 * x + 0.3 * x**2
    assert_normal(prior(trend=p.LinearTrend(**arguments))[0][:, 2], *expected)
    assert_normal(np.log(prior(scale=p.LogLinearScale(**arguments))[1][:, 2]), *expected)


def test_gaussian_process_parts_have_the_kernels_increments():
    kernel, variance = p.Exponential(2.0), 2 * 0.5**2 * (1 - np.exp(-3 / 2))
    trend = prior(trend=p.GaussianProcessTrend(kernel, 0.5, linear=()))[0]
    scale = prior(scale=p.GaussianProcessScale(kernel, 0.5))[1]
    assert_normal(trend[:, 2] - trend[:, 0], 0, variance)
    assert_normal(np.log(scale[:, 2] / scale[:, 0]), 0, variance)


def test_a_spline_bends_within_the_data_and_goes_on_straight():
    fit = pinned(p.SplineTrend(3), "constant").fit("y ~ x", DATA, **BRIEFLY)
    bends = np.diff(fit.predict({"x": [1, 4, 7, 10, 13]})[0.5], 2)
    assert abs(bends[0]) > 1e-6 > abs(bends[2])


@pytest.mark.parametrize("method", ["site", "pooled", "regressed"])
def test_plug_in_scales_match_their_estimates_and_hold_beyond_the_data(method):
    x = np.array([-100, 1, 3, 7, 100])
    expected = {
        "site": np.interp(x, DEVIATIONS.index, DEVIATIONS),
        "pooled": np.sqrt(np.mean(DEVIATIONS**2)),
        "regressed": np.polyval(np.polyfit(DEVIATIONS.index, DEVIATIONS, 1), np.clip(x, 1, 7)),
    }
    fit = pinned("linear", p.PlugInScale(method)).fit("y ~ x", DATA, **BRIEFLY)
    scale = trend_and_scale(fit.quantiles({"x": x}, ONE_SIGMA))[1]
    np.testing.assert_allclose(scale[0], expected[method], rtol=1e-6)


def test_plug_in_scales_over_several_predictors():
    scale = prior("y ~ x + g", DATA, draws=1, scale="plug_in")[1]
    expected = DATA.groupby(["x", "g"])["y"].transform("std")
    np.testing.assert_allclose(scale[0], expected, rtol=1e-6)


def test_each_part_sees_only_its_columns():
    parts = {"trend": p.LinearTrend(columns="x"), "scale": p.LogLinearScale(columns="g")}
    trend, scale = prior("~ x + g", {"x": [0, 0, 1], "g": ["a", "b", "b"]}, draws=1, **parts)
    assert list(np.isclose(np.diff(trend[0]), 0, atol=1e-6)) == [True, False]
    assert list(np.isclose(np.diff(scale[0]), 0, atol=1e-6)) == [False, True]


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ g", "y ~ 0 + x", "y ~ x * g"])
@pytest.mark.parametrize(
    ("trend", "scale", "process"),
    [("spline", "log_linear", "student_t"), ("gaussian_process", "gaussian_process", "gaussian")],
)
def test_smooth_parts_accept_any_kind_of_formula(formula, trend, scale, process):
    fit = pinned(trend, scale).replace(process=process).fit(formula, DATA, **BRIEFLY)
    assert fit.predict()[0.5].between(DATA["y"].min(), DATA["y"].max()).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: p.FixedTrend([1, 2, 3]), "expression"),
        (lambda: p.FixedScale(None), "expression"),
        (lambda: p.ConstantTrend(np.nan), "mean"),
        (lambda: p.ConstantTrend(0, 0), "variance"),
        (lambda: p.ConstantScale(dqp.LogNormalPrior(1)), "median"),
        (lambda: p.SplineTrend(-1), "knots"),
        (lambda: dqp.Term("line", None, amplitude=None), "amplitude"),
        (lambda: p.PlugInScale("mean"), "pooled"),
        (lambda: p.GaussianProcessTrend(amplitude=0), "amplitude"),
        (lambda: p.GaussianProcessScale(None), "Expected a kernel"),
        (lambda: prior(scale=p.FixedScale("x")), "must be positive"),
        (lambda: prior(trend=p.FixedTrend("1 / x")), "finite"),
        (lambda: prior(trend=p.FixedTrend(lambda x: x[:2])), "one for each row"),
        (lambda: prior(trend=p.LinearTrend([0, 0, 0], 1)), "2 terms"),
        (lambda: prior(trend=p.LinearTrend(0, [[1, 2], [2, 1]])), "positive definite"),
        (lambda: prior(scale=p.LogLinearScale(0)), "covariance"),
        (lambda: prior("y ~ x", DATA.iloc[7:], scale="plug_in"), "1 of 4 sites"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(dqp.DQPError, match=message):
        build()


def test_a_regressed_scale_that_turns_negative_is_refused():
    data = {"x": [0, 0, 1, 1, 2, 2], "y": [-9, 9, 0, 0.1, 0, 0.1]}
    with pytest.raises(dqp.DataError, match="log_linear"):
        prior("y ~ x", data, scale=p.PlugInScale("regressed"))
