"""Bad arguments and requests beyond the limits are refused at once, with the remedy."""

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_plugins import Dyadic, GaussianProcess, Oblique


@pytest.fixture(scope="module")
def fit(linear, line):
    return linear("y ~ x", line, chains=4, draws=1000, sampler="laplace")


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (0, "strictly between"),
        ([0.5, 1], "strictly between"),
        (50, "Did you mean 0.5"),
        (np.nan, "strictly between"),
        ([0.5, 0.5], "repeated"),
        ([], "empty"),
    ],
)
def test_bad_levels(fit, default, line, levels, message):
    for ask in (fit.predict, fit.quantiles, fit.band, fit.linearize):
        with pytest.raises(dqp.ModelError, match=message):
            ask(levels=levels)
    with pytest.raises(dqp.ModelError, match=message):
        default("y ~ x", line, levels=levels)


def test_unsorted_levels_keep_their_order(linear, line):
    fit = linear("y ~ x", line, levels=[0.9, 0.1, 0.5])
    ordered = fit.predict(levels=[0.1, 0.5, 0.9])
    assert list(fit.predict()) == [0.9, 0.1, 0.5]
    assert fit.predict().to_numpy() == pytest.approx(ordered[[0.9, 0.1, 0.5]].to_numpy())
    means = fit.summary()["mean"]
    assert means["quantile[0.1]"] < means["quantile[0.5]"] < means["quantile[0.9]"]


def test_levels_far_in_the_tails_are_finite_and_ordered(fit):
    found = fit.predict({"x": [0.5]}, [1e-300, 1e-12, 0.5, 1 - 1e-12]).to_numpy()
    assert np.isfinite(found).all()
    assert (np.diff(found) > 0).all()


@pytest.mark.parametrize(
    "argument",
    [{"chains": 0}, {"draws": 1.5}, {"warmup": -1}, {"workers": 0}, {"seed": -1}, {"executor": 2}],
    ids=str,
)
def test_bad_settings_are_named(linear, line, argument):
    with pytest.raises(dqp.ModelError, match=next(iter(argument))):
        linear("y ~ x", line, **argument)


def test_a_pyramid_has_a_limit():
    with pytest.raises(dqp.ModelError, match=r"bytes.*limit is depth 12"):
        dqp.Model(layout=Dyadic(40))
    with pytest.raises(dqp.ModelError, match="1 to 4095"):
        dqp.Model(layout=Oblique(np.linspace(0.01, 0.99, 5000)))


def test_an_exact_process_has_a_limit(linear):
    x = np.random.default_rng(0).normal(size=(2, 20_000))
    with pytest.raises(dqp.ModelError, match=r"20,000 sites.*GiB.*low-rank"):
        linear("y ~ x", {"x": x[0], "y": x[1]}, process=GaussianProcess(rank="exact"))


def test_a_run_has_a_limit(fit, linear, line):
    for size in ({"draws": 10**10}, {"chains": 10**9}):
        with pytest.raises(dqp.ModelError, match=r"would need .*iB.*fewer"):
            linear("y ~ x", line, **size)
    with pytest.raises(dqp.ModelError, match="would need"):
        fit.extend(10**10)


def test_results_have_a_limit(fit):
    rows, levels = {"x": np.linspace(0, 1, 100_000)}, np.linspace(0.01, 0.99, 200_000)
    for ask in (
        lambda: fit.quantiles(rows),
        lambda: fit.predict(rows, levels),
        lambda: fit.predict({"x": [0.5]}, levels, all_draws=True),
        lambda: fit.linearize(levels),
        lambda: fit.sample(rows, size=10**6),
    ):
        with pytest.raises(dqp.ModelError, match=r"would need .*iB.*fewer"):
            ask()
