"""The paper's simulation study: ``python -m dqp_plugins.paper.study OUT_DIR``."""

from dqp_plugins.paper.study._run import run_study
from dqp_plugins.paper.study._table import published_amse

__all__ = ["published_amse", "run_study"]
