"""Neighbours against dense Gaussian processes, finite differences and brute force."""

import attrs
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.spatial.distance import cdist

import dqp_framework as dqp
import dqp_plugins as plugins
from dqp_framework._data import prepare
from dqp_plugins import Exponential, Matern32, Matern52, Neighbours, Periodic
from dqp_plugins._dependence import learning
from dqp_plugins._dependence.given import GivenKernel
from dqp_plugins._dependence.kriging import partners
from dqp_plugins._dependence.matern import MaternSum
from dqp_plugins._dependence.search import Search

ROWS, SCALE, NUGGET = 41, 1.3, 0.1
RUN = {"resolution": 0, "seed": 1, "progress": False}


@attrs.frozen
class Gibbs(dqp.Kernel):
    """A plug-in that is no function of distance: its length scale grows with the first column."""

    base: float = 0.2

    def matrix(self, left, right):
        a, b = self.base + 0.2 * left[:, :1], self.base + 0.2 * right[:, :1].T
        return (
            2 * a * b / (a**2 + b**2) * np.exp(-cdist(left, right, "sqeuclidean") / (a**2 + b**2))
        )


KERNELS = {
    "stationary": Matern32((0.3, 0.6)),
    "sum": plugins.Sum((Exponential(0.2), Matern52(0.7, columns=[1])), weights=(1, 3)),
    "product": Periodic(0.5, 1.0, columns=[0]) * Exponential(0.8),
    "matrix only": Gibbs(),
}


def table(rows=ROWS, seed=0):
    rng = np.random.default_rng(seed)
    a, b = rng.random((2, rows))
    return pd.DataFrame({"a": a, "b": b, "y": np.sin(5 * a) + b + 0.3 * rng.normal(size=rows)})


def gaussian_model(kernel, trend, count=ROWS):
    """Normal innovations of a known scale, with every earlier row for a neighbour."""
    return dqp.Model(
        layout=plugins.Dyadic(1),
        process=plugins.ConstantProcess(1e-10),
        response="normal",
        trend=trend,
        scale=plugins.FixedScale(SCALE),
        dependence=Neighbours(kernel, count=count, nugget=NUGGET, adaptive=False),
        sampler="laplace",
    )


def covariance(kernel, data):
    points = data[["a", "b"]].to_numpy()
    return SCALE**2 * ((1 - NUGGET) * kernel(points) + NUGGET * np.eye(len(points)))


def design(data):
    return np.column_stack([np.ones(len(data)), data["a"], data["b"]])


@pytest.mark.parametrize("count", [ROWS - 1, ROWS])  # blocks of odd and of even size
@pytest.mark.parametrize("name", KERNELS)
def test_the_likelihood_is_the_dense_gaussian_process(name, count):
    data, slopes = table(), np.array([0.4, -1.0, 0.7])
    model = gaussian_model(KERNELS[name], plugins.LinearTrend(0.0, 1.0), count)
    target = model.bind("y ~ a + b", data, resolution=0)
    dense = stats.multivariate_normal(design(data) @ slopes, covariance(KERNELS[name], data))
    found = target.log_likelihood(np.append(slopes, 0.0))
    assert found == pytest.approx(dense.logpdf(data["y"]), abs=1e-7)


@pytest.fixture(scope="module")
def kriged():
    """A fit, some new rows, and their exact conditional mean and covariance."""
    kernel, data, new = KERNELS["stationary"], table(), table(12, seed=1) * 0.3
    model = gaussian_model(kernel, plugins.FixedTrend("1 + a"), count=ROWS + 12)
    joint = covariance(kernel, pd.concat([data, new]))
    weights = np.linalg.solve(joint[:ROWS, :ROWS], joint[:ROWS, ROWS:]).T
    mean = 1 + new["a"].to_numpy() + weights @ (data["y"] - 1 - data["a"])
    return (
        model.fit("y ~ a + b", data, **RUN),
        new,
        mean,
        joint[ROWS:, ROWS:] - weights @ joint[:ROWS, ROWS:],
    )


@pytest.mark.parametrize("predictive", [False, True])
def test_predictions_are_the_dense_process(kriged, predictive):
    fit, new, mean, joint = kriged
    levels = [0.05, 0.5, 0.8]
    exact = stats.norm(mean[:, None], np.sqrt(np.diag(joint))[:, None]).ppf(levels)
    assert fit.predict(new, levels, predictive=predictive).to_numpy() == pytest.approx(
        exact, abs=1e-7
    )
    alone = stats.norm(1 + new[["a"]].to_numpy(), SCALE).ppf(levels)
    found = fit.predict(new, levels, predictive=predictive, conditional=False)
    assert found.to_numpy() == pytest.approx(alone, abs=1e-7)


