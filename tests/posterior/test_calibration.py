"""Calibrated intervals cover at their stated rate, though the model is wrong."""

import numpy as np
import pandas as pd
import pytest

import dqp_framework as dqp
from dqp_framework._posterior.records.calibration import ranked

MODEL = dqp.Model(trend="linear", scale="constant", response="normal", sampler="laplace")
RUN = {"chains": 1, "draws": 10, "seed": 1, "progress": False}


def rows(size, seed, spread=3.0):
    """Skewed, and unless ``spread`` is 1 wider than the rows that were fitted."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=size)
    return pd.DataFrame({"x": x, "y": x + spread * rng.exponential(size=size)})


def shares_outside(fit, table, coverage):
    ends = fit.interval(table, coverage)
    return np.array([(table.y < ends.lower).mean(), (table.y > ends.upper).mean()])


@pytest.fixture(scope="module")
def wrong():
    return MODEL.fit("y ~ x", rows(100, 0, spread=1.0), **RUN)


@pytest.fixture(scope="module")
def calibrated(wrong):
    return wrong.calibrate(rows(999, 1))


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.98])
def test_each_tail_holds_its_share(wrong, calibrated, coverage):
    new, tail = rows(4000, 2), (1 - coverage) / 2
    error = np.sqrt(tail * (1 - tail) * (1 / 999 + 1 / 4000))
    assert np.abs(shares_outside(wrong, new, coverage) - tail).max() > 10 * error
    assert np.abs(shares_outside(calibrated, new, coverage) - tail).max() < 4 * error
    # The rank allows for the new row, which is the thousandth.
    own = 999 * shares_outside(calibrated, rows(999, 1), coverage)
    assert own.tolist() == pytest.approx([1000 * tail - 1] * 2)


def test_only_the_intervals_change(wrong, calibrated):
    new = rows(50, 2)
    pd.testing.assert_series_equal(calibrated.cdf(new), wrong.cdf(new))
    covered = 1 - shares_outside(calibrated, new, 0.9).sum()
    assert calibrated.score(new)["coverage"] == pytest.approx(covered)
    assert "calibrated on 999" in repr(calibrated)
    assert "calibrated" not in repr(wrong)


@pytest.mark.parametrize("data", [True, False])
def test_it_is_saved(calibrated, tmp_path, data):
    calibrated.save(tmp_path / "fit.nc", data=data)
    found = dqp.load(tmp_path / "fit.nc").interval(rows(5, 2))
    pd.testing.assert_frame_equal(found, calibrated.interval(rows(5, 2)))


def test_too_few_rows_are_refused_with_the_number_needed(wrong):
    assert np.isfinite(wrong.calibrate(rows(19, 1)).interval(rows(2, 2)).to_numpy()).all()
    with pytest.raises(dqp.DataError, match=r"at least 19 calibration rows.* on 18\."):
        wrong.calibrate(rows(18, 1)).interval(rows(2, 2))


def test_weights_count_rows_unless_they_are_relative(wrong):
    table, counts, new = rows(40, 1), np.arange(40) % 4, rows(3, 2)
    repeated = wrong.calibrate(table.loc[table.index.repeat(counts)]).interval(new, 0.6)
    pd.testing.assert_frame_equal(
        wrong.calibrate(table, weights=counts).interval(new, 0.6), repeated
    )
    relative = wrong.calibrate(table, weights=np.full(40, 1e6), weight_kind="relative")
    pd.testing.assert_frame_equal(relative.interval(new), wrong.calibrate(table).interval(new))


def test_censored_rows_are_shared_out_as_by_kaplan_and_meier():
    least, most = np.array([1.0, 2, 3, 4, 5]), np.array([1, np.inf, 3, np.inf, 5])
    scores, counts = ranked(least, most, np.ones(5))
    assert scores.tolist() == [1, 3, 5, np.inf]
    assert counts == pytest.approx(5 * (1 - np.array([0.8, 0.8 * 2 / 3, 0, 0])), abs=0.01)


def test_censored_rows_still_give_the_coverage(wrong):
    table, limit = rows(2000, 1), rows(2000, 3, spread=8.0).y
    table = table.assign(late=table.y > limit, y=np.minimum(table.y, limit))
    outside = shares_outside(wrong.calibrate(table, censored="late"), rows(4000, 2), 0.8)
    # About half of the rows that would reach the upper end are censored first.
    assert np.abs(outside - 0.1).max() < 4 * np.sqrt(0.09 * (1 / 800 + 1 / 4000))
    capped = wrong.calibrate(table.assign(y=table.y.clip(upper=2)), censored=table.y > 2)
    with pytest.warns(dqp.DataWarning, match="unbounded"):
        assert np.isposinf(capped.interval(rows(2, 2))["upper"]).all()


def test_a_pile_is_covered():
    def piled(size, seed, spread=3.0):
        return rows(size, seed, spread).assign(y=lambda t: t.y.clip(lower=1.0))

    fit = MODEL.fit("y ~ x", piled(100, 0, 1.0), **RUN).calibrate(piled(999, 1))
    outside = shares_outside(fit, piled(4000, 2), 0.8)
    assert np.abs(outside - 0.1).max() < 4 * np.sqrt(0.09 * (1 / 999 + 1 / 4000))


def test_training_rows_and_new_draws_are_warned_of(wrong, calibrated):
    with pytest.warns(dqp.DataWarning, match="100 of the 100 calibration rows are training rows"):
        wrong.calibrate(rows(100, 0, spread=1.0))
    with pytest.warns(dqp.DQPWarning, match="Calibrate the extended fit again"):
        assert "calibrated" not in repr(calibrated.extend(2, progress=False))
