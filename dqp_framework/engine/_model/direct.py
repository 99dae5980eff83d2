"""A response map that no table can hold, evaluated in NumPy on whole columns.

Each response is carried to the logit of the map's distribution function, where its base law is the
standard logistic. The compiled loops are then given a trend and a scale that put a fixed point at
that logit, with the map's own slope. So the pyramid's stage is the same code on either path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.link import link_for
from dqp_framework._interfaces.prior import Varying, at_deviates, each_prior, learned
from dqp_framework._interfaces.response import ResponseMap, outer_support
from dqp_framework.engine._compiled.law import LAW_LIMIT, SHAPE_LIMIT, Law
from dqp_framework.engine._compiled.tables import pack_table, table_nodes

_NODES = table_nodes(LAW_LIMIT, 2048)
LOGISTIC = Law(pack_table(_NODES, np.ones(_NODES.size), LAW_LIMIT).reshape(1, 1, -1), 0.0, 1.0)
_NORMAL_QUARTILE_RANGE = 1.3489795003921634
_STEP, _FIRST_STEP = 1e-6, 1e-2
# The logits at which a map's default log_tails gives up, and at which a probability underflows.
_UNRELIABLE, _UNDERFLOW = 20.7, 700.0
# In a fit, a log density is no lower than this, less a slope in the logarithm of the distance.
# A search that starts with rows outside a moving support is then drawn toward them.
_FLOOR, _FLOOR_SLOPE = 100.0, 20.0

Method = Callable[[ResponseMap, FloatArray], Any]


class Inputs(NamedTuple):
    """What the compiled loops are given in place of the trend and the log scale."""

    eta: FloatArray
    logits: FloatArray
    """By end, draw and row."""
    log_density: FloatArray
    """By draw and row, at the lower end, in units of the scale."""


class DirectMap:
    """A map on the scale of its own link, at any deviates of its learned fields."""

    def __init__(self, response: ResponseMap) -> None:
        self.response, self.link = response, link_for(outer_support(response))
        self.priors = [prior for _, prior in learned(response)]
        typical = at_deviates(response, [0.0] * len(self.priors))
        quartiles = self.link.forward(typical.quantile(np.array([0.25, 0.5, 0.75])))
        if not (np.isfinite(quartiles).all() and np.all(np.diff(quartiles) > 0)):
            raise ModelError(
                f"{typical!r} must have finite, increasing quartiles, got {quartiles}."
            )
        self.centre = float(quartiles[1])
        self.width = float(quartiles[2] - quartiles[0]) / _NORMAL_QUARTILE_RANGE
        self._broadcasts = False
        problem = self._trouble_with_arrays(self.link.inverse(quartiles)) if self.priors else ""
        self._broadcasts = not problem
        if problem and any(isinstance(prior, Varying) for prior in self.priors):
            raise ModelError(
                f"A field of {type(response).__name__} varies, so its methods are given an array "
                f"there, with one value for each response. {problem} Write them with NumPy's "
                "functions, and with np.where in place of if."
            )

    def _trouble_with_arrays(self, y: FloatArray) -> str:
        deviates = np.cos(np.arange(2 * len(self.priors))).reshape(-1, 2, 1)
        levels, points = np.array([[0.2, 0.5, 0.9]] * 2), np.array([y, y])
        methods: list[tuple[Method, FloatArray]] = [
            (lambda law, x: law.quantile(x), levels),
            (lambda law, x: (*law.log_tails(x), law.log_density(x)), points),
        ]
        for method, values in methods:
            self._broadcasts, wanted = True, self._draw_by_draw(method, values, deviates)
            try:
                for own in (deviates, deviates + 0 * values):
                    np.testing.assert_allclose(self.apply(method, values, own), wanted, 1e-8, 1e-12)
            except AssertionError:
                return "They then give other answers than with numbers."
            except Exception as error:
                return f"That raises {type(error).__name__}: {error}"
        return ""

    def _draw_by_draw(self, method: Method, values: FloatArray, deviates: FloatArray) -> FloatArray:
        parts = []
        for own, part in zip(deviates[..., 0].T, np.moveaxis(values, -2, 0), strict=True):
            with np.errstate(all="ignore"):
                found = np.asarray(method(at_deviates(self.response, own), part.ravel()), float)
            parts.append(found.reshape(*found.shape[:-1], *part.shape))
        return np.stack(parts, axis=-2)

    def apply(self, method: Method, values: FloatArray, deviates: FloatArray) -> FloatArray:
        """The last axes of ``values`` are the draw and the row; ``deviates`` is by field first."""
        if not self._broadcasts:
            return self._draw_by_draw(method, values, deviates)
        remaining = iter(deviates)
        law = each_prior(self.response, lambda prior: prior.from_normal(next(remaining)))
        with np.errstate(all="ignore"):
            return np.asarray(method(law, values), dtype=float)

    def raw(self, r: FloatArray, deviates: FloatArray) -> FloatArray:
        """The two log tails and the log density at standardised values, as the map gives them."""

        def method(law: ResponseMap, y: FloatArray) -> Any:
            return (*law.log_tails(y), law.log_density(y) - self.link.log_slope(y))

        return self.apply(method, self.link.inverse(r), deviates)

    def logits(
        self, r: FloatArray, deviates: FloatArray, floored: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Finite logits, and log densities. Where a tail is lost, the density stands in for it."""
        below, above, density = self.raw(r, np.clip(deviates, -SHAPE_LIMIT, SHAPE_LIMIT))
        x = np.clip((r - self.centre) / self.width, -1e4, 1e4)
        limit = _FLOOR + _FLOOR_SLOPE * np.arcsinh(np.abs(x)) if floored else np.inf
        with np.errstate(invalid="ignore"):
            density = np.where((density > -limit) & (density < np.inf), density, -limit)
            logits = below - above
        far = np.copysign(np.maximum(-density, _UNRELIABLE), np.where(np.isnan(logits), x, logits))
        limit = np.minimum(limit, _UNDERFLOW)
        return np.clip(np.where(np.isfinite(logits), logits, far), -limit, limit), density

    def points(self, logits: FloatArray, deviates: FloatArray) -> FloatArray:
        """The standardised values that have these logits."""
        levels = np.clip(special.expit(logits), 1e-300, 1 - 1e-16)
        deviates = np.clip(deviates, -SHAPE_LIMIT, SHAPE_LIMIT)
        return self.link.forward(self.apply(lambda law, p: law.quantile(p), levels, deviates))


