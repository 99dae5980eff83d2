"""The posterior as samplers see it: all that a sampler in plain Python needs."""

from dqp_framework.engine._laplace import Approximation, approximate
from dqp_framework.engine._target import Target
from dqp_framework.engine._weight_prior import GaussianPrior

__all__ = ["Approximation", "GaussianPrior", "Target", "approximate"]
