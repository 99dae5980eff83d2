"""Checks to call from a plug-in's own tests, and data simulated from a model.

A check returns nothing, or raises :class:`AssertionError` with what is wrong. Each also makes sure
that the component survives saving and loading. None needs a test framework.

Example:
    >>> from dqp_framework.testing import check_kernel
    >>> from dqp_plugins import Matern32
    >>> check_kernel(Matern32(length_scale=2))
"""

from dqp_framework.testing._dependences import check_dependence
from dqp_framework.testing._dispatch import check_component
from dqp_framework.testing._kernels import check_kernel
from dqp_framework.testing._pyramids import check_fill, check_layout, check_split
from dqp_framework.testing._responses import check_response_map
from dqp_framework.testing._samplers import check_sampler
from dqp_framework.testing._simulation import Simulation, simulate
from dqp_framework.testing._terms import check_process, check_scale, check_tilt, check_trend

__all__ = [
    "Simulation",
    "check_component",
    "check_dependence",
    "check_fill",
    "check_kernel",
    "check_layout",
    "check_process",
    "check_response_map",
    "check_sampler",
    "check_scale",
    "check_split",
    "check_tilt",
    "check_trend",
    "simulate",
]
