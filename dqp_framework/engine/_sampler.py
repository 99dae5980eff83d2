"""Posterior draws."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component
from dqp_framework.engine._model.target import Target

State = dict[str, FloatArray]
STATS_PREFIX = "sample_stats/"


class Sampler(Component):
    """Draws the weights and hyperparameters of a :class:`~dqp_framework.engine.Target`.

    A chain's state is a dictionary of float arrays, so that it can be saved and sent to a worker.
    It holds the position under ``"weights"`` and ``"theta"``, and any tuning under other keys.
    """

    __slots__ = ()
    kind: ClassVar[str] = "sampler"

    exact: ClassVar[bool] = True
    """Whether the draws converge to the posterior itself."""
    antithetic: ClassVar[bool] = False
    """Whether each chain's draws come in independent pairs, on opposite sides of their mean."""
    _needs_tables: ClassVar[bool] = False
    default_draws: ClassVar[int] = 1000
    default_warmup: ClassVar[int] = 500

    def check(self, model: Any) -> None:
        """Raise :class:`ModelError` if the parts of this :class:`Model` cannot be sampled so."""

    def choose(self, target: Target) -> "Sampler":
        """The sampler to run on this target; by default, this one."""
        return self

    def most_draws(self, target: Target) -> int:
        """The length beyond which a chain is not run for the sake of convergence."""
        chosen = self.choose(target)
        return chosen.default_draws * (16 if chosen.exact else 1)

    def prepare(self, target: Target) -> Any:
        """Whatever all chains share and none changes. It is passed back as ``plan``."""
        return target

    def doubts(self, plan: Any) -> str:
        """Why an approximate sampler's draws are not to be trusted; by default, no reason.

        Any reason is given as a warning, and makes :attr:`Fit.converged` false.
        """
        return ""

    @abstractmethod
    def start(self, plan: Any, warmup: int, rng: np.random.Generator) -> State:
        """The first state of a chain that may tune itself during its first ``warmup`` steps."""

    @abstractmethod
    def advance(self, plan: Any, state: State, steps: int, rng: np.random.Generator) -> FloatArray:
        """Update the state in place; return weights and then theta, one row for each step.

        The result must not depend on how the steps are divided among calls.

        To report a statistic, leave one value for each of these steps in the state, under a key
        such as ``"sample_stats/acceptance_rate"``. It is moved to that group of :attr:`Fit.tree`.
        """
