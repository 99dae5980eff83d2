"""The compiled Cholesky factor against NumPy's."""

import numpy as np
import pytest

from dqp_framework.engine.loops import compiled
from dqp_plugins._triangular import cholesky


@compiled
def factor_in_place(matrix):
    return cholesky(matrix, matrix.shape[0], matrix.shape[0])


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1.0, 1e12, 1e200])
@pytest.mark.parametrize("size", [1, 6, 71])
def test_the_factor_and_its_log_determinant_hold_at_any_scale(size, scale):
    rows = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix = scale * rows @ rows.T
    expected = np.linalg.cholesky(matrix)
    assert factor_in_place(matrix) == pytest.approx(np.log(np.diag(expected)).sum(), rel=1e-12)
    np.testing.assert_allclose(np.tril(matrix), expected, atol=1e-12 * np.sqrt(scale))


def test_a_matrix_that_is_not_positive_definite_gives_nan():
    assert np.isnan(factor_in_place(np.diag([1.0, -1.0, 1.0])))