class Placed:
    """Rows whose responses are intervals on the link's scale, under a direct map."""

    def __init__(self, law: DirectMap, lower: FloatArray, upper: FloatArray, floored: bool) -> None:
        self._law, self._floored = law, floored
        self._exact, finite = lower == upper, np.isfinite([lower, upper])
        self._closed = finite.all(axis=0) & ~self._exact
        # A row that is open on one side has its other end first.
        ends = np.where(finite, [lower, upper], [upper, lower])
        self._ends = np.nan_to_num(ends, posinf=0, neginf=0)[: 1 + self._closed.any(), None]
        self.lower = np.where(finite[0], -1.0 * self._closed, lower)
        self.upper = np.where(finite[1], 1.0 * self._closed, upper)
        """The fixed points that the loops are to take as responses."""

    def _standard(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        rate = np.exp(-np.clip(eta[1], -300, 300))
        return np.clip((self._ends - eta[0]) * rate, -1e150, 1e150), rate

    def inputs(self, eta: FloatArray, deviates: FloatArray) -> Inputs:
        """``eta`` has the trend and the log scale, by draw and row."""
        logits, density = self._law.logits(self._standard(eta)[0], deviates, self._floored)
        first = middle = logits[0]
        logistic = -np.abs(first) - 2 * np.log1p(np.exp(-np.abs(first)))
        log_scale = np.where(self._exact, eta[1] + logistic - density[0], 0.0)
        if len(logits) > 1:
            half = np.maximum((logits[1] - first) / 2, 1e-13)
            log_scale = np.where(self._closed, -np.log(half), log_scale)
            middle = np.where(self._closed, first + half, first)
        log_scale = np.clip(log_scale, -300, 300)
        return Inputs(np.array([-middle * np.exp(log_scale), log_scale]), logits, density[0])

    def scores(
        self, eta: FloatArray, deviates: FloatArray, given: Inputs, own: FloatArray, w: FloatArray
    ) -> FloatArray:
        """The scores in the trend, the log scale and each field, from those in ``given.eta``.

        The map is differenced, so it needs no derivatives. ``w`` has the rows' weights.
        """
        (r, rate), logits = self._standard(eta), given.logits
        by_logits, by_density = np.zeros_like(logits), w * self._exact
        by_logits[0] = -own[0] * np.exp(given.eta[1]) + by_density * np.tanh(logits[0] / 2)
        if len(logits) > 1:
            upper = (-own[1] - by_logits[0] * logits[0]) * np.exp(given.eta[1]) / 2
            by_logits[1] = np.where(self._closed, upper, 0.0)
            by_logits[0] -= by_logits[1]

        def slopes(points: FloatArray, at: FloatArray) -> FloatArray:
            moved, density = self._law.logits(points, at, self._floored)
            change = by_logits * (moved - logits)
            change[0] += by_density * (density[0] - given.log_density)
            return change

        step = _STEP * self._law.width
        by_r, each = slopes(r + step, deviates) / step, np.eye(len(deviates))[..., None, None]
        # A search starts at the priors' medians, where many maps have a special case, and are flat.
        nudge = _STEP if deviates.any() else _FIRST_STEP
        fields = (slopes(r, deviates + nudge * k).sum(axis=0) / nudge for k in each)
        return np.array([-rate * by_r.sum(0), -np.sum(by_r * r, axis=0) - by_density, *fields])
