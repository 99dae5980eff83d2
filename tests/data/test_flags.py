"""A flag of censoring that is the wrong way round, and where a censored row's limit lies."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare
from dqp_framework._fitting.preparing import prepare_for

LIMITS = {
    "administrative": lambda rng, entry: np.full(entry.size, 15.0),
    "early end": lambda rng, entry: np.full(entry.size, 5.0),
    "cohorts": lambda rng, entry: rng.choice([8.0, 12.0, 16.0], entry.size),
    "with dropouts": lambda rng, entry: np.minimum(15, rng.exponential(25, entry.size)),
    "staggered": lambda rng, entry: 20 - entry,
    "random": lambda rng, entry: rng.exponential(15, entry.size),
    "detection": lambda rng, entry: np.full(entry.size, 5.0),
    "detection at three labs": lambda rng, entry: rng.choice([3.0, 5.0, 6.0], entry.size),
}


def study(design, seed, rows=200):
    rng = np.random.default_rng(seed)
    entry, true = rng.uniform(0, 15, rows), 12 * rng.weibull(1.5, rows)
    limit, side = LIMITS[design](rng, entry), -1 if "detection" in design else 1
    hidden = side * true > side * limit
    return pd.DataFrame({"entry": entry, "y": np.where(hidden, limit, true)}), hidden, side


def is_reported(data, censored, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prepare_for(dqp.Model(), "y ~ entry", data, censored=censored, **options)
    return any(w.category is dqp.DataWarning and "wrong way" in str(w.message) for w in caught)


@pytest.mark.parametrize("design", [name for name in LIMITS if name != "random"])
def test_a_reversed_flag_is_reported(design):
    for seed in range(3):
        data, hidden, side = study(design, seed)
        assert is_reported(data, ~hidden)
        assert is_reported(data, side * ~hidden)
        assert design == "staggered" or is_reported(data.round(), ~hidden)


@pytest.mark.parametrize("design", LIMITS)
@pytest.mark.parametrize("step", [1e-9, 1, 4])
def test_a_correct_flag_is_not(design, step):
    for seed, rows in enumerate([30, 200, 3000]):
        data, hidden, side = study(design, seed, rows)
        assert not is_reported(np.ceil(data / step) * step, side * hidden)


def test_a_floor_of_exact_zeros_is_no_limit():
    data, hidden, _ = study("random", 0)
    assert not is_reported(data.assign(y=data["y"].mask(~hidden & (data.index < 120), 0)), hidden)


def test_events_that_come_on_the_first_days_or_never_are_no_limit():
    rng = np.random.default_rng(0)
    cured = rng.random(300) < 0.5
    days = np.where(cured, rng.integers(10, 60, 300), rng.geometric(0.75, 300))
    assert not is_reported({"y": days, "entry": rng.random(300)}, cured)


def test_the_weights_of_a_tally_count_as_its_rows():
    data, hidden, _ = study("administrative", 0)
    tally = data.assign(entry=0, event=~hidden).value_counts().reset_index()
    assert is_reported(tally, "event", weights="count")


@pytest.mark.parametrize("limit", [4.5, 5, 5.5])
def test_a_limit_is_not_rounded_with_the_exact_rows(limit):
    data = {"y": [2, 2, 3, 3, 4, 4, limit, 1.5], "side": [0] * 6 + [1, -1]}
    response = prepare("y ~ 1", data, censored="side", resolution=1).response
    assert response.lower[-3:].tolist() == [3.5, limit, -np.inf]
    assert response.upper[-3:].tolist() == [4.5, np.inf, 1.5]
