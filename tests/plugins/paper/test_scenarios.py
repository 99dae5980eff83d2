import pickle

import numpy as np
import pytest

from dqp_framework import DataError, ModelError
from dqp_plugins.paper._scenarios import SCENARIOS, STUDY_LEVELS, amse, mse

# The 0.95 quantiles of the three error laws, from printed tables.
NORMAL, T20, T3 = 1.6449, 1.7247, 2.3534


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("1-1", 5, 5 + NORMAL),
        ("1-2", 1, 1 + T20),
        ("1-3", 10, 10 + T3),
        ("2-1", 4, 4 + NORMAL),
        ("2-1", 5, 5 + 10**0.5 * NORMAL),
        ("2-2", 6, 6 + 10**0.5 * T20),
        ("2-3", 6, 6 + 10**0.5 * T3),
        ("2-3", 7, 7 + T3),
        ("3-1", 2, 0.9093 + NORMAL),
        ("3-2", 2, 1.6487 + NORMAL),
    ],
)
def test_true_quantiles(name, x, expected):
    assert SCENARIOS[name].quantiles([0.5, 0.95]).loc[x, 0.95] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("name", SCENARIOS)
def test_simulated_data_have_the_true_quantiles(name):
    scenario, levels, replicates = SCENARIOS[name], np.array(STUDY_LEVELS[7]), 10_000
    data = scenario.simulate(10 * replicates, seed=1)
    assert data["x"].value_counts().to_dict() == dict.fromkeys(range(1, 11), replicates)
    below = scenario.quantiles(levels).loc[data["x"]].gt(data["y"].to_numpy(), axis=0)
    errors = (below.groupby("x").mean() - levels) / np.sqrt(levels * (1 - levels) / replicates)
    assert np.abs(errors.to_numpy()).max() < 4.5


def test_the_seed_decides_the_data_in_a_worker_too():
    scenario = SCENARIOS["2-3"]
    data = scenario.simulate(100, [1, 2])
    assert data.equals(pickle.loads(pickle.dumps(scenario)).simulate(100, [1, 2]))
    assert not data.equals(scenario.simulate(100, [1, 3]))


def test_error_measures():
    truth = np.array([[1.0, 2.0]])
    estimates = truth + np.array([[[1, -1]], [[3, 1]]])
    assert mse(estimates, truth).tolist() == [[5, 1]]
    assert amse(estimates, truth) == pytest.approx((3, 2))
    assert amse(estimates[:1], truth) == (1, np.inf)


def test_bad_arguments():
    with pytest.raises(DataError, match="multiple of 10"):
        SCENARIOS["1-1"].simulate(105, seed=1)
    with pytest.raises(ModelError, match="between 0 and 1"):
        SCENARIOS["1-1"].quantiles([95])
    with pytest.raises(DataError, match="shapes"):
        mse(np.zeros((10, 3)), np.zeros((10, 3)))
