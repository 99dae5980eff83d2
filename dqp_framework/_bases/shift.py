"""A constant that is known up to a normal error, and that no sampler draws."""

import attrs
import numpy as np

from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Basis, Design


@attrs.frozen(eq=False)
class ShiftBasis(Basis):
    """It has no weights. Each draw gets a fresh value with this mean and standard deviation."""

    mean: float
    spread: float

    @property
    def size(self) -> int:
        return 0

    def design(self, predictors: Predictors) -> Design:
        ones = np.ones((predictors.size, 1))
        return Design(ones[:, :0], offset=self.mean * ones[:, 0], unexplained=self.spread * ones)
