"""A linear design with a Gaussian prior on its coefficients."""

from collections.abc import Mapping

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Basis, Design


@attrs.frozen(eq=False)
class LinearBasis(Basis):
    """The formula's design for some variables, with coefficients ``mean + transform @ weights``."""

    variables: tuple[str, ...]
    labels: tuple[str, ...]
    """The design's column names."""
    mean: FloatArray
    transform: FloatArray

    @property
    def size(self) -> int:
        return int(self.transform.shape[1])

    def design(self, predictors: Predictors) -> Design:
        if self.labels == ("Intercept",):
            matrix = np.ones((predictors.size, 1))
        else:
            matrix = predictors.select(self.variables).design()[0]
        return Design(matrix @ self.transform, offset=matrix @ self.mean)

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        values = self.mean + weights @ self.transform.T
        return {label: values[..., i] for i, label in enumerate(self.labels)}
