"""What samplers report of their steps."""

from pathlib import Path

import attrs
import numpy as np
import pytest

import dqp_framework as dqp
from dqp_plugins import HMC

FORMULA, DATA = "foodexp ~ income", dqp.datasets.engel().head(40)
RUN = {"chains": 2, "draws": 60, "warmup": 20, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")


@attrs.frozen
class Counting(HMC):
    def advance(self, plan, state, steps, rng):
        state["sample_stats/time"] = state["clock"][0] + np.arange(steps)
        return super().advance(plan, state, steps, rng)


@attrs.frozen
class Thinned(HMC):
    def advance(self, plan, state, steps, rng):
        return super().advance(plan, state, 2 * steps, rng)[1::2]


@attrs.frozen
class Reckless(HMC):
    """With an approximation that is centred far from the posterior."""

    def start(self, plan, warmup, rng):
        state = super().start(plan, warmup, rng)
        return state | {"pull": state["pull"] + 1e4}


@pytest.fixture(scope="module")
def fit():
    return dqp.fit(FORMULA, DATA, sampler=Counting(), **RUN)


def test_each_value_belongs_to_its_draw(fit):
    assert np.array_equal(fit.tree["sample_stats"]["time"], [np.arange(20, 80)] * 2)
    assert not any("/" in key for chain in fit._record.chains for key in chain.state)


def test_lp_is_the_log_density_up_to_a_constant(fit):
    target = fit.model.bind(FORMULA, DATA)
    draws, lp = fit._draws[:, ::10], fit.tree["sample_stats"]["lp"].values[:, ::10].ravel()
    own = [target.log_density(*np.split(draw, [target.size])) for draw in np.vstack(draws)]
    assert lp - lp[0] == pytest.approx(np.array(own) - own[0], abs=1e-3)


def test_the_rest_of_the_energy_is_that_of_a_standard_normal_momentum(fit):
    stats, size = fit.tree["sample_stats"], fit._record.bound.size
    kinetic = (stats["energy"] + stats["lp"]).values
    assert abs(kinetic.mean() - size / 2) < 4 * np.sqrt(size / 2 / kinetic.size)


def test_divergences_are_marked(fit):
    stats = fit.tree["sample_stats"]
    assert stats["diverging"].dtype == bool
    assert stats["acceptance_rate"].mean() > 0.5 > stats["diverging"].mean()
    stats = dqp.fit(FORMULA, DATA, sampler=Reckless(), **RUN | {"warmup": 0}).tree["sample_stats"]
    assert stats["diverging"].any()
    assert not stats["acceptance_rate"].values[stats["diverging"].values].any()


def test_statistics_that_do_not_cover_every_draw_are_left_out():
    assert "sample_stats" not in dqp.fit(FORMULA, DATA, sampler=Thinned(), **RUN).tree
    old = dqp.load(Path(__file__).parents[1] / "storage" / "format_1" / "default.nc")
    assert "sample_stats" not in old.extend(2, progress=False).tree
