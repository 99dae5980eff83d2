"""The default model's response map."""

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy.optimize import elementwise

from dqp_framework import (
    BoundedPrior,
    FloatArray,
    IdentityLink,
    Link,
    LogitLink,
    ModelError,
    Prior,
    Response,
    ResponseMap,
)
from dqp_framework.robust import in_bulk, weighted_quantiles
from dqp_plugins._responses.laws import SkewT, StudentT

_OFF_THE_FLOOR = 0.6


@attrs.frozen
class SoftLogLink(Link):
    """The logarithm of the distance from ``origin`` between two ends, and straight beyond them.

    So it covers the whole line, and no quantile grows exponentially outside the data.
    """

    origin: float
    near: float
    far: float

    def _distance(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From the origin, in units of the near end's: as it is, and held between the ends."""
        distance = (y - self.origin) / (self.near - self.origin)
        return distance, np.clip(distance, 1.0, self._reach)

    @property
    def _reach(self) -> float:
        return (self.far - self.origin) / (self.near - self.origin)

    def forward(self, y: FloatArray) -> FloatArray:
        distance, held = self._distance(y)
        return np.sign(self.near - self.origin) * (np.log(held) + distance / held - 1)

    def inverse(self, value: FloatArray) -> FloatArray:
        value = np.sign(self.near - self.origin) * value
        held = np.clip(value, 0.0, np.log(self._reach))
        return self.origin + (self.near - self.origin) * np.exp(held) * (1 + value - held)

    def log_slope(self, y: FloatArray) -> FloatArray:
        return -np.log(self._distance(y)[1] * abs(self.near - self.origin))


@attrs.frozen
class SkewPrior(Prior):
    """Near zero, since a few rows cannot tell skew from chance, but with tails that reach ±0.9."""

    # Fields, so that a saved fit keeps the values that it was made with.
    limit: float = 0.95
    slope: float = 0.13
    stiffness: float = 6.0

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        return self.limit * np.tanh(self.slope * deviate * (1 + deviate**2 / self.stiffness))


@attrs.frozen
class AutoResponse(ResponseMap):
    """:class:`SkewT` with a share ``outliers`` of Cauchy, on the response or on a logarithm of it.

    The Cauchy part explains a wild value, so that it does not thicken the tails of the rest.
    """

    registered_name: ClassVar[str] = "auto"
    automatic: ClassVar[bool] = True

    skew: float | Prior = SkewPrior()
    df: float | Prior = BoundedPrior(2.0, 200.0, 20.0, 1.8)
    outliers: float = 1e-4

    def __attrs_post_init__(self) -> None:
        SkewT(self.skew, self.df)  # which checks them
        if not 0 <= self.outliers < 1:
            raise ModelError(f"AutoResponse: outliers must lie in [0, 1), got {self.outliers!r}.")

    def _mixed(self, main: FloatArray, wild: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log1p(-self.outliers) + main, np.log(self.outliers) + wild)

    def cdf(self, y: FloatArray) -> FloatArray:
        return np.exp(self.log_tails(y)[0])

    def quantile(self, level: FloatArray) -> FloatArray:
        # The solver drops the points that it has finished, so the fields go along with those.
        def excess(v: FloatArray, wanted: FloatArray, skew: Any, df: Any) -> FloatArray:
            skew, df = np.atleast_2d(skew, df)
            law = attrs.evolve(self, skew=skew, df=df)
            return np.subtract(*law.log_tails(np.sinh(v))).reshape(v.shape) - wanted

        wanted = np.log(level) - np.log1p(-np.asarray(level))
        arguments = (wanted, self.skew, self.df)
        return np.sinh(elementwise.find_root(excess, (-60.0, 60.0), args=arguments).x)

    def log_density(self, y: FloatArray) -> FloatArray:
        return self._mixed(SkewT(self.skew, self.df).log_density(y), StudentT(1.0).log_density(y))

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        below, above = SkewT(self.skew, self.df).log_tails(y)
        wild_below, wild_above = (np.log(np.arctan2(1, side) / np.pi) for side in (-y, y))
        return self._mixed(below, wild_below), self._mixed(above, wild_above)

    def links(self, response: Response) -> Sequence[Link]:
        """The response itself, and the logarithms that its skew or its bounds suggest."""
        return (IdentityLink(), *_links_for_skew(response), *_links_for_bounds(response))


def _links_for_skew(response: Response) -> list[Link]:
    """Logarithms from beyond the short side."""
    values, weights = response.values, response.weights
    low, middle, high = weighted_quantiles(values, weights, (0.1, 0.5, 0.9))
    if np.average(above := values > response.floor, weights=weights) < _OFF_THE_FLOOR:
        # So large a pile hides the skew of the rest, whose own quantiles then set the origin.
        values, weights, floor = values[above], weights[above], response.floor
        far = float(values[in_bulk(values, weights)].max())
        shifts = dict.fromkeys(weighted_quantiles(values, weights, (0.3, 0.7)).tolist())
        return [SoftLogLink(2 * floor - shift, floor, far) for shift in shifts]
    skew = (high + low - 2 * middle) / (high - low) if low < middle < high else 0.0
    if abs(skew) < max(0.1, 1.5 / np.sqrt(weights.sum())) or weights.sum() < 50:
        return []
    kept = values[in_bulk(values, weights)]
    near, far = (kept.min(), kept.max())[:: 1 if skew > 0 else -1]
    gaps = (share * (middle - near) for share in (0.15, 0.6))
    return [SoftLogLink(float(near - gap), float(near), float(far)) for gap in gaps]


def _links_for_bounds(response: Response) -> list[Link]:
    """The logarithm from one bound, or the logit between two. A pile needs room beyond it."""
    values, poles = response.values, list(response.bounds)
    inside = (poles[0] < values) & (values < poles[1])
    if np.isinf(poles).all() or np.unique(values[inside]).size < 2:
        return []
    # A bound that is far from the data says nothing of the scale on which effects add.
    middle = weighted_quantiles(values, response.weights, (0.5,))[0]
    if all(np.abs(values - bound).min() >= 0.2 * abs(middle - bound) for bound in poles):
        return []
    nearest = weighted_quantiles(values[inside], response.weights[inside], (0.03, 0.97))
    poles = [
        float(2 * b - near) if b in values else b for b, near in zip(poles, nearest, strict=True)
    ]
    if np.isfinite(poles).all():
        return [LogitLink(*poles)]
    kept = values[in_bulk(values, response.weights)]
    if np.isfinite(poles[0]):
        return [SoftLogLink(poles[0], float(values.min()), float(kept.max()))]
    return [SoftLogLink(poles[1], float(values.max()), float(kept.min()))]
