"""Penalised cubic splines.

See Eilers and Marx (1996), "Flexible smoothing with B-splines and penalties".
"""

import attrs
import numpy as np
from scipy import interpolate

from dqp_framework import Basis, Context, Design, FloatArray, Predictors
from dqp_framework.robust import in_bulk


@attrs.frozen(eq=False)
class SplineBasis(Basis):
    """Combinations of cubic B-splines in one variable, which go on straight beyond their knots."""

    variable: str
    knots: FloatArray
    transform: FloatArray

    @classmethod
    def of(cls, context: Context, variable: str, knots: int) -> "SplineBasis":
        """Evenly spaced knots, and coefficients whose second differences are independent.

        Straight lines are left to the linear term, and the curve's mean variance is 1.
        """
        values = context.predictors.numeric[variable]
        kept = values[in_bulk(values, context.weights)]
        edges = kept.min() + np.ptp(kept) / (knots + 1) * np.arange(-3, knots + 5)
        transform = np.linalg.pinv(np.diff(np.eye(knots + 4), 2, axis=0))
        return cls(variable, edges, transform / np.sqrt(np.mean(np.sum(transform**2, axis=1))))

    @property
    def size(self) -> int:
        return int(self.transform.shape[1])

    def design(self, predictors: Predictors) -> Design:
        values = predictors.numeric[self.variable]
        inside = np.clip(values, self.knots[3], self.knots[-4])
        spline = interpolate.BSpline(self.knots, self.transform, 3)
        return Design(spline(inside) + spline(inside, 1) * (values - inside)[:, None])
