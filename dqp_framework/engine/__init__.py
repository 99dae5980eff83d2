"""The posterior as samplers see it.

:class:`Target` and :func:`approximate` are all that a sampler in plain Python needs. The compiled
loops that the built-in samplers call are in :mod:`dqp_framework.engine.loops`.
"""

from dqp_framework.engine._factors import factorize
from dqp_framework.engine._information import information
from dqp_framework.engine._standin import Approximation, approximate
from dqp_framework.engine._target import Target
from dqp_framework.engine._weight_prior import GaussianPrior

__all__ = ["Approximation", "GaussianPrior", "Target", "approximate", "factorize", "information"]
