"""How far an approximation's quantiles are from those of a short exact run."""

from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._laplace.short_run import ShortRun
from dqp_framework.engine._model.pointwise import Distributions
from dqp_framework.engine._model.target import Target

_JUDGED_ROWS, _JUDGED_LEVELS = 48, np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# The largest errors of a good approximation: in the logarithm of a width, and in a mean.
_WIDTH, _SHIFT = 0.2, 0.5
_LEAST_ACCEPTANCE = 0.3


class Verdict(NamedTuple):
    """The approximation's errors."""

    widths: FloatArray
    """By level, the mean logarithm of its standard deviations over the exact chains'."""
    shift: float
    """The root mean square error of its means, in standard deviations."""
    acceptance: float

    @classmethod
    def of(cls, target: Target, run: ShortRun) -> "Verdict":
        """Compare the exact chains with their twins."""
        exact, twins = (_quantiles(target, draws) for draws in (run.exact, run.twins))
        if target.tilted:
            # What all rows share is the tilt's to say, and is the same however this stage errs.
            unit = np.ptp(np.median(twins, axis=0), axis=0) + 1e-150
            exact = exact - np.mean((exact - twins) / unit, axis=2, keepdims=True) * unit
        spread, own = exact.std(axis=0), twins.std(axis=0)
        # A quantile that lies on a pile in many draws has no width to speak of.
        free = np.mean(twins == np.median(twins, axis=0), axis=0) < 0.3
        free &= (spread > 0) & (own > 0)
        counts = np.maximum(free.sum(axis=1), 1)
        widths = np.where(free, np.log(own / spread), 0.0).sum(axis=1) / counts
        moves = ((exact - twins) / spread).reshape(-1, 2, *spread.shape).mean(axis=1)
        squares = moves.mean(axis=0) ** 2 - moves.var(axis=0, ddof=1) / len(moves)
        shift = np.sqrt(max(squares[free].sum(), 0.0) / counts.sum())
        return cls(widths, float(shift), run.acceptance * bool(np.isfinite(spread).all()))

    @property
    def excess(self) -> float:
        """The largest error as a multiple of its limit. Chains that hardly moved show nothing."""
        worst = np.max([np.abs(self.widths).max() / _WIDTH, self.shift / _SHIFT])
        return float(worst) if self.acceptance >= _LEAST_ACCEPTANCE and worst >= 0 else np.inf

    def doubts(self) -> str:
        """What is wrong, if anything."""
        if self.excess == np.inf:
            return "the posterior is too irregular for a short exact run to check it"
        worst = np.abs(self.widths).argmax()
        return (self.excess >= 1) * (
            f"beside a short exact run, its bands at level {_JUDGED_LEVELS[worst]:g} are "
            f"{np.exp(self.widths[worst]):.2f} times as wide, and its curves are "
            f"{self.shift:.1f} standard deviations off"
        )


def _quantiles(target: Target, weights: FloatArray) -> FloatArray:
    """By draw, level and row, on the link's scale, and no further out than a pile."""
    rows = np.random.default_rng(0).permutation(target.predictors.size)[:_JUDGED_ROWS]
    some, bound = target.take(np.sort(rows)), target.bound
    laws = Distributions.at(bound, some.predictors, some.additive.forward(weights), weights)
    quantiles = laws.quantiles(_JUDGED_LEVELS)
    ends = bound.link.forward(np.array([target.response.floor, target.response.ceiling]))
    return np.clip(quantiles, *np.where(np.isnan(ends), [-np.inf, np.inf], ends))  # type: ignore[no-any-return]
