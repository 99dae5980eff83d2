import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework._data import prepare

RNG = np.random.default_rng(0)
TABLE = {"x": RNG.random(200), "y": RNG.normal(size=200)}
UNEVEN = np.exp(RNG.normal(size=200))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-200, 1 / UNEVEN.sum(), 1, 5000, 1e200])
def test_relative_weights_sum_to_the_effective_rows_in_any_unit_and_make_no_ties(unit):
    response = prepare("y ~ x", TABLE, weights=unit * UNEVEN, weight_kind="relative").response
    assert response.weights == pytest.approx(UNEVEN * UNEVEN.sum() / (UNEVEN @ UNEVEN))
    assert np.array_equal(response.lower, response.upper)


@pytest.mark.parametrize("weights", [UNEVEN / UNEVEN.sum(), UNEVEN, np.ceil(3000 * UNEVEN)])
def test_weights_that_are_no_counts_are_kept_with_a_warning_that_names_the_argument(weights):
    with pytest.warns(dqp.DataWarning, match='weight_kind="relative"'):
        assert np.array_equal(prepare("y ~ x", TABLE, weights=weights).response.weights, weights)


@pytest.mark.filterwarnings("error")
def test_counts_get_no_warning():
    prepare("y ~ x", TABLE, weights=np.arange(200) % 4)
    prepare("y ~ x", {**TABLE, "y": np.arange(200) % 10}, weights=np.ceil(3000 * UNEVEN))


def test_an_unknown_kind_is_refused():
    with pytest.raises(dqp.ModelError, match=r"weight_kind must be .* got 'survey'"):
        prepare("y ~ x", TABLE, weights=UNEVEN, weight_kind="survey")
