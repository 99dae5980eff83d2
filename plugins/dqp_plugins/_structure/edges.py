"""Terms for a curve that is far steeper at an edge of the data than within them.

A stationary smooth takes its length scale from the bulk, and would cut such a corner with a band
too narrow to hold the truth. Growth in infancy is the usual case.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from dqp_framework import Basis, Context, Design, FloatArray, Predictors, ShrinkagePrior, Term
from dqp_framework.robust import in_bulk

# How far in each function reaches, over the predictor's range.
_REACHES = (1 / 12, 1 / 30, 1 / 80)
_DEGREE = 5
_LEAST_VALUES, _SCREENED_ROWS = 30, 4000
# An edge needs a score of this many standard errors, and an effect of this many residual spreads.
_ERRORS, _EFFECT = 3.0, 0.5


@attrs.frozen(eq=False)
class EdgeBasis(Basis):
    """Exponentials that die away from ``edge`` into the data, and level off beyond it."""

    variable: str
    edge: float
    reaches: tuple[float, ...] = attrs.field(default=(), metadata={"format": 2})
    """In the variable's units, and negative at an upper edge."""

    @property
    def size(self) -> int:
        return len(self.reaches)

    def design(self, predictors: Predictors) -> Design:
        inward = (predictors.numeric[self.variable][:, None] - self.edge) / np.array(self.reaches)
        return Design(np.exp(-np.maximum(inward, 0.0)) - np.tanh(np.minimum(inward, 0.0)))


def edge_terms(context: Context, names: list[str]) -> Iterator[Term]:
    """A term for each edge at which polynomials in the predictors plainly leave something."""
    sample = context.sample
    kept = in_bulk(sample.values, sample.weights)
    for name in names:
        kept &= in_bulk(sample.predictors.numeric[name], sample.weights)
    rows = np.flatnonzero(kept)[:: kept.sum() // _SCREENED_ROWS + 1]
    predictors, weights = sample.predictors.take(rows), sample.weights[rows] / context.copies
    columns = {name: predictors.numeric[name] for name in names}
    ranged = {name: x for name, x in columns.items() if np.unique(x).size >= _LEAST_VALUES}
    if not ranged or weights.sum() < 2 * _LEAST_VALUES:
        return
    scaled = (2 * (x - x.min()) / (np.ptp(x) or 1.0) - 1 for x in columns.values())
    design, root = np.hstack([legendre.legvander(x, _DEGREE) for x in scaled]), np.sqrt(weights)
    fitted = linalg.orth(root[:, None] * design, rcond=1e-10)

    def remainder(values: FloatArray) -> FloatArray:
        return root * values - fitted @ (fitted.T @ (root * values))

    residuals = remainder((sample.values[rows] - context.centre) / context.spread)
    spread = np.sqrt(residuals @ residuals / weights.sum())
    amplitude = ShrinkagePrior(max(spread, 1e-3) * context.spread, 1.0, 0.3)
    for name, x in ranged.items():
        for side, edge, sign in (("lower", x.min(), 1), ("upper", x.max(), -1)):
            basis = EdgeBasis(
                name, float(edge), tuple(sign * r * float(np.ptp(x)) for r in _REACHES)
            )
            probe = remainder(basis.design(predictors).values[:, 1])
            score = abs(probe @ residuals)
            noise = max(
                spread * np.linalg.norm(probe), _robust_error(probe, residuals, fitted, weights)
            )
            if score > _ERRORS * noise and score > _EFFECT * spread * (probe @ probe):
                yield Term(f"{side}_edge_{name}", basis, amplitude)


def _robust_error(
    probe: FloatArray, residuals: FloatArray, fitted: FloatArray, weights: FloatArray
) -> float:
    """The standard error of the probe's score, by the HC3 estimator.

    The rows at an edge are often few and noisy. One of them alone must not pass for a steep curve.
    """
    unit = probe / (np.linalg.norm(probe) or 1.0)
    leverage = np.minimum((np.sum(fitted**2, axis=1) + unit**2) / weights, 0.99)
    left_out = (residuals - unit * (unit @ residuals)) / (1 - leverage)
    return float(np.linalg.norm(probe * left_out / np.sqrt(weights)))
