"""The posterior of a kernel's parameters in a Gaussian process regression, with no basis.

The unknowns are the deviates of the kernel's priors, the logarithm of the amplitude, and that of a
factor on the noise. They are found by Newton's method with the average information (Gilmour,
Thompson and Cullis, 1995, "Average information REML"), which needs no derivative from the kernel.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._deadline import out_of_time
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework.engine._model.factors import inverse_from

_STEP, _MOST_ROUNDS, _MOST_HALVINGS, _LONGEST_STEP, _TOLERANCE = 1e-6, 30, 8, 1.5, 0.03
_SCANNED_SITES, _SCAN_REACH, _SCAN_STEPS = 300, 3.0, 700
# A scan's step changes the correlations by about this share. An axis that needs more than so many
# steps makes them oscillate, as a period does, and its best few peaks are then tried.
_SCAN_CHANGE, _OSCILLATING, _PEAKS = 0.35, 30, 5
# Optima with this much less log posterior than the best are forgotten.
_RIVAL = 4.0
# The posterior's fall is measured this many standard deviations to each side of an optimum.
_REACH, _STRETCHES = 1.5, (0.4, 2.5)
_STAGE = "the learning of a kernel"


@attrs.frozen(eq=False)
class Regression:
    """Values at some points are a process, plus some other functions, plus noise."""

    kernel: Kernel
    points: FloatArray
    values: FloatArray
    precisions: FloatArray
    others: FloatArray
    """Point by function. Their weights are standard normal."""
    log_amplitude: tuple[float, float]
    """Its prior's mean and standard deviation. A spread of 0 leaves the kernel as it is."""
    noise_spread: float
    """That of the log factor on the noise."""
    repeats: tuple[float, float] = (0.0, 0.0)
    """The degrees of freedom and the weighted squares of rows about their own point's value."""

    def take(self, rows: IntArray | slice) -> "Regression":
        """At some of the points."""
        fields = ("points", "values", "precisions", "others")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in fields})

    @property
    def prior(self) -> tuple[FloatArray, FloatArray]:
        """The unknowns' means and standard deviations."""
        count, (mean, spread) = len(list(learned(self.kernel))), self.log_amplitude
        spreads = np.r_[np.ones(count), max(spread, 1e-4), self.noise_spread]
        return np.r_[np.zeros(count), mean, 0.0], spreads

    def scaled(self, at: FloatArray) -> tuple[Kernel, float]:
        """The kernel at some unknowns, and what multiplies it."""
        kernel = at_deviates(self.kernel, at[:-2])
        unit = np.mean(kernel.variances(self.points[:200])) if self.log_amplitude[1] else 1.0
        return kernel, float(np.exp(2 * at[-2]) / max(unit, 1e-300))

    def process(self, at: FloatArray) -> FloatArray:
        """Its covariance at the points."""
        kernel, variance = self.scaled(at)
        return variance * kernel(self.points)

    def solved(self, at: FloatArray) -> "Solved":
        """The log posterior, which is minus infinity where the kernel is no covariance."""
        with np.errstate(all="ignore"):
            process = self.process(at)
            total = process + self.others @ self.others.T
            least = 1e-10 * np.mean(np.diag(total))
            total[np.diag_indices_from(total)] += np.exp(2 * at[-1]) / self.precisions + least
        try:
            factor = linalg.cholesky(total, lower=True, overwrite_a=True)
        except (linalg.LinAlgError, ValueError):
            return Solved(at, -np.inf, process, total, self.values)
        alpha, (mean, spread) = linalg.cho_solve((factor, True), self.values), self.prior
        height = -0.5 * (alpha @ self.values + np.sum(((at - mean) / spread) ** 2))
        height -= self.repeats[0] * at[-1] + 0.5 * self.repeats[1] * np.exp(-2 * at[-1])
        return Solved(at, float(height - np.log(np.diag(factor)).sum()), process, factor, alpha)

    def slopes(self, point: "Solved") -> tuple[FloatArray, FloatArray]:
        """The log posterior's gradient, and its average information."""
        (mean, spread), at, alpha = self.prior, point.at, point.alpha
        inverse, noise = inverse_from(point.factor), np.exp(2 * at[-1]) / self.precisions
        pulls, traces = [], []
        for axis in np.eye(at.size)[:-2]:
            change = self.process(at + _STEP * axis)
            change -= point.process
            pulls.append(change @ alpha / _STEP)
            traces.append(np.vdot(inverse, change) / _STEP)
        pulls += [2 * point.process @ alpha, 2 * noise * alpha]
        traces += [2 * np.vdot(inverse, point.process), 2 * noise @ np.diag(inverse)]
        moved = np.nan_to_num(pulls)
        gradient = 0.5 * (moved @ alpha - np.nan_to_num(traces)) - (at - mean) / spread**2
        information = 0.5 * moved @ inverse @ moved.T + np.diag(spread**-2.0)
        squares = self.repeats[1] * np.exp(-2 * at[-1])
        gradient[-1] += squares - self.repeats[0]
        information[-1, -1] += squares + self.repeats[0]
        return gradient, information


class Solved(NamedTuple):
    """A regression at some values of its unknowns."""

    at: FloatArray
    height: float
    process: FloatArray
    factor: FloatArray
    alpha: FloatArray
    """The values, divided by their covariance."""


