"""The plain densities, against the authors' figures and against first principles."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import dqp_framework as dqp
from dqp_framework.densities import log_likelihood, log_prior
from dqp_framework.testing._simulation import curves_of, quantiles_at
from dqp_plugins import (
    BetaSplit,
    Exponential,
    FixedScale,
    FixedTrend,
    Gamma,
    GaussianProcess,
    General,
    Matern32,
    StudentT,
)

# Computed with An and MacEachern's own code.
REFERENCE = json.loads(Path(__file__).with_name("reference_densities.json").read_text())
KERNELS = {"exp(-d**2 / 5)": lambda d: np.exp(-(d**2) / 5), "exp(-d / 5)": lambda d: np.exp(-d / 5)}


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{len(case['levels'])} levels")
def test_densities_match_the_authors_code(case):
    sites = np.array(case["sites"])
    shared = {"layout": case["levels"], "trend": case["trend"], "scale": case["scale"]}
    correlation = KERNELS[case["correlation"]](np.abs(sites[:, None] - sites))
    prior = log_prior(case["quantiles"], correlation=correlation, **shared)
    site = np.searchsorted(sites, case["x"])
    assert prior == pytest.approx(case["log_prior"], abs=1e-8)
    likelihood = log_likelihood(case["y"], site, case["quantiles"], **shared)
    assert likelihood == pytest.approx(case["log_likelihood"], abs=1e-8)


def test_a_wide_split_at_one_site_is_dirichlet():
    levels, q = [0.2, 0.5, 0.6], np.array([0.1, 0.55, 0.8])
    quantiles = stats.logistic(2, 3).ppf(q)
    expected = stats.dirichlet(7 * np.diff([0, *levels, 1])).logpdf(np.diff([0, *q, 1]))
    expected += stats.logistic(2, 3).logpdf(quantiles).sum()
    found = log_prior(
        quantiles[:, None],
        layout=General(levels),
        correlation=[[1]],
        trend=2,
        scale=3,
        concentration=7,
        response=stats.logistic(),
    )
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("response", ["normal", StudentT(3.0), Gamma(2.0), stats.beta(2, 3)])
def test_the_engine_has_these_densities(response):
    """The engine's prior on its weights, carried to the quantiles by a numerical Jacobian."""
    x, layout = np.array([0.0, 1.0, 2.5]), General([[0.1], 0.3, 0.6, [0.7, 0.9]])
    site, y = np.arange(12) % 3, np.random.default_rng(0).uniform(0.05, 0.95, 12)
    target = dqp.Model(
        layout=layout,
        process=GaussianProcess(Exponential(2.0), kernels={0.6: Matern32(1.0)}),
        split=BetaSplit("10 * depth + 4 * x"),
        fill="linear",
        response=response,
        trend=FixedTrend("0.2 * x"),
        scale=FixedScale("1 + 0.1 * x"),
    ).bind("y ~ x", {"x": x[site], "y": y}, resolution=0)
    weights, step = np.random.default_rng(1).normal(size=target.size), 1e-5 * np.eye(target.size)
    draws = np.vstack([weights, weights + step, weights - step])
    curves = curves_of(target.bound, draws, np.empty((len(draws), 0)))
    quantiles = quantiles_at(curves, target.predictors.take([0, 1, 2]), layout.all_levels())
    ahead, behind = quantiles[1:].reshape(2, target.size, -1)
    expected = stats.norm.logpdf(weights).sum() - np.linalg.slogdet((ahead - behind) / 2e-5)[1]

    shared = {"layout": layout, "trend": 0.2 * x, "scale": 1 + 0.1 * x, "response": response}
    kernels = [Matern32(1.0) if t == 0.6 else Exponential(2.0) for t in layout.all_levels()]
    prior = log_prior(
        quantiles[0].T,
        correlation=[kernel(x) for kernel in kernels],
        concentration=lambda depth: 10 * depth + 4 * x,
        **shared,
    )
    assert prior == pytest.approx(expected, abs=1e-3)
    likelihood = log_likelihood(y, site, quantiles[0].T, **shared)
    assert likelihood == pytest.approx(target.log_likelihood(weights), abs=1e-4)


def test_each_bin_holds_its_probability():
    def density(y):
        options = {"layout": [0.2, 0.7], "trend": 0.3, "scale": 0.5, "response": "log_normal"}
        return np.exp(log_likelihood(y, 0, [[1.0], [1.5]], **options))

    found = [integrate.quad(density, *ends)[0] for ends in ((0, 1), (1, 1.5), (1.5, 100))]
    assert found == pytest.approx([0.2, 0.5, 0.3], abs=1e-7)


def test_far_quantiles_keep_their_digits_in_both_tails():
    options = {"layout": [0.5], "correlation": [[1.0]], "concentration": 4}
    upper = log_prior([[9.0]], **options)
    assert np.isfinite(upper)
    assert upper == pytest.approx(log_prior([[-9.0]], **options), rel=1e-12)


def test_impossible_values_have_zero_density():
    assert log_prior([[1.0], [0.5]], layout=[0.3, 0.6], correlation=[[1]]) == -np.inf
    assert log_prior([[-1.0]], layout=[0.5], correlation=[[1]], response="log_normal") == -np.inf
    assert log_likelihood([-1.0], [0], [[1.0]], layout=[0.5], response="log_normal") == -np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quantiles": [[0.0, 0.0]]}, "a row for each of the 2 levels"),
        ({"quantiles": [[0.0, np.nan], [1.0, 1.0]]}, "finite"),
        ({"layout": [0.6, 0.3]}, "levels must increase"),
        ({"layout": [30, 60]}, "Did you mean 0.3"),
        ({"correlation": np.eye(3)}, "must have shape"),
        ({"correlation": 2 * np.eye(2)}, "ones on its diagonal"),
        ({"correlation": np.ones((2, 2))}, "positive definite"),
        ({"trend": [0, 0, 0]}, "one for each of 2 sites"),
        ({"scale": [1, 0]}, "scale must be positive"),
        ({"concentration": [5]}, "no value for depth 2"),
        ({"concentration": -1}, "concentration must be positive"),
        ({"response": "student_t"}, "learns df"),
    ],
)
def test_the_prior_names_a_bad_argument(change, message):
    good = {"quantiles": [[0.0, 0.0], [1.0, 1.0]], "layout": [0.3, 0.6], "correlation": np.eye(2)}
    with pytest.raises(dqp.ModelError, match=message):
        log_prior(**(good | change))


@pytest.mark.parametrize(
    ("site", "quantiles", "message"),
    [
        ([0, 1], [[0.0], [1.0]], "from 0 to 0"),
        ([0], [[0.0], [1.0]], "for each value"),
        ([0, 0], [[1.0], [0.0]], "must increase"),
    ],
)
def test_the_likelihood_names_a_bad_argument(site, quantiles, message):
    with pytest.raises(dqp.ModelError, match=message):
        log_likelihood([0.1, 0.2], site, quantiles, layout=[0.3, 0.6])
