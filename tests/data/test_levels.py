import numpy as np
import pytest

from dqp_framework._data import check_levels
from dqp_framework._errors import ModelError


def test_scalars_and_order_are_kept():
    assert check_levels(0.5).tolist() == [0.5]
    assert check_levels((0.9, 0.1, 0.5)).tolist() == [0.9, 0.1, 0.5]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([], "empty"),
        ([0.5, np.nan], "got nan"),
        (0, "got 0"),
        (1, "got 1"),
        (50, r"Did you mean 0.5\?"),
        ([0.1, 0.5, 0.1], "0.1 is repeated"),
        ("median", "must be numbers"),
        ([[0.1, 0.2]], "flat"),
    ],
)
def test_bad_levels_are_named(levels, message):
    with pytest.raises(ModelError, match=message):
        check_levels(levels)