def test_a_training_row_is_judged_without_itself(kriged):
    fit, data = kriged[0], table()
    precision = np.linalg.inv(covariance(KERNELS["stationary"], data))
    scores = precision @ (data["y"] - 1 - data["a"]) / np.sqrt(np.diag(precision))
    logs = stats.norm.logpdf(scores) + 0.5 * np.log(np.diag(precision))
    for rows in (None, data):
        assert fit.cdf(rows).to_numpy() == pytest.approx(stats.norm.cdf(scores), abs=1e-7)
        assert fit.log_density(rows).to_numpy() == pytest.approx(logs, abs=1e-7)
    pointwise = fit.add_log_likelihood()["log_likelihood"]["y"]
    assert pointwise.to_numpy()[0, 0] == pytest.approx(logs, abs=1e-7)
    assert fit.predict().equals(fit.predict(data))


def test_a_band_holds_what_is_unknown_of_the_field(kriged):
    fit, new, _, joint = kriged
    draws = fit.quantiles(new, 0.5).to_numpy().reshape(-1, len(new))
    ratios = draws.var(axis=0) / (np.diag(joint) - NUGGET * SCALE**2)
    assert np.abs(ratios - 1).max() < 4 * np.sqrt(2 / (len(draws) / 2))  # draws come in pairs


def test_joint_samples_have_the_dense_covariance(kriged):
    fit, new, mean, joint = kriged
    size = 20_000
    errors = np.sqrt((np.outer(np.diag(joint), np.diag(joint)) + joint**2) / size)
    together, apart = (fit.sample(new, size, seed=1, joint=j).to_numpy() for j in (True, False))
    assert np.abs((np.cov(together) - joint) / errors).max() < 4.5
    assert np.abs((together.mean(axis=1) - mean) / np.sqrt(np.diag(joint) / size)).max() < 4
    assert np.abs((np.cov(apart) - np.diag(np.diag(joint))) / errors).max() < 4.5
    assert np.abs((np.cov(apart) - joint) / errors).max() > 20


@pytest.mark.parametrize("sampler", ["hmc", "slice", "laplace"])
def test_a_linear_trend_has_the_generalised_least_squares_posterior(sampler):
    kernel, data = KERNELS["stationary"], table()
    model = gaussian_model(kernel, plugins.LinearTrend(0.0, 4.0)).replace(sampler=sampler)
    draws = model.fit("y ~ a + b", data, draws=1000, **RUN).tree["posterior"]["trend_coefficients"]
    whitened = np.linalg.solve(covariance(kernel, data), design(data))
    exact = np.linalg.inv(design(data).T @ whitened + np.eye(3) / 4)
    mean, sd = exact @ whitened.T @ data["y"], np.sqrt(np.diag(exact))
    values = draws.transpose("term", ...).to_numpy()
    # The approximation's draws are antithetic, which an effective sample size would overrate.
    size = np.minimum(array_stats.ess(values, method="mean"), 2000)
    assert np.all(np.abs(values.mean(axis=(1, 2)) - mean) < 4 * sd / np.sqrt(size))
    if sampler != "laplace":  # whose curvature is the scores' outer product, and so not exact
        size = np.minimum(array_stats.ess(values, method="sd"), 2000)
        assert np.all(np.abs(values.std(axis=(1, 2)) / sd - 1) < 4 / np.sqrt(2 * size))


def mixed_rows(rows=60):
    rng, data = np.random.default_rng(0), table(rows)
    days = pd.to_timedelta(rng.integers(0, 90, rows), "D")
    data = data.assign(b=np.exp(3 * data["b"]), g=rng.choice(list("pqr"), rows))
    training = prepare("y ~ a + day + g + b", data.assign(day=pd.Timestamp("2020-01-01") + days))
    draws = training.response.values + 0.2 * rng.normal(size=(3, rows))
    return dqp.Residuals(training.predictors, draws.mean(axis=0), rng.uniform(1, 2, rows), draws)


def families(known):
    context = dqp.Context(known.predictors, known.values, known.weights)
    kernel = plugins.Sum(
        (
            Matern32(columns=["a", "b"]) * Exponential(columns="day"),
            Gibbs(dqp.LogNormalPrior(0.3), columns="a"),
        ),
        weights=(1.0, dqp.LogNormalPrior(1.0)),
    )
    return MaternSum.of(known.predictors), GivenKernel(kernel.bind(context), tuple(context.owners))


@pytest.mark.parametrize("nugget", [None, 0.2])
@pytest.mark.parametrize("count", [6, 7])
@pytest.mark.parametrize("family", [0, 1])
def test_the_gradient_matches_finite_differences(family, count, nugget):
    known, rng = mixed_rows(), np.random.default_rng(1)
    covariance, rows = families(known)[family], np.arange(known.values.size)
    members = np.column_stack([np.maximum(rows[:, None] - np.arange(count, 0, -1), -1), rows])
    terms = learning.Terms(covariance, nugget, known, covariance.points(known.predictors), members)
    at = np.append(covariance.prior()[0], -2.0)
    at += 0.3 * rng.normal(size=at.size)
    steps = 1e-5 * np.eye(at.size)
    slopes = [(terms.score(at + s, 16)[0] - terms.score(at - s, 16)[0]) / 2e-5 for s in steps]
    assert terms.score(at, 16)[1][0] == pytest.approx(slopes, rel=1e-4, abs=1e-4)


