"""The checks catch faulty components, and say what is wrong with them."""

import attrs
import numpy as np
import pytest
from scipy import special

import dqp_framework as dqp
from dqp_framework import testing
from dqp_plugins import BetaSplit, Dyadic, Exponential, Normal


@attrs.frozen
class Boxcar(dqp.StationaryKernel):
    def correlation(self, distance):
        return 1.0 * (distance < 1)


@attrs.frozen
class Triangle(dqp.StationaryKernel):
    """Positive definite on a line only."""

    def correlation(self, distance):
        return np.maximum(1 - distance, 0)


@attrs.frozen
class SelfScaling(dqp.Kernel):
    def matrix(self, left, right):
        return Exponential(float(left.std()))(left, right)


@attrs.frozen
class HoldsASet(Exponential):
    tags: frozenset = frozenset("a")


@attrs.frozen
class HalvesOnLoad(Exponential):
    power: float = attrs.field(default=1.0, converter=lambda value: value / 2)


@attrs.frozen
class WrongQuantile(Normal):
    def quantile(self, level):
        return 1.01 * special.ndtri(level)


@attrs.frozen
class Unnormalised(Normal):
    def log_density(self, y):
        return -0.5 * y**2


@attrs.frozen
class SwappedTails(Normal):
    def log_tails(self, y):
        return super().log_tails(-y)


@attrs.frozen
class FalseSupport(Normal):
    @property
    def support(self):
        return (0.0, np.inf)


@attrs.frozen
class BottomUp(Dyadic):
    def splits(self):
        return super().splits()[::-1]


@attrs.frozen
class IgnoresAbove(BetaSplit):
    def variate(self, position, parameters, below, above):
        a, b = parameters[position], parameters[position + 1 :].sum()
        return special.logit(special.betaincinv(a, b, below))


@attrs.frozen
class Overshooting(dqp.Fill):
    def blend(self, levels):
        return np.full((len(levels), 2), 1.5)


@attrs.frozen
class CentredOnTheFly(dqp.Basis):
    size = 1

    def design(self, predictors):
        return dqp.Design(predictors.points() - predictors.points().mean())


@attrs.frozen
class FloatingTrend(dqp.TrendModel):
    def terms(self, context):
        return [dqp.Term("line", CentredOnTheFly())]


@attrs.frozen
class UndefinedBeyond(dqp.Basis):
    size = 1

    def design(self, predictors):
        return dqp.Design(np.where(predictors.points() < 4, 1.0, np.nan))


@attrs.frozen
class BoundedScale(dqp.ScaleModel):
    def terms(self, context):
        return [dqp.Term("box", UndefinedBeyond())]


@attrs.frozen
class Level(dqp.LatentProcess):
    mean: float = 0.0
    spread: float = 1.0

    def terms(self, context, levels):
        moments = np.array([self.mean]), np.array([[self.spread]])
        return [dqp.Term("level", dqp.LinearBasis((), ("Intercept",), *moments))]


@attrs.frozen
class Wavering(dqp.Prior):
    def from_normal(self, deviate):
        return np.cos(deviate)


FAULTS = [
    (Boxcar(1.0), "not positive definite"),
    (Triangle(1.0), "not positive definite.* 2 dimensions"),
    (SelfScaling(), "depends on the other points"),
    (HoldsASet(1.0), "cannot be saved"),
    (HalvesOnLoad(1.0), "loading changes its fields"),
    (WrongQuantile(), "cdf does not invert"),
    (Unnormalised(), "not the derivative of the cdf"),
    (SwappedTails(), "log_tails must give"),
    (FalseSupport(), "outside its support"),
    (BottomUp(), "does not divide an open interval"),
    (IgnoresAbove(), "from `above`"),
    (Overshooting(), r"must lie in \[0, 1\]"),
    (FloatingTrend(), "depends on the other rows"),
    (BoundedScale(), "not finite"),
    (Level(spread=1.25), "does not follow the process's cdf"),
    (Level(mean=0.5), "mean zero"),
    (Wavering(), "monotone"),
]


@pytest.mark.parametrize(
    ("component", "message"), FAULTS, ids=[type(c).__name__ for c, _ in FAULTS]
)
def test_fault_is_named(component, message):
    with pytest.raises(AssertionError, match=f"^{type(component).__name__}.*{message}"):
        testing.check_component(component)


def test_the_sound_uses_of_those_classes_pass():
    testing.check_kernel(Triangle(1.0), {"x": np.linspace(0, 5, 80)})
    testing.check_process(Level())


def test_a_class_or_another_interface_is_refused():
    with pytest.raises(AssertionError, match=r"write Exponential\(...\)"):
        testing.check_component(Exponential)
    with pytest.raises(AssertionError, match="Normal is not a Kernel"):
        testing.check_kernel(Normal())
