"""What the default model does unasked: grow its bases, shrink, warp, skew, and extrapolate."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import AutoResponse, AutoTrend


def wave(frequency, rows=4000):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=rows)
    return pd.DataFrame({"x": x, "y": np.sin(frequency * x) + 0.2 * rng.normal(size=rows)})


def fitted(formula, data, dependence="independent", **parts):
    """With independent rows, or neighbours could make up for a fault in the trend."""
    model = dqp.Model(dependence=dependence, sampler="laplace", **parts)
    return model.fit(formula, data, seed=1, progress=False)


def functions(fit):
    return fit.tree["unconstrained_posterior"].sizes["trend_smooth_function"]


@pytest.mark.slow
def test_a_basis_grows_only_for_fine_structure():
    smooth, fine = fitted("y ~ x", wave(5)), fitted("y ~ x", wave(160))
    assert functions(smooth) == functions(fitted("y ~ x", wave(0))) < functions(fine)
    x = np.linspace(0.05, 0.95, 500)
    assert np.std(fine.predict({"x": x}, [0.5])[0.5] - np.sin(160 * x)) < 0.1


@pytest.mark.slow
def test_structure_beyond_any_growth_warns_and_a_larger_rank_finds_it():
    data, x = wave(400), np.linspace(0.05, 0.95, 500)
    with pytest.warns(dqp.DQPWarning, match="finer structure"):
        coarse = fitted("y ~ x", data)
    fine = fitted("y ~ x", data, trend=AutoTrend(rank=2 * functions(coarse)))
    for fit in (fine, fitted("y ~ x", data, "auto")):  # the default turns to neighbours instead
        assert np.std(fit.predict({"x": x}, [0.5])[0.5] - np.sin(400 * x)) < 0.1


@pytest.mark.slow
def test_a_given_rank_that_is_too_low_warns_and_stays():
    with pytest.warns(dqp.DQPWarning, match="finer structure than the 12 basis functions"):
        fit = fitted("y ~ x", wave(40), trend=AutoTrend(rank=np.int64(12)))
    assert functions(fit) == 12


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_predictor_is_followed_at_its_crowded_end(sign, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.lognormal(sigma=1.5, size=400)
    data = {"x": 7 + sign * x, "y": np.sin(np.log(x + 0.2)) + 0.1 * rng.normal(size=400)}
    fit, plain = fitted("y ~ x", data), fitted("y ~ x", data, trend="gaussian_process")
    grid = np.geomspace(0.1, 10, 50)
    new, truth = {"x": 7 + sign * grid}, np.sin(np.log(grid + 0.2))
    errors = [np.abs(f.predict(new, [0.5])[0.5] - truth).mean() for f in (fit, plain)]
    assert errors[0] < errors[1]
    fit.save(tmp_path / "fit.nc")
    assert dqp.load(tmp_path / "fit.nc").predict(new).equals(fit.predict(new))


@pytest.mark.parametrize("sign", [1, -1])
def test_on_small_data_a_group_gets_its_own_curve_only_if_it_has_one(sign):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=300), "g": rng.choice(["a", "b"], 300)})
    data["y"] = np.where(data.g == "a", 1, sign) * np.sin(6 * data.x) + 0.2 * rng.normal(size=300)
    fit, x = fitted("y ~ x + g", data), np.linspace(0.05, 0.95, 50)
    a, b = (fit.predict(pd.DataFrame({"x": x, "g": g}), [0.5])[0.5] for g in "ab")
    assert np.std(a - b - (1 - sign) * np.sin(6 * x)) < (0.01 if sign == 1 else 0.2)


def test_a_few_strong_slopes_stand_out_and_the_rest_still_shrink():
    rng, error, others = np.random.default_rng(0), 300**-0.5, []  # that of least squares
    for _ in range(3):
        data = pd.DataFrame(rng.normal(size=(300, 12))).add_prefix("x")
        data["y"] = data.x0 - data.x1 + rng.normal(size=300)
        slopes = fitted("y ~ .", data).summary().loc[[f"trend[x{k}]" for k in range(12)]]
        assert slopes["mean"].to_numpy()[:2] == pytest.approx([1, -1], abs=4 * error)
        others += slopes["sd"].iloc[2:].tolist()
    assert np.mean(others) < 0.75 * error


@pytest.fixture(scope="module")
def straight():
    """An exact fit to 300 rows on the line ``1 + 2x``, with standard normal noise."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, size=300)
    return dqp.fit("y ~ x", {"x": x, "y": 1 + 2 * x + rng.normal(size=300)}, seed=1, progress=False)


