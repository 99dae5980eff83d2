"""The models, scenarios and data of An and MacEachern (2024)."""

from dqp_plugins.paper._cyclone_file import read_cyclones
from dqp_plugins.paper._models import CYCLONE_LEVELS, cyclone_model, simulation_model
from dqp_plugins.paper._scenarios import SCENARIOS, STUDY_LEVELS, Scenario, amse, mse

__all__ = [
    "CYCLONE_LEVELS",
    "SCENARIOS",
    "STUDY_LEVELS",
    "Scenario",
    "amse",
    "cyclone_model",
    "mse",
    "read_cyclones",
    "simulation_model",
]
