"""Imputed values of censored responses, for the rows that have them as neighbours."""

import attrs
import numpy as np
from scipy import special, stats

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data import Response
from dqp_framework._fitting.binding import FIRST_LINK_ODDS
from dqp_framework._fitting.pilot import Pilot
from dqp_framework._interfaces.dependence import Dependence, spread_rows
from dqp_framework._interfaces.link import Link

_ROUNDS = 3
# Each sweep carries the imputed values one neighbour further.
_SWEEPS = 5
_FARTHEST = 30.0
_SCORED_ROWS = 3000


def open_ended(response: Response) -> BoolArray:
    """The rows that are known only to lie beyond a limit."""
    return np.isinf(response.lower) ^ np.isinf(response.upper)


def with_imputed(pilot: Pilot, learned: Dependence, response: Response) -> tuple[Pilot, Dependence]:
    """Replace each limit of a censored or piled response by its mean beyond that limit.

    A limit taken at face value makes a smooth field look like noise. The mean is given earlier rows
    alone, so no row is predicted from a value that it helped to make.
    """
    rows = np.flatnonzero(open_ended(response))
    side, limits = _limits(pilot, response.take(rows))
    for _ in range(_ROUNDS if rows.size else 0):
        trend = pilot.regression(learned).solve(straight=True)
        given = pilot.history(learned, None).given_earlier(rows)
        spread = given.spread * np.sqrt(np.mean(trend.errors**2))
        fitted, values = pilot.at(trend.weights[None], pilot.predictors)[0], pilot.values.copy()
        for _ in range(_SWEEPS):
            centre = fitted[rows] + given.neighbours @ (values - fitted)
            values[rows] = limits + side * spread * _excess(side * (limits - centre) / spread)
        pilot = attrs.evolve(pilot, values=values)
        learned = pilot.learn(learned, pilot.regression(learned).solve(straight=True))
    return pilot, learned


def link_for_censored(
    dependence: Dependence, pilots: list[Pilot], response: Response
) -> tuple[Link, Dependence]:
    """The most probable of the pilots' links, and what was learned under it.

    Least squares would take responses that are heaped on a limit for skew.
    """
    found = [with_imputed(pilot, pilot.learn(dependence, None), response) for pilot in pilots]
    scores = np.array([_log_likelihood(*each, response) for each in found])
    scores[0] += FIRST_LINK_ODDS
    pilot, learned = found[int(np.argmax(np.nan_to_num(scores, nan=-np.inf)))]
    return pilot.bound.link, learned


def _log_likelihood(pilot: Pilot, learned: Dependence, response: Response) -> float:
    """Of some rows given earlier ones, under normal innovations of the best spread."""
    trend, link = pilot.regression(learned).solve(straight=True), pilot.bound.link
    history, rows = pilot.history(learned, trend), spread_rows(pilot.values.size, _SCORED_ROWS)
    given, some, residuals = (
        history.given_earlier(rows),
        response.take(rows),
        history.conditioning.residuals,
    )
    centre = pilot.values[rows] - residuals[rows] + given.neighbours @ residuals
    beyond, (side, limits) = open_ended(some), _limits(pilot, some)
    values = np.where(beyond, limits, pilot.values[rows])
    spreads = np.geomspace(0.3, 3, 25)[:, None] * np.sqrt(np.mean(trend.errors**2)) * given.spread
    z = (values - centre) / spreads
    density = stats.norm.logpdf(z) - np.log(spreads) + link.log_slope(link.inverse(values))
    return float(np.max(np.where(beyond, special.log_ndtr(-side * z), density) @ some.weights))


def _limits(pilot: Pilot, response: Response) -> tuple[FloatArray, FloatArray]:
    """For open-ended rows: 1 or -1 for the open side, and the limit on the link's scale."""
    above = np.isinf(response.upper)
    with np.errstate(all="ignore"):  # the other rows' ends may lie outside the link's range
        limits = pilot.bound.link.forward(np.where(above, response.lower, response.upper))
    limits = np.clip(np.nan_to_num(limits), pilot.values.min(), pilot.values.max())
    return np.where(above, 1.0, -1.0), limits


def _excess(limit: FloatArray) -> FloatArray:
    """The mean by which a standard normal exceeds a limit, given that it does."""
    limit = np.minimum(limit, _FARTHEST)
    return np.sqrt(2 / np.pi) / special.erfcx(limit / np.sqrt(2)) - limit  # type: ignore[no-any-return]
