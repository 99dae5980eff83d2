"""Split-conformal intervals, which are the predictive quantiles at other levels.

See Chernozhukov, Wüthrich and Zhu (2021), "Distributional conformal prediction". Each end is
calibrated by itself, so an interval leaves equal tails even where the model is biased.
"""

import math
import warnings
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError, DataWarning
from dqp_framework._interfaces.component import Component

# Beyond this normal score, a tail's probability is too small for a float.
_FARTHEST = 36.0
# Keeps responses that tie with an end inside the interval, whatever the rounding.
_MARGIN = 1e-6
_MOST_STEPS = 2000


@attrs.frozen(eq=False)
class Calibration(Component):
    """Where held-out responses fell in the predictive distribution, as normal scores."""

    kind: ClassVar[str] = "model"

    lower: FloatArray
    """Scores with their signs changed, in increasing order; and then the rows up to each."""
    upper: FloatArray

    def __attrs_post_init__(self) -> None:
        if not all(
            side.ndim == 2 and len(side) == 2 and side.size for side in (self.lower, self.upper)
        ):
            raise ValueError("its calibration has the wrong shape")

    @property
    def rows(self) -> float:
        """The number of rows that it counts for."""
        return float(self.upper[1, -1])

    def ends(self, coverage: float) -> FloatArray:
        """The normal scores of the predictive quantiles that enclose this share of new rows."""
        needed = math.ceil(2 / (1 - coverage) - 1 - 1e-6)
        if self.rows < needed - 1e-6:
            raise DataError(
                f"An interval with coverage {coverage:g} needs at least {needed:,} calibration "
                f"rows, and this fit was calibrated on {self.rows:,.6g}. Calibrate it on more "
                "rows, or ask for less coverage."
            )
        # The new row is the one more, and might be the most extreme.
        rank = min((1 + coverage) / 2 * (self.rows + 1), self.rows) - 1e-6
        found = np.array(
            [z[np.searchsorted(counts, rank)] for z, counts in (self.lower, self.upper)]
        )
        if np.any(found > _FARTHEST):
            warnings.warn(
                "So many calibration rows are censored, or all but impossible under the model, "
                f"that intervals with coverage {coverage:g} are unbounded. Ask for less coverage.",
                DataWarning,
                stacklevel=4,
            )
        return np.where(found > _FARTHEST, np.inf, np.maximum(found, -_FARTHEST) + _MARGIN) * [
            -1,
            1,
        ]


def with_unseen(
    ends: FloatArray, weights: FloatArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Truncated rows, with the censored ones that each implies beyond its limits' scores.

    ``ends`` has the least and the most of two scores for each row. The total weight is kept.
    """
    below, above = special.ndtr(lower), special.ndtr(-upper)
    seen, far = np.maximum(1 - below - above, 1e-3), np.full(lower.size, np.inf)
    unseen = np.hstack([[-far, lower], [upper, far]])[:, None].repeat(2, axis=1)
    shares = np.concatenate([weights, weights * below / seen, weights * above / seen])
    return np.dstack([ends, unseen])[..., shares > 0], shares[
        shares > 0
    ] * weights.sum() / shares.sum()


def ranked(least: FloatArray, most: FloatArray, weights: FloatArray) -> FloatArray:
    """Scores in increasing order, and the rows up to each, from each row's least and most.

    A censored row is shared among the scores in its interval in proportion to their own shares, as
    in Turnbull (1976), "The empirical distribution function with arbitrarily grouped, censored and
    truncated data". What that leaves undecided goes to the top of the interval.
    """
    scores, last = np.unique(most, return_inverse=True)
    first, stop = np.minimum(np.searchsorted(scores, least, "right"), last), last + 1
    counts = np.bincount(last, weights)
    for _ in range(_MOST_STEPS):
        totals = np.append(0.0, np.cumsum(counts))
        claims = weights / np.maximum(totals[stop] - totals[first], 1e-300)
        changes = np.bincount(first, claims, totals.size) - np.bincount(stop, claims, totals.size)
        counts = counts * np.maximum(np.cumsum(changes)[:-1], 0.0)
        if np.abs(np.cumsum(counts) - totals[1:]).max() < 1e-3:
            break
    totals = np.cumsum(counts)
    return np.array([scores, totals * (weights.sum() / totals[-1])])
