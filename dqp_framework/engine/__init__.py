"""The posterior as samplers see it: all that a sampler in plain Python needs."""

from dqp_framework.engine._approximation import Approximation
from dqp_framework.engine._gaussian_prior import GaussianPrior
from dqp_framework.engine._laplace import approximate
from dqp_framework.engine._target import Target

__all__ = ["Approximation", "GaussianPrior", "Target", "approximate"]
