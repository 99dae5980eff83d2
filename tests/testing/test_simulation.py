"""Data simulated from a model."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework.testing import simulate


@pytest.mark.parametrize("response", ["normal", "gamma"])
def test_responses_fall_below_the_true_quantiles_at_their_levels(response):
    rows, levels = 4000, np.array([0.02, 0.3, 0.5, 0.95])
    x = np.random.default_rng(0).integers(40, size=rows)
    truth = simulate(dqp.Model(response=response), "y ~ x", {"x": x}, seed=1, levels=levels)
    below = truth.quantiles.gt(truth.data["y"], axis=0).mean().to_numpy()
    assert np.all(np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / rows))


def test_the_seed_alone_decides_the_responses_and_the_index_is_kept():
    frame = pd.DataFrame({"x": [0.0, 1.0, 2.0, 4.0]}, index=list("abcd"))
    model = dqp.Model(response="normal")
    first, again = (
        simulate(model, "y ~ x", frame, seed=3, levels=asked) for asked in (None, [0.4])
    )
    pd.testing.assert_frame_equal(first.data, again.data)
    assert not first.data.equals(simulate(model, "y ~ x", frame, seed=4).data)
    assert list(first.quantiles.index) == list("abcd")
    assert list(first.quantiles.columns) == list(model.layout.reported_levels())
    assert list(frame.columns) == ["x"]


def test_a_given_response_sets_the_units():
    rng, model = np.random.default_rng(0), dqp.Model(response="normal")
    x, y = rng.normal(size=(2, 30))
    plain, scaled = (simulate(model, "y ~ x", {"x": x, "y": v}, seed=1) for v in (y, 5 + 100 * y))
    np.testing.assert_allclose(scaled.data["y"], 5 + 100 * plain.data["y"], rtol=1e-6)


@pytest.mark.parametrize("formula", ["~ x", "log(y) ~ x"])
def test_the_response_needs_a_plain_name(formula):
    with pytest.raises(dqp.ModelError, match="must be a name"):
        simulate(dqp.Model(), formula, {"x": [1.0, 2.0, 3.0]})
