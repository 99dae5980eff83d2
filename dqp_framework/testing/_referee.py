"""One draw's distribution at one row, without tables or compiled code.

The engine is tested against it. It favours being obvious over being fast.
"""

import itertools
import math

import attrs
import numpy as np
from scipy import optimize, special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.link import Link, link_for
from dqp_framework._interfaces.prior import at_deviates
from dqp_framework._interfaces.response import ResponseMap, outer_support
from dqp_framework.engine import Target
from dqp_framework.engine._model.bound import BoundModel


@attrs.frozen(eq=False)
class Spline:
    """Gregory and Delbourgo's rational quadratic, from the base law's probability to the level."""

    masses: FloatArray
    """Each bin's width."""
    gaps: FloatArray
    """Each bin's rise."""
    slopes: FloatArray
    """By bin, the slopes at its left and its right end."""

    def mirrored(self) -> "Spline":
        """The same curve for the probabilities above a point."""
        return Spline(self.masses[::-1], self.gaps[::-1], self.slopes[::-1, ::-1])

    def at(self, log_p: float) -> tuple[float, float]:
        """The logarithms of the curve and of its slope."""
        p = math.exp(log_p)
        k = int(np.searchsorted(np.cumsum(self.masses)[:-1], p))
        xi = min(max((p - self.masses[:k].sum()) / self.masses[k], 0.0), 1.0)
        secant, (left, right) = self.gaps[k] / self.masses[k], self.slopes[k]
        bottom = secant + (left + right - 2 * secant) * xi * (1 - xi)
        top = right * xi**2 + 2 * secant * xi * (1 - xi) + left * (1 - xi) ** 2
        log_slope = 2 * math.log(secant / bottom) + math.log(top)
        rise = self.gaps[k] * (secant * xi + left * (1 - xi)) / bottom
        if k == 0:  # p itself may underflow
            return log_p + math.log(rise / self.masses[0]), log_slope
        return math.log(self.gaps[:k].sum() + rise * xi), log_slope

    def inverse(self, level: float) -> float:
        """The logarithm of the probability at which the curve has this level."""
        goal = math.log(level)
        return float(optimize.brentq(lambda log_p: self.at(log_p)[0] - goal, -700, 0, xtol=1e-15))


@attrs.frozen(eq=False)
class Conditional:
    """The distribution of the response at one row."""

    link: Link
    trend: float
    scale: float
    law: ResponseMap
    own: Link
    """The link that opens out the ends of the law's support that do not move."""
    spline: Spline

    def _standard(self, y: float) -> FloatArray:
        """The response as a point of the map's own support."""
        value = (self.link.forward(np.array([y])) - self.trend) / self.scale
        return self.own.inverse(value)

    def _log_tails(self, y: float) -> tuple[float, float]:
        """The base law's log probabilities below and above a response."""
        if np.isinf(value := self.link.forward(np.array([y]))[0]):
            return (-math.inf, 0.0) if value < 0 else (0.0, -math.inf)
        below, above = self.law.log_tails(self._standard(y))
        return float(below[0]), float(above[0])

    def log_density(self, y: float) -> float:
        """On the response's own scale."""
        (below, above), standard = self._log_tails(y), self._standard(y)
        fill = self.spline.at(below) if below < above else self.spline.mirrored().at(above)
        stretch = self.link.log_slope(np.array([y])) - math.log(self.scale)
        stretch -= self.own.log_slope(standard)
        return fill[1] + float((self.law.log_density(standard) + stretch)[0])

    def log_probability(self, lower: float, upper: float) -> float:
        """Of an interval, from the nearer tail."""
        (lower_below, lower_above), (upper_below, upper_above) = map(
            self._log_tails, (lower, upper)
        )
        if lower_below < upper_above:
            spline, ends = self.spline, (lower_below, upper_below)
        else:
            spline, ends = self.spline.mirrored(), (upper_above, lower_above)
        small, large = (spline.at(end)[0] for end in ends)
        return large + math.log(-math.expm1(small - large))

    def quantile(self, level: float) -> float:
        """On the response's own scale."""
        own = self.own
        if math.log(level) <= self.spline.at(math.log(0.5))[0]:
            standard = own.forward(self.law.quantile(np.exp([self.spline.inverse(level)])))
        else:
            # A probability near 1 has lost its digits, so it gives only a first guess.
            above = self.spline.mirrored().inverse(1 - level)
            guess = own.forward(self.law.quantile(-np.expm1([above])))
            standard = optimize.newton(
                lambda x: self.law.log_tails(own.inverse(x))[1] - above, guess, tol=1e-10
            )
        return float(self.link.inverse(self.trend + self.scale * standard)[0])


def conditionals(bound: BoundModel, rows: Predictors, weights: FloatArray) -> list[Conditional]:
    """The distribution at each row, for one vector of weights."""
    eta = np.zeros((2 + bound.latents + len(bound.shapes), rows.size))
    for slot in bound.slots:
        design = slot.term.basis.design(rows)
        copies = weights[slot.weights].reshape(len(slot.outputs), slot.width)
        for output, own in zip(slot.outputs, copies, strict=True):
            eta[output] += design.to_rows(design.values @ own)
            eta[output] += 0.0 if design.offset is None else design.offset
    link, laws = link_for(outer_support(bound.response)), []
    for i, (trend, log_scale, *rest) in enumerate(eta.T):
        deviates = weights[: len(bound.shapes)] + rest[bound.latents :]
        law, spline = at_deviates(bound.response, deviates), _spline(bound, rows.take(i), rest)
        laws.append(Conditional(bound.link, trend, math.exp(log_scale), law, link, spline))
    return laws


def log_likelihood(target: Target, weights: FloatArray) -> FloatArray:
    """Each row's weighted log likelihood."""
    response, laws = target.response, conditionals(target.bound, target.predictors, weights)
    found = [
        law.log_density(lower) if lower == upper else law.log_probability(lower, upper)
        for law, lower, upper in zip(laws, response.lower, response.upper, strict=True)
    ]
    for row, limits in enumerate(() if response.limits is None else response.limits.T):
        found[row] -= laws[row].log_probability(*limits) if np.isfinite(limits).any() else 0.0
    return response.weights * found


def _spline(bound: BoundModel, row: Predictors, latents: list[float]) -> Spline:
    remaining, mass_of = iter(latents), {(0.0, 1.0): 1.0}
    for split in bound.splits:
        parameters = np.atleast_2d(bound.split.parameters(split, row))[0]
        variates = np.empty(bound.split.latents(split))
        for position in range(variates.size):
            z = np.array([next(remaining)])
            below, above = bound.process.cdf(z), bound.process.cdf(-z)
            variates[position] = bound.split.variate(position, parameters, below, above)[0]
        if bound.split.sticks:
            left = np.cumprod([1.0, *special.expit(-variates)])
            fractions = left * [*special.expit(variates), 1.0]
        else:
            fractions = special.softmax(variates)
        whole = mass_of.pop((split.left, split.right))
        mass_of.update(zip(itertools.pairwise(split.edges), whole * fractions, strict=True))
    masses = np.array([mass_of[ends] for ends in sorted(mass_of)])
    gaps = np.diff([0.0, *bound.levels, 1.0])
    secants, (a, b) = gaps / masses, bound.fill.blend(bound.levels).T
    arriving = secants[:-1] ** (1 - a) * secants[1:] ** a
    leaving = secants[1:] ** (1 - b) * secants[:-1] ** b
    return Spline(masses, gaps, np.column_stack([[secants[0], *leaving], [*arriving, secants[-1]]]))
