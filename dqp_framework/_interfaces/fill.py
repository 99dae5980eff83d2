"""The quantile function between a pyramid's levels."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component


class Fill(Component):
    """Knot slopes for the rational-quadratic spline through the points ``(q, level)``."""

    __slots__ = ()
    kind: ClassVar[str] = "fill"

    @abstractmethod
    def blend(self, levels: FloatArray) -> FloatArray:
        """Two powers in [0, 1] for each level: shape ``(len(levels), 2)``.

        With secants ``s`` below the level and ``t`` above it, and powers ``(a, b)``, the spline
        arrives with slope ``s^(1-a) t^a`` and leaves with slope ``t^(1-b) s^b``. Zeros give the
        linear fill. The density is continuous where ``a + b = 1``.
        """

    def is_continuous(self, levels: FloatArray) -> bool:
        """Whether the density has no steps, so that gradients are of use."""
        return bool(np.allclose(np.sum(self.blend(levels), axis=-1), 1))
