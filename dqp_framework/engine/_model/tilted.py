"""The distributions of both stages together, at some rows under some draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.tilt import BLOCK, Grid, tilt_levels, tilt_tails
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.engine._model.tilt import BoundTilt

_TINY = 1e-250


class Tilted(NamedTuple):
    """Answers what :class:`Distributions` does, on the link's scale."""

    first: Distributions
    tilt: BoundTilt

    def _inputs(self) -> tuple[Grid, FloatArray, FloatArray, FloatArray]:
        grid, first = self.tilt.grid, self.first
        room = np.zeros((4, grid.below.size * BLOCK))
        eta = first.eta[first.bound.first_outputs :]
        return grid, self.tilt.shared_heights(first.weights), np.ascontiguousarray(eta), room

    @property
    def _pile_masses(self) -> FloatArray:
        """By pile, draw and row."""
        eta = self.first.eta
        return np.exp(np.minimum(eta[len(eta) - len(self.tilt.piles) :], 300.0))

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """By draw, level and row. ``levels`` is an increasing vector, or has that shape too."""
        (_, draws, rows), ends = self.first.eta.shape, self.tilt.piles
        asked = levels[:, None] if levels.ndim == 1 else levels
        asked = np.array(np.broadcast_to(asked, (draws, asked.shape[-2], rows)), order="C")
        piles, on_pile = np.empty((2, draws, len(ends), rows)), np.zeros(asked.shape)
        piles[1] = self._pile_masses.swapaxes(0, 1)
        for m, (lower, value, upper) in enumerate(ends):
            inside = np.isfinite(lower + upper)
            piles[0, :, m] = self.first.cdf(np.full(rows, value)) if inside else lower > -np.inf
        tilt_levels(*self._inputs(), piles, asked, on_pile)
        found = self.first.quantiles(asked)
        for m, (lower, value, upper) in enumerate(ends):
            low, high = (
                (-np.inf if upper == np.inf else value),
                (np.inf if lower == -np.inf else value),
            )
            # All that lies beyond a floor or a ceiling is recorded as it.
            found = found if np.isfinite(lower + upper) else np.clip(found, low, high)
            found[on_pile == m + 1] = value
        return found

    def _ratios(self, tails: FloatArray) -> FloatArray:
        """What multiplies the first stage's two tails and density; and then each pile's share."""
        tails = np.maximum(tails[:2], _TINY)
        values = np.concatenate([tails, tails[:1]])
        tilt_tails(*self._inputs(), values)
        masses = self._pile_masses[:, :, None]
        total = values[0, :, :1] + values[1, :, :1] + masses.sum(axis=0)
        values[:2] /= tails
        return (
            np.concatenate([values, np.broadcast_to(masses, (len(masses), *tails.shape[1:]))])
            / total
        )

    def _spread_piles(self, points: FloatArray) -> FloatArray:
        """By pile: the share of it below each point, the share above, and its density.

        A pile is spread just below its value, or beyond its bound,
        so that the distribution function can be solved.
        """
        out = np.zeros((3, len(self.tilt.piles), *points.shape))
        for m, (lower, value, upper) in enumerate(self.tilt.piles):
            if np.isfinite(upper - lower):
                below = np.clip((points - lower) / (width := value - lower), 0.0, 1.0)
                out[:, m] = below, 1 - below, ((points > lower) & (points <= value)) / width
                continue
            unit = self.first.bound.law.width * np.exp(self.first.eta[1].mean(axis=0).clip(-99, 99))
            side = 0 if lower == -np.inf else 1
            beyond = np.maximum(points - value if side else value - points, 0.0) / unit
            out[side, m], out[1 - side, m] = np.exp(-beyond), -np.expm1(-beyond)
            out[2, m] = (beyond > 0) * out[side, m] / unit
        return out

    def mixture(self, points: FloatArray, shares: FloatArray) -> FloatArray:
        """The draws' mean probability below, probability above and density, by point and row."""
        found = self.first.tails_and_density(points)
        ratios = self._ratios(found)
        sums = np.einsum("d,kdpr,kdpr->kpr", shares, found, ratios[:3])
        piles = np.einsum("d,mdpr->mpr", shares, ratios[3:])
        return sums + np.sum(piles * self._spread_piles(points), axis=1)  # type: ignore[no-any-return]

    def _log_tails(self, y: FloatArray) -> FloatArray:
        """By draw and row: the logarithms of the two tails and of the density, however far out."""
        finite, far = np.isfinite(y), np.full(y.size, np.inf)
        at = np.where(finite, y, self.first.eta[0, 0])
        logs = np.array([self.first.log_probability(*e) for e in ((-far, at), (at, far), (at, at))])
        ratios = self._ratios(np.exp(logs[:2, :, None]))[:, :, 0]
        piles = np.einsum("mdr,kmr->kdr", ratios[3:], self._spread_piles(at))
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(logs + np.log(ratios[:3]), np.log(piles))
            return np.where(finite, logs, np.log(np.array([y > 0, y < 0, finite], float))[:, None])

    def log_probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """By draw and row: the log probability of an interval, or the log density at a point."""
        start = self._log_tails(lower)
        end = start if np.array_equal(lower, upper) else self._log_tails(upper)
        outer, inner = np.where(start[1] < end[0], (end[1], start[1]), (start[0], end[0]))
        with np.errstate(all="ignore"):
            between = np.where(
                inner > outer, inner + special.log1p(-np.exp(outer - inner)), -np.inf
            )
        return np.where(lower == upper, start[2], between)
