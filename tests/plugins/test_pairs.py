"""Which pairs of predictors the default trend gives a surface."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_plugins._structure.pairs import interacting_pairs

NAMES = list("abcdef")
PLAIN = dqp.Model(trend="linear", scale="constant", response="normal", process="constant")


def simulate(rows, seed, strength):
    """Correlated and skewed predictors, and heavy-tailed noise whose spread changes."""
    rng = np.random.default_rng(seed)
    x = 0.9 * rng.normal(size=(rows, 6)) + 0.4 * rng.normal(size=(rows, 1))
    data = pd.DataFrame(x, columns=NAMES).assign(f=lambda table: np.exp(table.f))
    noise = 0.5 * np.exp(0.4 * data.c) * rng.standard_t(4, rows)
    return data.assign(y=np.sin(data.a) + data.f + strength * np.tanh(data.b) * data.d + noise)


def pairs(data, **options):
    target = PLAIN.bind("y ~ " + " + ".join(NAMES), data, resolution=0, **options)
    context = dqp.Context(target.predictors, target.response.values, target.response.weights)
    return interacting_pairs(context, {name: [name] for name in NAMES})


@pytest.mark.parametrize("rows", [20, 100, 500, 6000])
def test_additive_data_have_no_pairs(rows):
    assert not any(pairs(simulate(rows, seed, 0.0)) for seed in range(5))


def test_a_pair_is_found_whatever_the_units_and_despite_wild_values():
    data = simulate(500, 0, 1.0)
    assert pairs(data) == [("b", "d")]
    assert pairs(data.assign(y=1e9 - 1e4 * data.y, b=3 - 1e-8 * data.b)) == [("b", "d")]
    data.loc[0, "y"], data.loc[1, "d"] = 1e6, -1e6
    assert pairs(data) == [("b", "d")]


def test_a_weight_counts_as_repeated_rows():
    found = []
    for strength in np.linspace(0, 0.6, 7):
        data = simulate(300, 0, strength).assign(w=np.arange(300) % 3 + 1)
        found.append(pairs(data, weights="w"))
        assert found[-1] == pairs(data.loc[data.index.repeat(data.w)])
    assert found[0] != found[-1]


@pytest.mark.slow
def test_the_default_follows_friedmans_function(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(1000, 10))).add_prefix("x")
    truth = data.eval("10 * sin(3.1416 * x0 * x1) + 20 * (x2 - 0.5)**2 + 10 * x3 + 5 * x4")
    train = data.assign(y=truth + rng.normal(size=1000))[:500]
    fit = dqp.fit(
        "y ~ .", train, dependence="independent", sampler="laplace", seed=1, progress=False
    )
    # The nearest additive function is about 1.3 away.
    assert np.std(fit.predict(data[500:], [0.5])[0.5] - truth[500:]) < 0.65
    fit.save(tmp_path / "fit.nc")
    assert dqp.load(tmp_path / "fit.nc").predict(data[-5:]).equals(fit.predict(data[-5:]))
