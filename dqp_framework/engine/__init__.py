"""The posterior as samplers see it: all that a sampler in plain Python needs."""

from dqp_framework.engine._laplace.search import approximate
from dqp_framework.engine._model.approximation import Approximation
from dqp_framework.engine._model.gaussian_prior import GaussianPrior
from dqp_framework.engine._model.target import Target

__all__ = ["Approximation", "GaussianPrior", "Target", "approximate"]
