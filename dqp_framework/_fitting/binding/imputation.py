"""Imputed values of censored and wild responses, for the rows that have them as neighbours."""

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data import Predictors, Response
from dqp_framework._fitting.binding.independent import linked_values
from dqp_framework._fitting.binding.pilot import Pilot
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._interfaces.link import Link
from dqp_framework._posterior.records.history import History, trend_values

# Each sweep carries the imputed values one neighbour further.
_SWEEPS = 5
_FARTHEST = 30.0
# A wild response is alone if it misses what is expected by this share of the range of the others.
_LONE = 0.75


def open_ended(response: Response) -> BoolArray:
    """The rows that are known only to lie beyond a limit."""
    return np.isinf(response.lower) ^ np.isinf(response.upper)


def imputed(pilot: Pilot, learned: Dependence, response: Response) -> Pilot:
    """Replace each limit of a censored or piled response by its mean beyond that limit.

    A limit taken at face value makes a smooth field look like noise. The mean is given earlier rows
    alone, so no row is predicted from a value that it helped to make.
    """
    if not (rows := np.flatnonzero(open_ended(response) & ~pilot.wild)).size:
        return pilot
    above = np.isinf(response.upper[rows])
    side, ends = (
        np.where(above, 1.0, -1.0),
        np.where(above, response.lower[rows], response.upper[rows]),
    )
    limits = np.nan_to_num(pilot.bound.link.forward(ends))
    limits = np.clip(limits, pilot.values.min(), pilot.values.max())
    trend = pilot.regression(learned).solve(straight=True)
    given = pilot.history(learned, None).given_earlier(rows)
    spread = given.spread * np.sqrt(np.mean(trend.errors**2))
    fitted, values = pilot.at(trend.weights[None], pilot.predictors)[0], pilot.values.copy()
    for _ in range(_SWEEPS):
        centre = fitted[rows] + given.neighbours @ (values - fitted)
        values[rows] = limits + side * spread * _excess(side * (limits - centre) / spread)
    return attrs.evolve(pilot, values=values)


def tamed(pilot: Pilot, learned: Dependence) -> Pilot:
    """Replace each wild response that the other rows do not bear out by what they expect of it.

    The others, such as a whole group that lies far from the rest, no longer count as wild.
    """
    rows, trend = np.flatnonzero(pilot.wild), pilot.regression(learned).solve(straight=True)
    given = pilot.history(learned, None).given_all(pilot.predictors.take(rows), rows)
    fitted, values = pilot.at(trend.weights[None], pilot.predictors)[0], pilot.values.copy()
    expected = fitted[rows] + given.neighbours @ (values - fitted)
    lone = np.abs(values[rows] - expected) > np.ptp(values[~pilot.wild]) * _LONE
    for _ in range(_SWEEPS):
        values[rows[lone]] = (fitted[rows] + given.neighbours @ (values - fitted))[lone]
    return attrs.evolve(pilot, values=values, wild=np.isin(np.arange(values.size), rows[lone]))


def as_neighbours(
    history: History, rows: Predictors, response: Response, link: Link, unit: float
) -> FloatArray:
    """Such values for other rows, given a history's. ``unit`` is the innovations' spread."""
    kept, values = history.conditioning, linked_values(link, response)
    low, high = kept.values.min(), kept.values.max()
    wild = np.abs(values - (low + high) / 2) > 1.5 * (high - low)
    if not (odd := np.flatnonzero(wild | open_ended(response))).size:
        return values
    given, own = history.given_all(rows.take(odd)), values[odd].clip(low, high)
    centre = trend_values(kept.trend_terms, kept.trend_weights[None], given._in_formula())[0]
    centre += given.neighbours @ kept.residuals
    side, spread = np.where(np.isinf(response.upper[odd]), 1.0, -1.0), unit * given.spread
    beyond = own + side * spread * _excess(side * (own - centre) / spread)
    values[odd] = np.where(wild[odd], centre, beyond)
    return values


def _excess(limit: FloatArray) -> FloatArray:
    """The mean by which a standard normal exceeds a limit, given that it does."""
    limit = np.minimum(limit, _FARTHEST)
    return np.sqrt(2 / np.pi) / special.erfcx(limit / np.sqrt(2)) - limit  # type: ignore[no-any-return]
