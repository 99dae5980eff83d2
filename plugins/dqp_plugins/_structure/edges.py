"""The basis that files of format 2 have for a curve that is steep at an edge of the data."""

import attrs
import numpy as np

from dqp_framework import Basis, Design, Predictors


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
