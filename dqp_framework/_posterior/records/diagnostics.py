"""Convergence, judged on the quantile curves."""

from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.curves import Curves, Support
from dqp_framework._posterior.records.r_hat import r_hat_and_ess
from dqp_framework.engine._model.bound import BoundModel

MAX_R_HAT, MIN_ESS = 1.01, 400
_WATCHED_SITES = 32
# A run aims inside the limits, to leave a margin for the quantiles that are not watched.
_AIMED_R_HAT, _AIMED_ESS = 1.0075, 480


class Assessment(NamedTuple):
    """R-hat and effective sample size, by site and level."""

    r_hat: FloatArray
    ess: FloatArray

    @property
    def converged(self) -> bool:
        """Whether every quantile meets both limits."""
        return bool(np.all(self.r_hat <= MAX_R_HAT) and np.all(self.ess >= MIN_ESS))

    @property
    def shortfall(self) -> float:
        """About how many times longer the run must be to reach its aims."""
        ratios = (np.max(self.r_hat - 1) / (_AIMED_R_HAT - 1), _AIMED_ESS / self.ess.min())
        return float(np.nan_to_num(np.max(ratios), nan=np.inf))

    def is_hopeless(self, growth: float) -> bool:
        """Whether a run ``growth`` times as long would still fall far short."""
        return bool(growth * self.ess.min() < MIN_ESS / 5)

    def describe(self) -> str:
        """The worst figures, with their limits."""
        if np.isnan(self.r_hat).all():
            return "there are too few draws to judge"
        return (
            f"R-hat is up to {np.nanmax(self.r_hat):.3f} (limit {MAX_R_HAT}) and the effective "
            f"sample size is down to {np.nanmin(self.ess):.0f} (limit {MIN_ESS})"
        )


def watched_sites(predictors: Predictors) -> Predictors:
    """Every site if there are few; else some that span the first predictor, ends included."""
    first = predictors.sites()[0]
    if first.size > _WATCHED_SITES:
        first = first[np.linspace(0, first.size - 1, _WATCHED_SITES).round().astype(int)]
    return predictors.take(first)


class Monitor:
    """The quantiles at the watched sites of one growing run, each draw computed once."""

    def __init__(
        self, bound: BoundModel, sites: Predictors, levels: FloatArray, seed: int = 0
    ) -> None:
        self.bound, self.sites, self.levels, self._seed = bound, sites, levels, seed
        self._parts: list[FloatArray] = []
        self._assessed: dict[int, Assessment] = {}

    def quantiles(self, draws: FloatArray) -> FloatArray:
        """Chain by draw by site by level, not clipped to the response's bounds."""
        fresh = draws[:, sum(part.shape[1] for part in self._parts) :]
        if fresh.shape[1]:
            curves = Curves(self.bound, *self.bound.reported(fresh), self._seed, Support())
            values = np.hstack([part for _, part in curves.quantiles(self.sites, self.levels)])
            self._parts.append(values.reshape(*fresh.shape[:2], *values.shape[1:]))
        return np.concatenate(self._parts, axis=1)[:, : draws.shape[1]]

    def assess(self, draws: FloatArray) -> Assessment:
        """Judge the run as far as these draws."""
        if draws.shape[1] not in self._assessed:
            self._assessed[draws.shape[1]] = Assessment(*r_hat_and_ess(self.quantiles(draws)))
        return self._assessed[draws.shape[1]]

    def screen(self, draws: FloatArray) -> Assessment:
        """Judge whether to go on. While R-hat says so, only the worst quantiles get a size."""
        found = Assessment(*r_hat_and_ess(self.quantiles(draws), _AIMED_R_HAT))
        if np.isfinite(found.ess).all():
            self._assessed[draws.shape[1]] = found
        return found
