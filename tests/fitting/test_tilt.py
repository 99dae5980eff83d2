"""What the tilt does for a fit: modes, piles, tails and edges that follow the predictors."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_framework.testing import check_component, check_tilt
from dqp_plugins import AutoTilt, Family, Matern32, NoTilt

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")

LEVELS, POINTS = np.array([0.01, 0.05, 0.5, 0.95, 0.99]), np.linspace(0.05, 0.95, 10)
QUICK = {"sampler": "laplace", "chains": 2, "draws": 100, "seed": 1, "progress": False}


def quantile(level, x, law):
    return np.sin(3 * x) + (0.5 + 0.7 * x) * law.ppf(level)


def simulate(rows, law):
    x, level = np.random.default_rng(0).random((2, rows))
    return {"x": x, "y": quantile(level, x, law)}


def two_modes(rows=800):
    rng = np.random.default_rng(1)
    x = rng.random(rows)
    return pd.DataFrame(
        {"x": x, "y": 6 * (rng.random(rows) < 0.1 + 0.8 * x) + rng.normal(0, 0.6, rows)}
    )


def taken(fit, choice):
    return fit.choices["taken"][choice]


def share_error(share, rows):
    """Three standard errors of a share that is known from so many rows."""
    return 3 * np.sqrt(share * (1 - share) / rows)


@pytest.fixture(scope="module")
def uniform():
    return dqp.fit("y ~ x", simulate(1500, stats.uniform(-1, 2)), **QUICK)


@attrs.frozen
class Halves(dqp.Tilt):
    """Only the share of the upper half changes."""

    def shared(self, scores):
        return {"bumps": (np.exp(-8 * (scores - np.linspace(-3, 3, 25)[:, None]) ** 2), 3.0)}

    def varying(self, scores):
        return {"upper": np.tanh(5 * scores)}

    def terms(self, context):
        return [dqp.Term("smooth", dqp.kernel_basis(Matern32(1.0), context, 6), 1.0)]


def test_the_bands_hold_the_sharp_edges_of_uniform_noise(uniform):
    truth = quantile(LEVELS, POINTS[:, None], stats.uniform(-1, 2))
    band = uniform.band({"x": POINTS}, LEVELS, 0.99)
    assert np.mean((band["lower"] <= truth) & (truth <= band["upper"])) >= 0.9
    assert (band["upper"] - band["lower"]).to_numpy().mean() < 0.3
    assert taken(uniform, "pyramid") == "left out"


def test_a_tilted_fit_is_saved_and_extended_and_its_tree_holds_its_curves(uniform, tmp_path):
    uniform.save(tmp_path / "fit.nc")
    loaded, sites = dqp.load(tmp_path / "fit.nc"), {"x": uniform.tree["sites"]["x"].values}
    curves = uniform.tree["posterior"]["quantiles"].transpose("chain", "draw", "site", "level")
    np.testing.assert_allclose(loaded.quantiles(sites), curves, atol=1e-9)
    longer = loaded.extend(20, progress=False)
    assert "tilt.broad.amplitude" in longer.parameters.index
    assert longer.predict(sites).to_numpy() == pytest.approx(
        curves.mean(("chain", "draw")), abs=0.03
    )


@pytest.mark.parametrize(
    ("law", "parts", "pyramid"),
    [
        (stats.norm(), {}, "sampled"),
        (stats.uniform(), {"layout": "dyadic"}, "sampled"),
        (stats.uniform(), {"process": "constant"}, "sampled"),
        (stats.uniform(), {"tilt": "none"}, "sampled"),
        (stats.uniform(), {"process": "none"}, "none"),
    ],
)
def test_normal_noise_and_named_parts_get_no_tilt(law, parts, pyramid):
    fit = dqp.fit("y ~ x", simulate(600, law), **parts, **QUICK)
    assert (taken(fit, "tilt"), taken(fit, "pyramid")) == ("none", pyramid)


def test_a_tilt_that_is_asked_for_goes_on_a_named_model():
    fit = dqp.fit("y ~ x", simulate(600, stats.uniform()), process="none", tilt="auto", **QUICK)
    assert taken(fit, "tilt") != "none"


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"tilt": AutoTilt(Matern32())},
        {"tilt": Halves(), "trend": "constant", "scale": "constant", "response": "normal"},
        {"response": Family(stats.logistic), "trend": "constant", "scale": "constant"},
    ],
    ids=["default", "kernel", "own tilt", "own map"],
)
def test_the_shares_of_two_modes_follow_the_predictor(parts, tmp_path):
    dqp.fit("y ~ x", two_modes(), **parts, **QUICK).save(tmp_path / "fit.nc")
    fit, upper = dqp.load(tmp_path / "fit.nc"), 0.1 + 0.8 * POINTS
    found = 1 - fit.cdf(pd.DataFrame({"x": POINTS, "y": 3.0}))
    assert np.all(abs(found - upper) < share_error(upper, 150))
    gap = np.subtract(*(fit.cdf(pd.DataFrame({"x": POINTS, "y": y})) for y in (4.0, 2.0)))
    assert gap.max() < 0.02


def test_weights_count_as_rows():
    table = two_modes()
    fit = dqp.fit("y ~ x", table, weights=np.where(table["y"] > 3, 2, 1), **QUICK)
    assert 1 - fit.cdf({"x": [0.5], "y": [3.0]}).item() == pytest.approx(2 / 3, abs=0.07)


@pytest.mark.parametrize("kind", ["counts", "amounts", "inside", "ceiling"])
def test_a_pile_has_a_probability_of_its_own(kind):
    rng, rows = np.random.default_rng(2), 1200
    x = rng.random(rows)
    rest = {
        "counts": 1 + rng.poisson(np.exp(1.5 + 1.5 * x)),
        "amounts": np.exp(1 + 2 * x + 0.5 * rng.normal(size=rows)),
        "inside": rng.normal(1 - 2 * x),
        "ceiling": -rng.gamma(6, 1 + x),
    }[kind]
    table = pd.DataFrame({"x": x, "y": np.where(rng.random(rows) < 0.15 + 0.55 * x, 0, rest)})
    fit, share = dqp.fit("y ~ x", table, **QUICK), 0.15 + 0.55 * POINTS
    found = np.subtract(*(fit.cdf(pd.DataFrame({"x": POINTS, "y": y})) for y in (0.0, -0.01)))
    assert np.all(abs(found - share) < share_error(share, 200))
    samples = np.asarray(fit.sample({"x": [0.9]}, 2000, seed=1))
    assert np.mean(samples == 0) == pytest.approx(found.iloc[-2:].mean(), abs=0.04)
    assert taken(fit.extend(10, progress=False), "first stage") == taken(fit, "first stage")


def test_a_share_that_never_has_the_event_follows_the_predictor():
    rng, at = np.random.default_rng(3), np.array([0.1, 0.5, 0.9])
    x, end = rng.random(800), rng.uniform(20, 60, 800)
    time = np.where(rng.random(800) < 0.2 + 0.5 * x, np.inf, 6 * rng.weibull(1.5, 800))
    table = pd.DataFrame({"x": x, "time": np.minimum(time, end), "open": time > end})
    fit, truth = dqp.fit("time ~ x", table, censored="open", **QUICK), 0.8 - 0.5 * at
    found = fit.cdf(pd.DataFrame({"x": at, "time": 19.0}))
    assert np.all(abs(found - truth) < share_error(truth, 200))


def test_truncated_rows_give_the_shares_before_truncation():
    table = two_modes(3000)
    table["entry"] = np.where(np.arange(len(table)) % 2, 3.0, -9.0)
    fit = dqp.fit("y ~ x", table.query("y > entry"), truncated=("entry", None), **QUICK)
    assert 1 - fit.cdf({"x": [0.5], "y": [3.0]}).item() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("shared", ["groups", "neighbours"])
def test_the_gap_between_modes_is_kept_where_rows_depend(shared):
    rng = np.random.default_rng(4)
    group, x = rng.integers(20, size=1500), rng.random(1500)
    effect = 3 * rng.normal(size=20)[group] if shared == "groups" else 3 * np.sin(9 * x)
    noise = rng.choice([-2, 2], 1500) + 0.3 * rng.normal(size=1500)
    table = pd.DataFrame({"x": x, "g": group.astype(str), "y": effect + noise})
    formula, parts = (
        ("y ~ x + (1 | g)", {}) if shared == "groups" else ("y ~ x", {"dependence": shared})
    )
    fit, new = dqp.fit(formula, table, **parts, **QUICK), table[:50]
    gap = np.subtract(*(fit.cdf(new.assign(y=effect[:50] + step)) for step in (0.5, -0.5)))
    assert gap.mean() < 0.04  # a normal law would have 0.2 there


@pytest.mark.slow
def test_a_heaped_response_converges_and_keeps_its_heap():
    rng = np.random.default_rng(0)
    x = rng.random(400)
    y = np.round(40 + 3 * x + 10 * rng.normal(size=400))
    y = np.where(rng.random(400) < 0.4, 20 * np.round(y / 20), y)
    fit = dqp.fit("y ~ x", {"x": x, "y": y}, seed=1, progress=False)
    assert fit.converged
    # The heap at 40 holds the levels from 0.31 to 0.59.
    assert fit.predict({"x": [0.5]}, [0.4, 0.5]).to_numpy() == pytest.approx(40, abs=1.5)


def test_a_tail_that_grows_heavier_along_a_predictor_is_followed():
    rng = np.random.default_rng(5)
    x = rng.random(8000)
    y = stats.t.rvs(1 / (0.02 + 0.38 * x), random_state=rng)
    found = dqp.fit("y ~ x", {"x": x, "y": y}, **QUICK).predict({"x": [0.1, 0.9]}, [0.999])
    truth = stats.t.ppf(0.999, 1 / (0.02 + 0.38 * np.array([0.1, 0.9])))
    assert found.to_numpy()[:, 0] == pytest.approx(truth, rel=0.35)


def test_the_scale_finds_a_pair_that_the_trend_does_not_have():
    rng = np.random.default_rng(6)
    table = pd.DataFrame(rng.uniform(-1, 1, (2500, 5)), columns=list("abcde"))
    table["y"] = table["a"] + np.exp(1.2 * table["b"] * table["d"]) * rng.normal(size=2500)
    names = [slot.name for slot in dqp.Model().bind("y ~ .", table).bound.slots if ":" in slot.name]
    assert names == ["scale_smooth_b:d"]


@pytest.mark.parametrize("tilt", [AutoTilt(), AutoTilt(Matern32()), NoTilt(), Halves()])
def test_good_tilts_pass_their_check(tilt):
    check_component(tilt)


def test_a_family_of_the_wrong_shape_is_named():
    @attrs.frozen
    class Short(Halves):
        def varying(self, scores):
            return {"upper": scores[1:]}

    with pytest.raises(AssertionError, match="'upper' of Short must be finite, by function"):
        check_tilt(Short())
