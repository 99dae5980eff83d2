"""Each kind of response, from the table to the predicted quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import Exponential, GaussianProcess, PlugInScale

LEVELS = np.array([0.25, 0.5, 0.75])
NEW = pd.DataFrame({"x": [0.2, 0.5, 0.8]})
TRUTH = 1 + 2 * NEW.to_numpy() + 0.5 * stats.norm.ppf(LEVELS)
SHORT = {"chains": 2, "draws": 60, "warmup": 60}


@pytest.fixture(scope="module")
def clean(default, line):
    return default("y ~ x", line)


def test_rounded_values_give_the_quantiles_before_rounding(default, line, errors):
    fit = default("y ~ x", line.assign(y=(2 * line.y).round() / 2))
    assert fit.resolution == pytest.approx(0.5)
    assert errors(fit, NEW, LEVELS, TRUTH).max() < 4


@pytest.mark.slow
def test_counts_get_their_probabilities_and_whole_samples(default):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=400)
    fit = default("y ~ x", {"x": x, "y": rng.poisson(1 + 4 * x)})
    assert fit.resolution == 1
    samples = fit.sample({"x": [0.5]}, size=4000, seed=1).to_numpy().ravel()
    assert samples.min() == 0
    assert (samples == samples.round()).all()
    # The curve at one x rests on at least a quarter of the rows.
    found = (samples[:, None] <= np.arange(7)).mean(axis=0)
    expected = stats.poisson.cdf(np.arange(7), 3)
    assert (abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / 100)).all()


@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
@pytest.mark.slow
def test_quantiles_in_a_pile_equal_its_bound(default, errors, sign):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    rain = np.where(rng.random(300) < 0.5, 0, rng.exponential(5, 300))
    fit = default("y ~ x", {"x": x, "y": sign * rain})
    dry, wet = ([0.05, 0.25], 0.75) if sign > 0 else ([0.75, 0.95], 0.25)
    assert (fit.predict(NEW, dry) == 0).all(axis=None)
    assert errors(fit, NEW, wet, sign * 5 * np.log(2)).max() < 4
    assert (fit.interval(NEW)["lower" if sign > 0 else "upper"] == 0).all()
    assert (sign * fit.sample(NEW, size=50, seed=1) >= 0).all(axis=None)
    assert np.exp(fit.log_density(NEW.assign(y=0.0))).to_numpy() == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(("side", "limit"), [("right", 2.2), ("left", 1.8)])
@pytest.mark.slow
def test_censoring_undoes_the_bias_of_a_limit(linear, line, errors, side, limit):
    hidden = line.y > limit if side == "right" else line.y < limit
    data = line.assign(y=line.y.mask(hidden, limit), mark=np.where(hidden, side, "none"))
    assert errors(linear("y ~ x", data, censored="mark"), NEW, LEVELS, TRUTH).max() < 4
    assert errors(linear("y ~ x", data, resolution=0), NEW, LEVELS, TRUTH).max() > 4


@pytest.mark.slow
def test_intervals_alone_are_enough(default, line, errors):
    data = line.assign(low=np.floor(line.y), high=np.ceil(line.y), y=np.nan)
    assert errors(default("y ~ x", data, censored=("low", "high")), NEW, LEVELS, TRUTH).max() < 4


def test_integer_weights_repeat_rows_and_zero_drops_them(linear, line, gap):
    data = line.assign(w=np.arange(len(line)) % 4)
    data.loc[data.w == 0, "y"] = 1e6
    rows = data.loc[data.index.repeat(data.w)]
    weighted, repeated = linear("y ~ x", data, weights="w"), linear("y ~ x", rows)
    assert weighted.predict().index.equals(data.index[data.w > 0])
    assert gap(weighted.quantiles(NEW, LEVELS), repeated.quantiles(NEW, LEVELS)) < 4
    # The default model can bend toward repeated rows in many ways, so compare its density itself.
    first, second = dqp.Model().bind("y ~ x", data, weights="w"), dqp.Model().bind("y ~ x", rows)
    for point in zip(*first.prior.draw(5, np.random.default_rng(0)), strict=True):
        assert first.log_density(*point) == pytest.approx(second.log_density(*point), rel=1e-9)


@pytest.mark.parametrize(("shift", "unit"), [(0, 1e9), (0, 1e-9), (1e9, 1)])
@pytest.mark.slow
def test_units_do_not_matter(default, line, clean, gap, shift, unit):
    fit = default("y ~ x", line.assign(y=shift + unit * line.y))
    assert gap(clean.quantiles(NEW, LEVELS), (fit.quantiles(NEW, LEVELS) - shift) / unit) < 4
    assert fit.cdf(NEW.assign(y=fit.interval(NEW).upper)).values == pytest.approx(0.95, abs=1e-5)


def with_outlier(line, value):
    return pd.concat([line, pd.DataFrame({"x": [0.5], "y": [value]})], ignore_index=True)


@pytest.mark.parametrize("value", [5e5, -5e5])
@pytest.mark.slow
def test_an_outlier_leaves_the_default_curves_in_place(default, line, clean, errors, value):
    fit = default("y ~ x", with_outlier(line, value))
    assert errors(clean, NEW, LEVELS, fit.predict(NEW, LEVELS)).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["laplace", "hmc", "slice", "metropolis"])
@pytest.mark.parametrize("response", ["normal", "student_t", "skew_t", "log_normal", "gamma"])
def test_an_outlier_crashes_no_model(linear, line, response, sampler):
    fill = "smooth" if sampler in ("laplace", "hmc") else "linear"
    data = with_outlier(line.assign(y=line.y + 2), 5e5)
    process = GaussianProcess(Exponential(0.5)) if sampler == "metropolis" else "constant"
    parts = {"response": response, "sampler": sampler, "fill": fill, "process": process}
    fit = linear("y ~ x", data.assign(x=data.x.round(1)), draws=20, warmup=20, **parts)
    draws = fit.quantiles(NEW, LEVELS).values
    assert np.isfinite(draws).all()
    assert (np.diff(draws) >= 0).all()
    assert np.isfinite(fit.log_density()).all()


@pytest.mark.parametrize("sampler", ["auto", "laplace"])
@pytest.mark.slow
def test_a_two_valued_response_has_only_those_quantiles(default, sampler):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200)
    fit = default("y ~ x", {"x": x, "y": np.where(rng.random(200) < x, 7, 3)}, sampler=sampler)
    assert fit.predict(NEW, [0.03, 0.5, 0.97]).to_numpy()[[0, 2]].tolist() == [[3, 3, 7], [3, 7, 7]]
    assert fit.exceedance(NEW.to_dict("list"), 5).values == pytest.approx(NEW.x, abs=0.2)


@pytest.mark.parametrize("rows", [2, 5])
def test_a_few_rows_give_finite_curves_that_cover_them(default, line, rows):
    data = line.head(rows)
    fit = default("y ~ x", data, **SHORT)
    interval = fit.interval(coverage=0.99)
    assert data.y.between(interval.lower, interval.upper).all()
    assert np.isfinite(interval).all(axis=None)
    assert (np.diff(fit.predict(NEW)) > 0).all()


def test_a_constant_response_is_refused(default, line):
    with pytest.raises(dqp.DataError, match="'y' is constant"):
        default("y ~ x", line.assign(y=3.0))


@pytest.mark.parametrize("response", ["log_normal", "gamma"])
@pytest.mark.parametrize("value", [0.0, -1.0])
def test_a_half_line_map_refuses_other_values(linear, line, response, value):
    with pytest.raises(dqp.DataError, match=r"y has 1 value.*whole real line"):
        linear("y ~ x", with_outlier(line.assign(y=line.y + 2), value), response=response)


def test_a_plug_in_scale_names_a_site_with_one_row(linear, line):
    data = pd.concat([line.assign(x=line.x.round()), pd.DataFrame({"x": [9.0], "y": [1.0]})])
    with pytest.raises(dqp.DataError, match=r"'x': 9\.0.*pooled"):
        linear("y ~ x", data, scale=PlugInScale("site"))
    assert np.isfinite(linear("y ~ x", data, scale=PlugInScale("pooled")).predict()).all(axis=None)