def test_the_automatic_kernel_is_its_formula():
    known, rng = mixed_rows(9), np.random.default_rng(2)
    kernel = MaternSum.of(known.predictors)
    assert (kernel.numbers, kernel.dates, kernel.categories) == (("a", "b"), ("day",), ("g",))
    at = kernel.prior()[0] + 0.3 * rng.normal(size=kernel.prior()[0].size)
    points, own = kernel.points(known.predictors), kernel.split(at)
    columns, expected = kernel.blended(points, own.blends), 0.0
    forms = (Matern52(np.sqrt(5)), Exponential(1.0), Matern32(np.sqrt(3)))
    for form, variance, rates, shear in zip(
        forms, own.variances, np.exp(own.rates), own.shears[:, 0], strict=True
    ):
        place = columns[:, :2] * rates[:2] @ [[1, shear], [shear, 1]]
        labels = (columns[:, 3:] == np.arange(3)) * rates[3] / np.sqrt(2)
        expected += (
            np.exp(variance) * form(np.hstack([place, labels])) * form(columns[:, 2] * rates[2])
        )
    found = kernel.blocks(points, at, False).fill(np.arange(9)[None])[0]
    assert found == pytest.approx(expected[np.arange(9), partners(9)], rel=1e-12)


def test_the_search_finds_distinct_allowed_rows_and_the_nearest_among_them():
    rng = np.random.default_rng(0)
    points, asked = rng.random((3000, 2)), rng.random((300, 2))
    before = np.append(np.geomspace(1, 3000, 299).astype(int), 0)
    distances = np.where(np.arange(3000) < before[:, None], cdist(asked, points), np.inf)
    without = distances.argmin(axis=1)
    distances[np.arange(300), without] = np.inf
    found = Search([points]).nearest([asked], before, without, 30)
    for near, apart in zip(found, distances, strict=True):
        chosen, allowed = near[near >= 0], int(np.isfinite(apart).sum())
        assert np.array_equal(near[30 - chosen.size :], chosen)
        assert np.unique(chosen).size == chosen.size == min(allowed, 30)
        assert np.isfinite(apart[chosen]).all()
        assert set(np.argsort(apart)[: min(allowed, 5)]) <= set(chosen)


@pytest.mark.slow
def test_ranges_and_the_nugget_are_recovered_in_the_columns_units():
    rng, found = np.random.default_rng(0), []
    for _ in range(8):
        points = rng.random((500, 2)) * [1000, 10]
        matrix = 0.8 * Matern32((60.0, 1.5))(points) + 0.2 * np.eye(500)
        y = 7 * np.linalg.cholesky(matrix) @ rng.normal(size=500)
        predictors = prepare("y ~ a + b", {"a": points[:, 0], "b": points[:, 1], "y": y}).predictors
        known = dqp.Residuals(predictors, y, np.ones(500), y[None])
        found.append(Neighbours(Matern32()).learn(known).learn(known).describe())
    logs = np.log(
        pd.DataFrame(found)[["matern32_range[a]", "matern32_range[b]", "nugget"]] / [60, 1.5, 0.2]
    )
    assert (logs.mean().abs() < 4 * logs.sem()).all()
    assert (logs.sem() < 0.1).all()


def test_the_automatic_kernel_turns_with_the_field():
    rng = np.random.default_rng(0)
    points = rng.random((600, 2))
    matrix = Exponential((1.5, 0.1))(points @ [[1, 1], [1, -1]]) + 0.01 * np.eye(600)
    y = np.linalg.cholesky(matrix) @ rng.normal(size=600)
    predictors = prepare("y ~ a + b", {"a": points[:, 0], "b": points[:, 1], "y": y}).predictors
    known = dqp.Residuals(predictors, y, np.ones(600), y[None])
    learned = Neighbours().learn(known).learn(known)
    # One known row, and two rows at the same distance from it: along the grain, and across it.
    one = dqp.Residuals(
        attrs.evolve(predictors, size=1, numeric={"a": np.full(1, 0.5), "b": np.full(1, 0.5)}),
        y[:1],
        np.ones(1),
        y[None, :1],
    )
    rows = attrs.evolve(
        predictors, size=2, numeric={"a": np.array([0.6, 0.6]), "b": np.array([0.6, 0.4])}
    )
    along, across = learned.condition(one, rows, np.ones(2, int), np.full(2, -1)).weights.toarray()[
        :, 0
    ]
    assert 1 - across > 3 * (1 - along)  # the truth is 6.9 times, and no rotation would give 1
