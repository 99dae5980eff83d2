"""What is known of a kernel's parameters, once its basis has been built at their best values."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.prior import Prior, at_deviates, learned


@attrs.frozen(eq=False)
class Estimate(Component):
    """Draws of the parameters, and how the fitted curve changes with them.

    The changes are added to each draw of the curve with fresh normal weights, the correction
    of Kackar and Harville (1984), "Approximations for standard errors of estimators of fixed and
    random effects in mixed linear models".
    """

    kind: ClassVar[str] = "model"

    kernel: Kernel
    """With its priors."""
    deviates: FloatArray
    """Draw by parameter."""
    moved: FloatArray
    """The best deviates, and then others that are as far from them as is typical."""
    coefficients: FloatArray
    """For each of those, by anchor: the curve's, as a sum of the kernel at the anchors."""
    factors: FloatArray
    """What multiplies each other curve's difference from the best."""

    def by_name(self) -> Mapping[str, tuple[Prior, FloatArray]]:
        """Each parameter's prior and deviates."""
        pairs = zip(learned(self.kernel), self.deviates.T, strict=True)
        return {name: (prior, deviates) for (name, prior), deviates in pairs}

    def changes(self, points: FloatArray, anchors: FloatArray) -> FloatArray:
        """Point by direction."""
        curves = [
            at_deviates(self.kernel, deviates)(points, anchors) @ own
            for deviates, own in zip(self.moved, self.coefficients, strict=True)
        ]
        return (np.transpose(curves[1:]) - curves[0][:, None]) * self.factors  # type: ignore[no-any-return]
