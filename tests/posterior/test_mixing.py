"""The quick R-hat and effective sample size against ArviZ's own."""

import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats

from dqp_framework._posterior.records.r_hat import r_hat_and_ess

CHAIN = np.arange(4)[:, None, None, None]
CASES = {
    "mixed": lambda z: z,
    "apart": lambda z: z + 0.3 * CHAIN,
    "unequal in spread": lambda z: z * (1 + CHAIN),
    "slow": lambda z: z.cumsum(axis=1),
    "tied": np.round,
    "heavy-tailed": lambda z: z / z[:, ::-1],
    "one chain stuck": lambda z: z * (CHAIN > 0),
    "constant": np.zeros_like,
    "one series with a NaN": lambda z: np.where(z == z.max(), np.nan, z),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("length", [4, 7, 101, 200])
@pytest.mark.parametrize("case", CASES)
def test_they_agree_with_arviz(case, length):
    draws = CASES[case](np.random.default_rng(0).normal(size=(4, length, 3, 2)))
    r_hat, ess = r_hat_and_ess(draws)
    series = np.moveaxis(draws, (0, 1), (-2, -1))
    np.testing.assert_allclose(r_hat, array_stats.rhat(series), rtol=1e-10)
    np.testing.assert_allclose(ess, array_stats.ess(series), rtol=1e-10)


def test_over_the_limit_only_the_worst_series_get_a_size():
    draws = np.random.default_rng(0).normal(size=(4, 200, 6, 5))
    draws[0, :, 2, 3] += 1
    r_hat, ess = r_hat_and_ess(draws)
    same, some = r_hat_and_ess(draws, limit=1.05)
    sized = np.isfinite(some)
    np.testing.assert_array_equal(same, r_hat)
    np.testing.assert_array_equal(some[sized], ess[sized])
    assert some.min() == ess[2, 3]
    assert r_hat[sized].min() > r_hat[~sized].max()
    np.testing.assert_array_equal(r_hat_and_ess(draws, limit=r_hat.max())[1], ess)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_they_are_silent_without_swapping_the_filters_that_all_threads_share(case, monkeypatch):
    draws = CASES[case](np.random.default_rng(0).normal(size=(4, 7, 3, 2)))
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        assert r_hat_and_ess(draws)[1].shape == (3, 2)
