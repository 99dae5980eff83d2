"""A time limit, on a clock that advances each time that it is read."""

import itertools

import numpy as np
import pytest

import dqp_framework as dqp
from dqp_framework import _deadline

ENGEL, NEW = dqp.datasets.engel(), {"income": [500, 1000]}


@pytest.fixture
def ticks(monkeypatch):
    counter = itertools.count()
    monkeypatch.setattr(_deadline._compilation, "read", lambda: next(counter) / 10)
    return counter


def fit(**options):
    return dqp.fit("foodexp ~ income", ENGEL, seed=1, workers=1, progress=False, **options)


@pytest.mark.filterwarnings("ignore:The hmc sampler")
@pytest.mark.slow
def test_a_long_run_is_cut_short_says_so_and_goes_on_when_extended(ticks, tmp_path):
    with pytest.warns(dqp.ConvergenceWarning, match="time_limit cut short .*the sampling"):
        short = fit(sampler="hmc", draws=50_000, warmup=50_000, chains=2, time_limit=30)
    assert next(ticks) / 10 <= 1.1 * 30
    short.save(tmp_path / "fit.nc")
    loaded = dqp.load(tmp_path / "fit.nc")
    assert loaded.partial
    assert "the time limit cut short" in repr(loaded)
    assert loaded.predict(NEW, 0.5).to_numpy().ravel() == pytest.approx([360, 650], rel=0.1)
    assert not loaded.extend(2, progress=False).partial


@pytest.mark.filterwarnings("ignore:The laplace approximation")
def test_with_no_time_at_all_the_default_still_returns_a_fit(ticks):
    with pytest.warns(dqp.ConvergenceWarning, match="time_limit cut short .*the search"):
        hurried = fit(time_limit=0.01)
    assert (hurried.sampler, hurried.converged) == ("laplace", False)
    assert np.all(np.diff(hurried.predict(NEW).to_numpy()) > 0)
    assert hurried.predict(NEW, 0.5).to_numpy().ravel() == pytest.approx([360, 650], rel=0.25)


def test_an_ample_limit_changes_nothing():
    limited, free = (fit(sampler="laplace", time_limit=limit) for limit in (1e6, None))
    assert not limited.partial
    assert np.array_equal(limited._draws, free._draws)


@pytest.mark.parametrize("limit", [0, -1, "60", float("nan"), True])
def test_a_limit_must_be_a_positive_number(limit):
    with pytest.raises(dqp.ModelError, match="time_limit must be a positive number"):
        fit(time_limit=limit)


@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_a_checkpoint_of_a_run_that_was_cut_short_resumes_to_the_unbroken_run(ticks, tmp_path):
    run = {"sampler": "hmc", "chains": 1, "draws": 30, "warmup": 60}
    assert fit(**run, time_limit=0.01, checkpoint=tmp_path / "run.nc").partial
    assert np.array_equal(fit(**run, checkpoint=tmp_path / "run.nc")._draws, fit(**run)._draws)
