"""The response as the likelihood sees it: an interval and a weight for each row."""

import math
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray

WHOLE_LINE = (-math.inf, math.inf)


@attrs.frozen(eq=False)
class Response:
    """The response of some rows.

    Attributes:
        name: The label of the formula's left side.
        values: A finite value that represents each row.
        lower: The lower end of each row's interval, possibly minus infinity.
        upper: The upper end, possibly infinity. It equals ``lower`` for an exact row.
        weights: How many rows each row counts for.
        resolution: The step to which values were rounded, or 0.
        floor: The lower bound, on which values may be piled, or minus infinity.
        ceiling: The upper bound, or infinity.
        notes: Sentences that say what was detected.
        bounds: The ends of the support that was stated or found.
        limits: For truncated rows, the lower and the upper limit of each.
    """

    name: str
    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    weights: FloatArray
    resolution: float = 0.0
    floor: float = -math.inf
    ceiling: float = math.inf
    notes: tuple[str, ...] = ()
    bounds: tuple[float, float] = attrs.field(default=WHOLE_LINE, kw_only=True)
    limits: FloatArray | None = attrs.field(default=None, kw_only=True)

    def take(self, indices: Any) -> "Response":
        """Keep the rows that integer indices, a mask or a slice pick."""
        rows = np.atleast_1d(np.arange(self.values.size)[indices])
        return attrs.evolve(
            self,
            values=self.values[rows],
            lower=self.lower[rows],
            upper=self.upper[rows],
            weights=self.weights[rows],
            limits=None if self.limits is None else self.limits[:, rows],
        )
