"""Rows that were recorded only because their responses lay between two limits."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dqp_framework as dqp
from dqp_framework._cli import main
from dqp_plugins import GEV

QUIET = {"seed": 1, "workers": 1, "progress": False}
NORMAL = {"response": "normal", "process": "none", "trend": "linear", "scale": "constant"}
NORMAL["sampler"] = "laplace"
pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def cohort(rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    x, entry = rng.random(rows), rng.uniform(55, 90, rows)
    table = pd.DataFrame({"x": x, "entry": entry, "y": rng.normal(70 + 8 * x, 10)})
    return table.query("y > entry").reset_index(drop=True)


@pytest.fixture(scope="module")
def fit():
    return dqp.fit("y ~ x", cohort(), truncated=("entry", None), **NORMAL, **QUIET)


def test_the_fit_is_that_of_the_truncated_likelihood(fit):
    data = cohort()

    def loss(p):
        law = stats.norm(p[0] + p[1] * (data.x - 0.5), np.exp(p[2]))
        return np.sum(law.logsf(data.entry) - law.logpdf(data.y))

    best = optimize.minimize(loss, [75, 0, 2], method="Nelder-Mead").x
    draws = fit.quantiles({"x": [0.5]}, [0.5]).to_numpy()
    assert abs(draws.mean() - best[0]) < 0.3 * draws.std()
    assert data.y.mean() - best[0] > 5 * draws.std()


@pytest.mark.parametrize("response", ["normal", GEV(dqp.BoundedPrior(-0.02, 0.02))])
def test_the_likelihood_divides_by_the_chance_of_being_seen(response):
    data = cohort(80).assign(top=lambda t: np.where(t.index % 3, t.y + 9, np.nan))
    model, options = dqp.Model(response=response), {"weights": 1 + data.index % 2, "resolution": 0}
    target = model.bind("y ~ x", data, truncated=("entry", "top"), **options)

    free = attrs.evolve(target.response, limits=None)
    seen = attrs.evolve(free, lower=data.entry.to_numpy(), upper=data.top.fillna(np.inf).to_numpy())
    weights = 0.3 * target.prior.draw(1, np.random.default_rng(0))[0][0]
    (top, rise), (bottom, fall), found = (
        each.log_likelihood_and_gradient(weights)
        for each in (target.with_response(free), target.with_response(seen), target)
    )
    assert found[0] == pytest.approx(top - bottom)
    np.testing.assert_allclose(found[1], rise - fall, rtol=1e-4, atol=1e-4)


def test_replicates_respect_the_limits_and_saving_keeps_them(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    tree = dqp.load(tmp_path / "fit.nc").add_posterior_predictive()
    replicates = next(iter(tree["posterior_predictive"].data_vars.values()))
    assert np.all(replicates.to_numpy() >= cohort().entry.to_numpy())


def test_new_rows_are_scored_within_their_limits(fit):
    new = cohort(3000, 1)
    truth = stats.norm(70 + 8 * new.x, 10)
    wanted = np.mean(truth.logpdf(new.y) - truth.logsf(new.entry))
    found = fit.score(new, truncated=("entry", None))
    assert found["log_density"] == pytest.approx(wanted, abs=0.02)


@pytest.mark.slow
def test_the_default_recovers_values_below_a_reporting_threshold():
    rng = np.random.default_rng(1)
    x = rng.random(3000)
    data = pd.DataFrame({"x": x, "y": rng.normal(4 * x, 1)}).query("y > 1.5")
    found = dqp.fit("y ~ x", data, truncated=(1.5, None), **QUIET).predict({"x": [0.5]}, [0.5])
    assert found.iloc[0, 0] == pytest.approx(2, abs=0.25)
    assert data.query("0.4 < x < 0.6").y.median() > 2.3


def test_the_command_line_takes_limits(tmp_path):
    cohort().to_csv(tmp_path / "rows.csv", index=False)
    parts = [word for name, part in NORMAL.items() for word in (f"--{name}", part)]
    arguments = ["fit", str(tmp_path / "rows.csv"), "y ~ x", "-o", str(tmp_path / "fit.nc")]
    main([*arguments, "--truncated", "entry", "none", "--workers", "1", "--seed", "1", *parts])
    median = dqp.load(tmp_path / "fit.nc").predict({"x": [0.5]}, [0.5]).iloc[0, 0]
    assert median == pytest.approx(74, abs=2.5)


@pytest.mark.parametrize(
    ("truncated", "error", "message"),
    [
        ("entry", dqp.ModelError, "must be a pair"),
        ((80, None), dqp.DataError, "cannot lie between its limits"),
        ((None, "entry"), dqp.DataError, "cannot lie between its limits"),
        (("entri", None), dqp.DataError, "entri"),
    ],
)
def test_refusals(truncated, error, message):
    with pytest.raises(error, match=message):
        dqp.fit("y ~ x", cohort(100), truncated=truncated)
