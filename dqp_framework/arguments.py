"""Checks and conversions, with which a plug-in reads its arguments as the framework does.

What they refuse raises :class:`~dqp_framework.ModelError`, with the argument's name.
"""

from dqp_framework._counts import whole_number
from dqp_framework._data import check_levels
from dqp_framework._fitting.sampling.parallel import executor_for
from dqp_framework._interfaces.fields import as_columns, as_tuple, finite_number, positive_number
from dqp_framework._interfaces.prior import positive_or_prior

__all__ = [
    "as_columns",
    "as_tuple",
    "check_levels",
    "executor_for",
    "finite_number",
    "positive_number",
    "positive_or_prior",
    "whole_number",
]
