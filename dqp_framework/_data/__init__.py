"""From a formula and a table, as people have them, to validated arrays."""

from dqp_framework._data.levels import check_levels
from dqp_framework._data.responses.response import Response
from dqp_framework._data.tables.frames import as_frame
from dqp_framework._data.terms.predictors import Predictors
from dqp_framework._data.terms.schema import Encoded, Schema
from dqp_framework._data.training import TrainingData, prepare

__all__ = [
    "Encoded",
    "Predictors",
    "Response",
    "Schema",
    "TrainingData",
    "as_frame",
    "check_levels",
    "prepare",
]
