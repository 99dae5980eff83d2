"""From uniform variates to a point of the simplex."""

from abc import abstractmethod
from typing import ClassVar

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.layout import Split


class SplitDistribution(Component):
    """The law of the fractions into which a split divides its interval."""

    __slots__ = ()
    kind: ClassVar[str] = "split"

    sticks: ClassVar[bool] = True
    """How the variates of a split with ``K`` levels combine.

    If true, each of ``K`` variates takes a fraction of what the earlier ones left. Otherwise
    ``K + 1`` positive variates are divided by their sum.
    """

    @abstractmethod
    def parameters(self, split: Split, sites: Predictors) -> FloatArray:
        """One row of parameters for each site, or a single row that all sites share."""

    @abstractmethod
    def variate(
        self, position: int, parameters: FloatArray, below: FloatArray, above: FloatArray
    ) -> FloatArray:
        """The quantile function of a split's variate: its logit for sticks, else its logarithm.

        ``parameters`` is one row. ``below`` is the probability and ``above`` its complement; use
        the smaller, since the larger rounds to 1 in the tails.
        """

    def bind(self, splits: tuple[Split, ...]) -> "SplitDistribution":
        """The form to keep with a fit, in which nothing is left that cannot be saved."""
        return self

    def latents(self, split: Split) -> int:
        """The number of latent processes that a split needs."""
        return len(split.levels) + (not self.sticks)
