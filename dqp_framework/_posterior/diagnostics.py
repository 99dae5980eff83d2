"""Convergence, judged on the quantile curves."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.curves import Curves, Support
from dqp_framework.engine._bound import BoundModel

MAX_R_HAT, MIN_ESS = 1.01, 400
_WATCHED_SITES = 32


def r_hat_and_ess(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rank-normalised split R-hat and bulk effective sample size, of values by chain and draw."""
    from arviz_stats.base import array_stats  # slow to import

    if len(draws) == 1:  # R-hat needs two chains, so compare the halves of a single one
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, half : 2 * half]])
    if draws.shape[1] < 4 or draws.size == 0:
        return np.full(draws.shape[2:], np.nan), np.full(draws.shape[2:], np.nan)
    half = draws.shape[1] // 2
    even = np.concatenate([draws[:, :half], draws[:, -half:]], axis=1)
    series = np.ascontiguousarray(np.moveaxis(even, (0, 1), (-2, -1)))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        bulk, folded = _normal_scores(series)
        centre, tails = _split_r_hat(bulk), _split_r_hat(folded)
        ess = array_stats.ess(bulk, method="mean")
        return np.where(tails > centre, tails, centre), np.asarray(ess)


def _split_r_hat(series: FloatArray) -> FloatArray:
    halves = series.reshape(*series.shape[:-2], -1, series.shape[-1] // 2)
    between, within = halves.mean(-1).var(-1, ddof=1), halves.var(-1, ddof=1).mean(-1)
    return np.asarray(np.sqrt(between / within + 1 - 1 / halves.shape[-1]))


def _normal_scores(series: FloatArray) -> FloatArray:
    """Blom's scores over the last two axes, of the values and of their distances from the median.

    Ties share their mean rank. ArviZ sorts each series three times, which is too slow for a
    run that is judged again and again.
    """
    count = series.shape[-2] * series.shape[-1]
    scores = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))

    def of_sorted(values: FloatArray) -> FloatArray:
        edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
        return np.repeat(scores[edges[:-1] + edges[1:] - 1], np.diff(edges))

    result = np.full((2, series.size // count, count), np.nan)
    for values, bulk, folded in zip(series.reshape(-1, count), *result, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        if not np.isnan(ordered[-1]):
            bulk[order] = of_sorted(ordered)
            distances = abs(ordered - (ordered[count // 2 - 1] + ordered[count // 2]) / 2)
            outward = np.argsort(distances, kind="stable")  # merges two runs that are in order
            folded[order[outward]] = of_sorted(distances[outward])
    return result.reshape(2, *series.shape)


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
        """About how many times longer the run must be, with a margin for unwatched quantiles."""
        ratios = (np.max(self.r_hat - 1) / (0.75 * (MAX_R_HAT - 1)), 1.2 * MIN_ESS / self.ess.min())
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

    def __init__(self, bound: BoundModel, predictors: Predictors, levels: FloatArray) -> None:
        self.bound, self.sites, self.levels = bound, watched_sites(predictors), levels
        self._parts: list[FloatArray] = []
        self._assessed: dict[int, Assessment] = {}

    def quantiles(self, draws: FloatArray) -> FloatArray:
        """Chain by draw by site by level, not clipped to the response's bounds."""
        fresh, size = draws[:, sum(part.shape[1] for part in self._parts) :], self.bound.size
        if fresh.shape[1]:
            curves = Curves(self.bound, fresh[..., :size], fresh[..., size:], 0, Support())
            values = np.hstack([part for _, part in curves.quantiles(self.sites, self.levels)])
            self._parts.append(values.reshape(*fresh.shape[:2], *values.shape[1:]))
        return np.concatenate(self._parts, axis=1)[:, : draws.shape[1]]

    def assess(self, draws: FloatArray) -> Assessment:
        """Judge the run as far as these draws."""
        if draws.shape[1] not in self._assessed:
            self._assessed[draws.shape[1]] = Assessment(*r_hat_and_ess(self.quantiles(draws)))
        return self._assessed[draws.shape[1]]
