"""The three components that make terms: the trend, the scale and the latent process."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.term import Term


class TrendModel(Component):
    """The location ``μ`` as a function of the predictors."""

    __slots__ = ()
    kind: ClassVar[str] = "trend"

    any_link: ClassVar[bool] = False
    """Whether it means the same under any link, so that a fit may choose among a map's links."""

    @abstractmethod
    def terms(self, context: Context) -> Sequence[Term]:
        """The terms whose sum is ``μ``."""


class ScaleModel(Component):
    """The scale ``σ`` as a function of the predictors."""

    __slots__ = ()
    kind: ClassVar[str] = "scale"

    any_link: ClassVar[bool] = False
    """Whether it means the same under any link, so that a fit may choose among a map's links."""

    @abstractmethod
    def terms(self, context: Context) -> Sequence[Term]:
        """The terms whose sum is ``log σ``."""


class LatentProcess(Component):
    """How the splits depend on the predictors."""

    __slots__ = ()
    kind: ClassVar[str] = "process"

    @abstractmethod
    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        """The terms whose sums are the latents. ``levels`` has the level that each one places."""

    def cdf(self, z: FloatArray) -> FloatArray:
        """The marginal distribution function of a latent, which must be symmetric about zero."""
        return special.ndtr(z)