class Optimum(NamedTuple):
    """A local mode of the posterior."""

    at: FloatArray
    height: float
    information: FloatArray

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation."""
        return float(self.height - 0.5 * np.linalg.slogdet(self.information)[1])


def optima(regression: Regression, starts: Sequence[FloatArray]) -> list[Optimum]:
    """The distinct ones to which these lead and that matter, best first."""
    found: list[Optimum] = []
    for start in starts:
        if found and out_of_time(_STAGE):
            break
        if (point := regression.solved(start)).height > -np.inf:
            found.append(_climb(regression, point))
    if not found:
        values = np.linalg.eigvalsh(np.nan_to_num(regression.process(starts[0])))
        raise ModelError(
            f"{type(regression.kernel).__name__} is not positive definite, or not finite, on these "
            f"predictors: its matrix has the eigenvalue {values[0]:.3g}."
        )
    kept: list[Optimum] = []
    for each in sorted(found, key=lambda optimum: -optimum.height):
        apart = ((each.at - k.at) @ k.information @ (each.at - k.at) for k in kept)
        if each.height > max(k.height for k in found) - _RIVAL and all(d > 9 for d in apart):
            kept.append(each)
    return kept


def _climb(regression: Regression, point: Solved) -> Optimum:
    for _ in range(_MOST_ROUNDS):
        gradient, information = regression.slopes(point)
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 2 * _TOLERANCE or out_of_time(_STAGE):
            break
        step *= min(1.0, _LONGEST_STEP / abs(step).max())
        tried = (regression.solved(point.at + step / 2**k) for k in range(_MOST_HALVINGS))
        before, point = point.height, next((p for p in tried if p.height > point.height), point)
        if point.height - before < _TOLERANCE:
            break
    return Optimum(point.at, point.height, information)


def first_optima(regression: Regression) -> list[Optimum]:
    """On the first few points, from the priors' medians, from lower values, and from any peaks."""
    few, start = regression.take(slice(_SCANNED_SITES)), regression.prior[0]
    starts = [start, start - 1.2 * (np.arange(start.size) < start.size - 2)][: 1 + (start.size > 2)]
    for axis in range(start.size - 2):
        starts += _peaks(few, starts[-1] if starts[2:] else start, axis)[::-1]
    return optima(few, starts[::-1])


def kernel_starts(kernel: Kernel, points: FloatArray, values: FloatArray) -> list[FloatArray]:
    """Deviates of a bound kernel's priors, near each optimum for some values of variance 1."""
    count, some = len(list(learned(kernel))), slice(_SCANNED_SITES)
    ones = np.ones(values[some].size)
    few = Regression(kernel, points[some], values[some], 2 * ones, ones[:, None], (-0.3, 1.5), 1.5)
    return [optimum.at[:-2] for optimum in first_optima(few)] if count else [np.zeros(0)]


def _peaks(regression: Regression, start: FloatArray, axis: int) -> list[FloatArray]:
    """Where the kernel best matches the values' products along one axis, if it oscillates."""
    root = np.sqrt(regression.precisions)
    others = regression.others * root[:, None]
    gram = others.T @ others + np.eye(others.shape[1])
    values = root * regression.values
    values = values - others @ np.linalg.solve(gram, others.T @ values)
    sides = [list(_scan(regression, start, axis, side, values)) for side in (-1.0, 1.0)]
    places, scores = np.transpose([*sides[0][:0:-1], *sides[1]])
    if places.size <= _OSCILLATING:
        return []
    high = np.flatnonzero((scores[1:-1] > scores[:-2]) & (scores[1:-1] >= scores[2:])) + 1
    best = high[np.argsort(-scores[high])[:_PEAKS]]
    return [np.where(np.arange(start.size) == axis, place, start) for place in places[best]]


def _scan(
    regression: Regression, start: FloatArray, axis: int, side: float, values: FloatArray
) -> Iterator[tuple[float, float]]:
    """Places along an axis, in steps that suit it, each with the kernel's alignment there."""
    at, step, last = start.copy(), 1e-4, None
    for _ in range(_SCAN_STEPS):
        with np.errstate(all="ignore"):
            matrix = np.nan_to_num(regression.process(at))
            np.fill_diagonal(matrix, 0.0)
            matrix -= matrix.mean()
            matrix /= max(float(np.linalg.norm(matrix)), 1e-300)
        yield float(at[axis]), float(values @ matrix @ values)
        if last is not None:
            change = max(float(np.linalg.norm(matrix - last)), 1e-12)
            step = min(step * min(_SCAN_CHANGE / change, 30.0), 0.6)
        at[axis], last = at[axis] + side * step, matrix
        if abs(at[axis]) > _SCAN_REACH or out_of_time(_STAGE):
            return


def posterior_draws(regression: Regression, found: Sequence[Optimum], count: int) -> FloatArray:
    """By draw, the unknowns. About each optimum they are normal, with a spread for each side.

    See Martins, Simpson, Lindgren and Rue (2013), "Bayesian computing with INLA: new features".
    """
    rng, parts = np.random.default_rng(0), []
    shares = special.softmax([optimum.log_mass for optimum in found])
    counts = np.diff(np.round(count * np.cumsum(shares)), prepend=0).astype(int)
    for optimum, own in zip(found, counts, strict=True):
        values, vectors = np.linalg.eigh(optimum.information)
        axes, stretches = (vectors / np.sqrt(values)).T, np.ones((2, values.size))
        for side, axis in np.ndindex(stretches.shape) if own else ():
            if not out_of_time(_STAGE):
                moved = regression.solved(optimum.at + (2 * side - 1) * _REACH * axes[axis])
                fall = max(optimum.height - moved.height, 1e-9)
                stretches[side, axis] = np.clip(_REACH / np.sqrt(2 * fall), *_STRETCHES)
        upper = rng.random((own, values.size)) < stretches[1] / stretches.sum(axis=0)
        steps = abs(rng.normal(size=upper.shape)) * np.where(upper, stretches[1], -stretches[0])
        parts.append(optimum.at + steps @ axes)
    return rng.permutation(np.vstack(parts))
