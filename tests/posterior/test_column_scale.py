"""The log likelihood that ArviZ sees is that of the data's own column, whatever the left side."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_plugins import ConstantProcess, Dyadic, FixedScale, FixedTrend

PLAIN = {
    "layout": Dyadic(1),
    "process": ConstantProcess(1e-10),
    "response": "normal",
    "sampler": "laplace",
}
RUN = {"chains": 1, "draws": 4, "seed": 1, "progress": False}
ROW = np.arange(60)
Y = np.exp(1.5 + 0.6 * np.random.default_rng(0).normal(size=ROW.size))
DATA = pd.DataFrame({"x": ROW / 60, "y": Y, "n": 1.0 + ROW % 4, "lost": ROW % 7 == 0})

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


def normal_fit(left, mean, sd, data=DATA, **options):
    """A fit in whose every draw the left side has this normal distribution."""
    known = {"trend": FixedTrend(str(mean)), "scale": FixedScale(str(sd))}
    return dqp.fit(f"{left} ~ x", data, **known, **PLAIN, **RUN, **options)


def pointwise(fit):
    (values,) = fit.add_log_likelihood()["log_likelihood"].data_vars.values()
    return values.values[0, 0]


def close(expected):
    return pytest.approx(expected, abs=1e-4)


LAW = stats.lognorm(0.6, scale=np.exp(1.5))
LOGNORMAL = [
    ("log(y)", 1.5, 0.6),
    ("log10(y)", 1.5 / np.log(10), 0.6 / np.log(10)),
    ("log(1 / y)", -1.5, 0.6),
]


@pytest.mark.parametrize("same", LOGNORMAL)
def test_exact_rows_have_the_columns_density(same):
    assert pointwise(normal_fit(*same)) == close(LAW.logpdf(Y))


@pytest.mark.parametrize("same", LOGNORMAL)
def test_rounded_censored_and_weighted_rows_have_the_columns_probability(same):
    y, sides = Y.round(), np.where(DATA.lost, "right" if same[1] > 0 else "left", "none")
    fit = normal_fit(*same, DATA.assign(y=y), weights="n", censored=sides)
    expected = np.where(DATA.lost, LAW.sf(y), LAW.cdf(y + 0.5) - LAW.cdf(y - 0.5))
    assert pointwise(fit) == close(DATA.n.values * np.log(expected))


def test_a_count_of_zero_has_all_the_probability_below_a_half():
    y, law = np.maximum(Y.round() - 2, 0), stats.norm(1.5, 0.8)
    below = np.where(y > 0, law.cdf(np.sqrt(abs(y - 0.5))), 0)
    fit = normal_fit("sqrt(y)", 1.5, 0.8, DATA.assign(y=y), bounds=None)
    assert pointwise(fit) == close(np.log(law.cdf(np.sqrt(y + 0.5)) - below))


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": 0},
        {"weights": "n"},
        {"weights": "n", "weight_kind": "relative"},
        {"censored": "lost"},
    ],
    ids=str,
)
@pytest.mark.parametrize("y", [Y, Y.round(), np.maximum(Y, 3)], ids=["exact", "rounded", "piled"])
def test_a_change_of_units_changes_nothing(y, options, tmp_path):
    data, options = DATA.assign(y=y), options | {"bounds": None}
    normal_fit("I(y / 7)", 5 / 7, 3 / 7, data, **options).save(tmp_path / "fit.nc")
    expected = pointwise(normal_fit("y", 5, 3, data, **options))
    assert pointwise(dqp.load(tmp_path / "fit.nc")) == close(expected)


@pytest.mark.parametrize("resolution", ["auto", 0])
def test_a_file_that_does_not_say_what_the_fit_was_told(resolution):
    fit = normal_fit(*LOGNORMAL[0], DATA.assign(y=Y.round()), resolution=resolution)
    training = attrs.evolve(fit._record.training, recording=None)
    old = dqp.Fit(attrs.evolve(fit._record, training=training), fit.tree.copy())
    assert np.array_equal(pointwise(old), pointwise(fit))


def test_values_of_very_different_sizes():
    y = np.geomspace(1e-30, 1e3, ROW.size)
    fit = normal_fit("log(y)", -30, 25, DATA.assign(y=y), bounds=None)
    assert pointwise(fit) == close(stats.lognorm(25, scale=np.exp(-30)).logpdf(y))
    fit = normal_fit("log(2 + y)", 1, 3, DATA.assign(y=y), bounds=None, resolution=0)
    assert pointwise(fit) == close(stats.lognorm(3, -2, np.e).logpdf(y))


@pytest.mark.parametrize(
    ("left", "y", "reason"),
    [
        ("I(y / n)", Y, "exactly one column"),
        ("abs(y - 4)", Y, "neither rises nor falls"),
        ("maximum(y, 3)", Y, "neither rises nor falls"),
        ("sqrt(y)", Y - Y.min(), "slope is zero or undefined where 'y' is 0"),
        ("I(y // 1)", Y.round(), "slope is zero"),
    ],
)
def test_any_other_left_side_keeps_its_scale_and_warns(left, y, reason):
    fit = normal_fit(left, 2, 3, DATA.assign(y=y), resolution=0, bounds=None)
    with pytest.warns(dqp.DQPWarning, match=f"{reason}.*same left side"):
        found = pointwise(fit)
    assert found == close(stats.norm(2, 3).logpdf(fit._record.training.response.values))


def test_scores_of_a_transform_say_what_scale_they_are_on():
    options = {"folds": 2, "trend": "linear", "scale": "constant", **PLAIN, **RUN}
    assert "on the scale of log(y)" in str(dqp.cross_validate("log(y) ~ x", DATA, **options))
    assert "on the scale of log(y)" in str(normal_fit(*LOGNORMAL[0]).score())
    assert normal_fit("y", 5, 3).score().index.name is None