def test_linear_data_give_parallel_straight_curves(straight):
    x, error = np.linspace(-1, 1, 41), 300**-0.5  # that of a mean
    curves = straight.predict({"x": x}, [0.25, 0.5, 0.75]).to_numpy()
    lines = np.vander(x, 2) @ np.polyfit(x, curves, 1)
    assert np.std(curves - lines, axis=0).max() < error / 2
    assert np.std(curves[:, 2] - curves[:, 0]) < error


@pytest.mark.parametrize("side", [1, -1])
def test_beyond_the_data_curves_follow_the_trend_and_bands_widen(straight, side):
    x, slope_error = side * np.array([0.0, 1.5, 3.0, 10.0]), (3 / 300) ** 0.5
    medians = straight.predict({"x": x}, [0.5])[0.5].to_numpy()
    assert np.diff(medians) / np.diff(x) == pytest.approx(2, abs=4 * slope_error)
    band = straight.band({"x": x}, [0.001, 0.5, 0.999])
    assert np.all(np.diff(band["upper"].to_numpy() - band["lower"].to_numpy(), axis=0) > 0)


def test_strong_skew_is_learned():
    noise = stats.gamma(4)
    fit = fitted("y ~ 1", {"y": noise.rvs(20_000, random_state=0)})
    levels = np.array([0.01, 0.05, 0.5, 0.95, 0.99])
    reached = noise.cdf(fit.predict(levels=levels).iloc[0])
    assert np.all(np.abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / 20_000))


@pytest.fixture(scope="module")
def many():
    """Five predictors, one wild training value, and a shape that changes with the first."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(6000, 5)), columns=list("abcde"))
    data["y"] = data.a + data.b + np.sign(rng.normal(size=6000)) * (data.a > 0) * 1.5
    data["y"] += 0.5 * rng.normal(size=6000)
    data.loc[1, "e"] = 80.0
    return fitted("y ~ .", data, tilt="none")


@pytest.mark.slow
def test_among_many_predictors_a_slope_levels_off_far_beyond_the_data(many):
    new = {"a": 0.0, "b": [0.0, 5.0, 1000.0], "c": 0.0, "d": 0.0, "e": 0.0}
    _, near, wild = (medians := many.predict(pd.DataFrame(new), [0.5])[0.5]) - medians[0]
    assert near == pytest.approx(5.0, rel=0.2)
    assert near < wild < 4 * near


@pytest.mark.slow
def test_latents_keep_their_variance_far_from_the_data(many):
    new = pd.DataFrame({"a": 0.0, "b": 0.0, "c": [10.0, 60.0], "d": 0.0, "e": 0.0})
    sampled = attrs.evolve(many._curves, bound=many._record.bound.as_sampled())
    _, chunk = next(sampled.chunks(many._record.schema.encode(new).predictors))
    posterior = many.tree["posterior"]
    amplitudes = (float(posterior[f"latent_{n}_amplitude"].mean()) for n in ("shared", "varying"))
    assert chunk.eta[2:].std(axis=1).max() < 1.5 * np.hypot(*amplitudes)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: AutoResponse(skew=3), "skew must lie"),
        (lambda: AutoResponse(df=-1), "df must be a positive"),
        (lambda: AutoResponse(outliers=2), "outliers must lie"),
        (lambda: dqp.LogNormalPrior(None), "median must be a positive number, got None"),
        (lambda: dqp.ShrinkagePrior(1, limit=0), "limit must be positive"),
        (lambda: dqp.BoundedPrior(0, np.inf, 1), "upper must be a finite"),
    ],
)
def test_impossible_priors_are_refused(make, cause):
    with pytest.raises(dqp.ModelError, match=cause):
        make()


def test_a_search_that_does_not_settle_warns_only_if_the_draws_depend_on_it(monkeypatch, recwarn):
    monkeypatch.setattr("dqp_framework.engine._laplace.search._MOST_ROUNDS", 1)
    with pytest.warns(dqp.ConvergenceWarning, match="did not settle"):
        fitted("y ~ x", wave(20, 200), trend=AutoTrend(rank=30), scale="constant", tilt="none")
    dqp.fit("y ~ x", wave(20, 200), chains=1, draws=5, warmup=5, progress=False)
    assert not any("did not settle" in str(warning.message) for warning in recwarn)
