"""Learning a covariance function from the terms of Vecchia's likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from dqp_framework import FloatArray, Residuals
from dqp_framework.engine.loops import in_threads, out_of_time
from dqp_plugins._dependence.covariance import Covariance
from dqp_plugins._dependence.kriging import Room, score
from dqp_plugins._dependence.search import Search

# The mean and standard deviation of the log nugget, for residuals of unit variance.
NUGGET_PRIOR = (-2.5, 3.0)
# The least nugget, over the field's variance, which keeps every block positive definite.
_JITTER = 1e-8
_SHARES = 4
_BATCH = 64
_LEARNING = "the learning of the dependence"


class Stage(NamedTuple):
    """Some steps of the search, after which the neighbours are found again."""

    terms: int
    neighbours: int
    steps: int


def stages(rows: int, first: bool) -> tuple[Stage, ...]:
    """Cheap ones while the metric is still far off, and later one that grows with the data."""
    if first:
        return Stage(1500, 19, 12), Stage(1500, 19, 12), Stage(3000, 31, 15)
    return (Stage(int(np.clip(rows // 6, 6000, 15_000)), 31, 20),)


def variances(parameters: FloatArray, parts: int, nugget: float | None) -> tuple[float, float]:
    """Those of the field and of the noise. A ``nugget`` fixes the noise's share of their sum."""
    field = float(np.exp(parameters[:parts]).sum())
    noise = np.exp(parameters[-1]) if nugget is None else field * nugget / (1 - nugget)
    return field, max(float(noise), _JITTER * field)


def improve(
    covariance: Covariance,
    parameters: FloatArray,
    nugget: float | None,
    known: Residuals,
    points: FloatArray,
    stage: Stage,
) -> FloatArray:
    """Climb the posterior of the covariance's parameters and, last among them, the log nugget."""
    if out_of_time(_LEARNING):
        return parameters
    terms = known.terms(stage.terms)
    metrics = covariance.metrics(points, parameters[:-1])
    search, count = Search(metrics), min(stage.neighbours, known.values.size - 1)

    def share_of(rows: np.ndarray) -> Terms:
        before, without = known.before(rows), np.full(rows.size, -1)
        near = search.nearest([m[rows] for m in metrics], before, without, count)
        return Terms(covariance, nugget, known, points, np.column_stack([near, rows]))

    pieces = np.array_split(terms, _SHARES if terms.size > 100 * _SHARES else 1)
    shares = list(in_threads(share_of, pieces))
    mean, spread = (np.append(*both) for both in zip(covariance.prior(), NUGGET_PRIOR, strict=True))
    size = float(known.weights[terms].sum())

    def loss(at: FloatArray) -> tuple[float, FloatArray]:
        values, gradients = zip(*in_threads(lambda share: share.score(at), shares), strict=True)
        deviates = (at - mean) / spread
        value = 0.5 * deviates @ deviates - sum(values)
        if not np.isfinite(value):
            return 1e10, np.zeros_like(at)
        return value / size, (deviates / spread - np.sum(gradients, axis=0)) / size

    bounds = optimize.Bounds(mean - 5 * spread, mean + 5 * spread)
    options = {
        "maxiter": stage.steps,
        "maxfun": stage.steps + 5,
        "maxcor": 20,
        "ftol": 0.002 / size,
    }
    limits = {"bounds": bounds, "options": options, "callback": _stop_if_late}
    return optimize.minimize(loss, parameters, jac=True, **limits).x


def _stop_if_late(_parameters: FloatArray) -> None:
    if out_of_time(_LEARNING):
        raise StopIteration


class Terms:
    """Some terms of the likelihood, with only the rows that they read."""

    def __init__(
        self,
        covariance: Covariance,
        nugget: float | None,
        known: Residuals,
        points: FloatArray,
        members: np.ndarray,
    ) -> None:
        self._covariance, self._nugget = covariance, nugget
        used, self._members = compact(members)
        self._points, self._draws = points[used], np.ascontiguousarray(known.draws[:, used])
        self._weights = known.weights[members[:, -1]]

    def score(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        """The log likelihood and its gradient."""
        parts, room = self._covariance.parts, Room.of(self._members.shape[1])
        field, noise = variances(parameters, parts, self._nugget)
        blocks, totals = self._covariance.blocks(self._points, parameters[:-1], True), np.zeros(2)
        for start in range(0, len(self._members), _BATCH):
            members, weights = (a[start : start + _BATCH] for a in (self._members, self._weights))
            slopes = np.empty_like(packed := blocks.fill(members))
            totals += score(packed, members, field + noise, self._draws, weights, room, slopes)
            blocks.add_slopes(members, slopes)
        gradient, free = np.append(blocks.gradient(), 0.0), noise == np.exp(parameters[-1])
        gradient[:parts] += (
            totals[1] * np.exp(parameters[:parts]) * (1 + noise / field * (not free))
        )
        gradient[-1] = totals[1] * noise * free
        return totals[0], gradient


def compact(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that some blocks read, and the blocks' members as positions among those."""
    wanted = np.zeros(members.max(initial=0) + 2, dtype=bool)
    wanted[members] = True
    positions = np.cumsum(wanted) - 1
    positions[-1] = -1
    return np.flatnonzero(wanted[:-1]), positions[members]
