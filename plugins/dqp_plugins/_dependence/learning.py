"""Learning a covariance function from the terms of Vecchia's likelihood."""

from collections.abc import Sequence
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
_BATCH, _SCORED_BATCHES = 64, 300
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


class Posterior:
    """That of the covariance's parameters and, last among them, the log nugget.

    The neighbours are those under some ``parameters``.
    """

    def __init__(
        self,
        covariance: Covariance,
        parameters: FloatArray,
        nugget: float | None,
        known: Residuals,
        stage: Stage,
    ) -> None:
        terms, points = known.terms(stage.terms), covariance.points(known.predictors)
        metrics = covariance.metrics(points, parameters[:-1])
        search, count = Search(metrics), min(stage.neighbours, known.values.size - 1)

        def share_of(rows: np.ndarray) -> Terms:
            before, without = known.before(rows), np.full(rows.size, -1)
            near = search.nearest([m[rows] for m in metrics], before, without, count)
            return Terms(covariance, nugget, known, points, np.column_stack([near, rows]))

        pieces = np.array_split(terms, _SHARES if terms.size > 150 * _SHARES else 1)
        self._shares = list(in_threads(share_of, pieces))
        priors = zip(covariance.prior(), NUGGET_PRIOR, strict=True)
        self.mean, self.spread = (np.append(*both) for both in priors)
        self.terms, self.size = terms.size, float(known.weights[terms].sum())

    def loss(self, at: FloatArray) -> tuple[float, FloatArray]:
        """Minus its logarithm, and the gradient of that."""
        parts = in_threads(lambda share: share.score(at, _BATCH), self._shares)
        values, gradients = zip(*parts, strict=True)
        deviates = (at - self.mean) / self.spread
        value = 0.5 * deviates @ deviates - sum(values)
        if not np.isfinite(value):
            return 1e10 * self.size, np.zeros_like(at)
        return value, deviates / self.spread - np.vstack(gradients).sum(axis=0)

    def scores(self, at: FloatArray) -> FloatArray:
        """By batch of terms, of which there are many: the log likelihood's gradient."""
        batch = max(self.terms // _SCORED_BATCHES, 1)
        parts = in_threads(lambda share: share.score(at, batch, apart=True)[1], self._shares)
        return np.nan_to_num(np.vstack(list(parts)))

    def climb(self, start: FloatArray, steps: int) -> tuple[FloatArray, float]:
        """The parameters after so many steps uphill, and their loss."""

        def mean_loss(at: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = self.loss(at)
            return value / self.size, gradient / self.size

        bounds = optimize.Bounds(self.mean - 5 * self.spread, self.mean + 5 * self.spread)
        options = {"maxiter": steps, "maxfun": steps + 5, "maxcor": 20, "ftol": 0.002 / self.size}
        limits = {"bounds": bounds, "options": options, "callback": _stop_if_late}
        found = optimize.minimize(mean_loss, start, jac=True, **limits)
        return found.x, float(found.fun)


def improve(
    covariance: Covariance,
    starts: Sequence[FloatArray],
    nugget: float | None,
    known: Residuals,
    stage: Stage,
) -> FloatArray:
    """The best parameters to which a stage leads from any of these."""
    if out_of_time(_LEARNING):
        return starts[0]
    ends = (Posterior(covariance, at, nugget, known, stage).climb(at, stage.steps) for at in starts)
    return min(ends, key=lambda end: end[1])[0]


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

    def score(
        self, parameters: FloatArray, batch: int, apart: bool = False
    ) -> tuple[float, FloatArray]:
        """The log likelihood, and a row with its gradient; or if ``apart``, one for each batch."""
        parts, room = self._covariance.parts, Room.of(self._members.shape[1])
        field, noise = variances(parameters, parts, self._nugget)
        blocks = self._covariance.blocks(self._points, parameters[:-1], True)
        # The derivatives of the noise in the parameters, of which it may be a share.
        of_noise = np.zeros(parameters.size)
        if noise == np.exp(parameters[-1]):
            of_noise[-1] = noise
        else:
            of_noise[:parts] = np.exp(parameters[:parts]) * noise / field
        total, by_noise, sums = 0.0, 0.0, [np.zeros(parameters.size)]
        for start in range(0, len(self._members), batch):
            members, weights = (a[start : start + batch] for a in (self._members, self._weights))
            slopes = np.empty_like(packed := blocks.fill(members))
            by_variance = np.empty_like(own := field * blocks.relative(members) + noise)
            total += score(packed, members, own, self._draws, weights, room, slopes, by_variance)
            blocks.add_slopes(members, slopes, by_variance)
            by_noise += by_variance.sum()
            if apart or start + batch >= len(self._members):
                sums.append(np.append(blocks.gradient(), 0.0) + by_noise * of_noise)
        return total, np.diff(sums, axis=0)


def compact(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that some blocks read, and the blocks' members as positions among those."""
    wanted = np.zeros(members.max(initial=0) + 2, dtype=bool)
    wanted[members] = True
    positions = np.cumsum(wanted) - 1
    positions[-1] = -1
    return np.flatnonzero(wanted[:-1]), positions[members]
