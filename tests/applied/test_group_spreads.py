"""Groups whose noise differs in size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dqp_framework as dqp
from dqp_plugins._groups.spreads import log_spreads, variance_prior


def test_the_running_spreads_are_those_of_the_allowed_rows():
    rng = np.random.default_rng(0)
    known, values = rng.integers(5, size=60), 1e4 + rng.normal(size=60)
    asked, before, without = (rng.integers(-1, top, size=200) for top in (5, 61, 60))
    before = np.maximum(before, 0)
    found = log_spreads((3.0, 2.0), known, values, asked, before, without)
    for group, first, barred, own in zip(asked, before, without, found, strict=True):
        rows = [values[i] for i in range(first) if known[i] == group and i != barred] or [0.0]
        variance = (3 * 2 + np.var(rows) * len(rows)) / (3 + len(rows) - 1)
        assert own == pytest.approx(np.log(variance / 2) / 2, abs=1e-9)


def test_the_prior_of_the_variances_is_recovered_and_is_absent_for_equal_ones():
    rng, group = np.random.default_rng(1), np.arange(40_000) // 10
    noise, variances = rng.normal(size=group.size), 6 * 2.5 / rng.chisquare(6, 4000)
    alarms = [variance_prior(group[:1000], rng.normal(size=1000)) for _ in range(400)]
    assert np.mean([alarm is not None for alarm in alarms]) < 0.025 + 4 * np.sqrt(0.025 / 400)
    assert variance_prior(group, noise * variances[group] ** 0.5) == pytest.approx(
        (6, 2.5), rel=0.1
    )


@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_each_groups_interval_covers_and_is_saved(tmp_path):
    rng, g = np.random.default_rng(2), np.arange(800) // 40
    centre, sd = 3 * rng.normal(size=20), np.geomspace(0.3, 3, 20)
    data = {"g": g, "y": rng.normal(centre[g], sd[g])}
    fit, rows = dqp.fit("y ~ (1 | g)", data, seed=1, progress=False), {"g": np.arange(20)}
    ends = fit.interval(rows, coverage=0.9)
    cover = np.diff(stats.norm.cdf(ends, centre[:, None], sd[:, None]))
    # An interval from 40 rows has a coverage whose standard deviation is 0.04.
    assert np.abs(cover - 0.9).mean() < 0.05
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dqp.load(tmp_path / "fit.nc").interval(rows, coverage=0.9), ends)
