"""Any table with two usable rows whose responses differ gives finite, ordered quantiles."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp

RESPONSES = (
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.standard_cauchy(size=n) ** 3,
    lambda rng, n: rng.lognormal(sigma=4, size=n),
    lambda rng, n: rng.poisson(rng.choice([0.2, 3, 1000]), size=n),
    lambda rng, n: np.maximum(rng.normal(-0.5, size=n), 0),
    lambda rng, n: np.clip(rng.normal(size=n), -0.5, 0.5),
    lambda rng, n: rng.integers(2, size=n),
    lambda rng, n: np.where(np.arange(n) == 0, 1, 0),
    lambda rng, n: np.arange(n),
)
PREDICTORS = (
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-9, 10),
    lambda rng, n: rng.standard_cauchy(size=n) ** 3,
    lambda rng, n: np.arange(n),
    lambda rng, n: 1.7e9 + rng.integers(4, size=n),
    lambda rng, n: np.ones(n),
    lambda rng, n: np.arange(n) == 1,
    lambda rng, n: rng.choice(list("abcdefghij")[: rng.integers(1, 11)], size=n),
    lambda rng, n: pd.Timestamp("2024", tz="CET") + pd.to_timedelta(rng.integers(99, size=n), "D"),
    lambda rng, n: pd.array(rng.integers(5, size=n), dtype="Int64"),
)


def generate(seed):
    """A formula, a table and the arguments of a fit."""
    rng = np.random.default_rng(seed)
    size, count = rng.choice([2, 3, 5, 12, 60]), rng.choice([0, 1, 1, 2, 4])
    data = pd.DataFrame({f"x{k}": rng.choice(PREDICTORS)(rng, size) for k in range(count)})
    terms = list(data) or ["1"]
    data["y"] = rng.choice(RESPONSES)(rng, size) * rng.choice([1, 1, -1, 1e9, 1e-9])
    if rng.random() < 0.3:
        data = data.mask(rng.random(data.shape) < 0.05)
    arguments = {}
    if rng.random() < 0.3:
        arguments["weights"] = rng.integers(4, size=size) * rng.choice([1, 0.01, 100])
    if rng.random() < 0.3:
        arguments["censored"] = rng.choice(["none", "none", "left", "right"], size=size)
    if rng.random() < 0.3:
        arguments["sampler"] = rng.choice(["laplace", "slice"]).item()
    if rng.random() < 0.3:
        arguments["trend"] = rng.choice(["linear", "spline", "gaussian_process"]).item()
        arguments["scale"] = rng.choice(["constant", "log_linear"]).item()
        arguments["response"] = rng.choice(["normal", "student_t"]).item()
    return "y ~ " + (" * " if count == 2 else " + ").join(terms), data, arguments


def reason_to_refuse(data, arguments):
    """What the error must say, or ``None`` if the table must be fitted."""
    weighed = arguments.get("weights", np.ones(len(data))) > 0
    usable = data[weighed].dropna()
    if not weighed.any():
        return "every weight in .* is zero"
    if len(usable) < 2:
        return "needs at least 2 rows"
    return "The response 'y' is constant" if usable["y"].nunique() == 1 else None


def marks(seed):
    return [pytest.mark.slow] if seed >= 4 else []


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=marks(seed)) for seed in range(80)])
def test_a_generated_table(default, tmp_path, seed):
    formula, data, arguments = generate(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", dqp.DQPWarning)
        if reason := reason_to_refuse(data, arguments):
            with pytest.raises(dqp.DataError, match=reason):
                default(formula, data, draws=20, warmup=20, **arguments)
            return
        fit = default(formula, data, draws=20, warmup=20, **arguments)
        quantiles = fit.predict().to_numpy()
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles) >= 0).all()
        interval = fit.interval()
        assert np.isfinite(interval).all(axis=None)
        assert (interval.lower <= interval.upper).all()
        assert fit.cdf().between(0, 1).all()
        assert fit.log_density().notna().all()
        assert np.isfinite(fit.summary()["mean"]).all()
        fit.save(tmp_path / "fit.nc")
        assert np.array_equal(dqp.load(tmp_path / "fit.nc").predict(), quantiles)
