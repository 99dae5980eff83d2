"""The rows' likelihood on the scale of the data's own column, when the left side transforms it.

An exact row's density gains the slope of the transform. An interval's probability needs no factor,
but it must be the interval that a fit to the column itself would use: the logs of whole numbers,
for example, no longer look rounded.
"""

import ast
from collections.abc import Callable

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data import Response, TrainingData
from dqp_framework._data.responses.bounds import find_bounds, with_bounds
from dqp_framework._data.responses.recording import Recording
from dqp_framework._data.responses.ties import widen_ties

Transform = Callable[[FloatArray], FloatArray]

_EPSILON = np.finfo(float).eps
_STEPS = 1e-3 / 7.0 ** np.arange(8)
_SLOPE_TOLERANCE = 1e-4


class NoColumnScale(Exception):
    """Says why the left side is no smooth, one-to-one transform of a column."""


def on_column_scale(training: TrainingData, censored: BoolArray) -> tuple[Response, FloatArray]:
    """The intervals to score, on the left side's scale, and what each row's log likelihood gains.

    ``censored`` is used only for a fit from a file that lacks its :class:`Recording`.
    """
    left, fitted = training.schema.left, training.response
    gains = np.zeros(fitted.values.size)
    if isinstance(left.expression.root, ast.Name):
        return fitted, gains
    if len(left.kinds) != 1 or "category" in left.kinds.values():
        raise NoColumnScale("it does not read exactly one column, of numbers")
    ((name, column),) = left.read(training.frame).items()

    def transform(values: FloatArray) -> FloatArray:
        return np.asarray(left.evaluate({name: values}, values.size))

    recording = training.recording or _guessed(fitted, censored)
    seen = ~recording.censored
    if not seen.any():
        return fitted, gains
    if not np.isfinite(transform(column[seen])).all():
        raise NoColumnScale(f"{name!r} has no value in some rows that are not censored")
    sign = _direction(transform, column[seen], name)
    if not recording.step:  # a step that was given is on the left side's scale, and stands
        own = _widened(_as_column(fitted, column, seen, sign), recording)
        fitted = _carried_over(fitted, own, seen, transform, sign)
    exact, slopes = (
        fitted.lower == fitted.upper,
        sign * _slopes(transform, np.where(seen, column, 0)),
    )
    # An interval needs no slope, but a transform that has one nowhere goes up in steps.
    if (flat := seen & ~(slopes > 0))[exact].any() or flat[seen].all():
        at = column[flat & exact if exact.any() else flat][0]
        raise NoColumnScale(f"its slope is zero or undefined where {name!r} is {at:g}")
    gains[exact] = np.log(slopes[exact])
    return fitted, gains


def _guessed(fitted: Response, censored: BoolArray) -> Recording:
    """The arguments that the fit's intervals and notes point to."""
    given = [note for note in fitted.notes if note.endswith("(given).")]
    step = fitted.resolution if any("rounded" in note for note in given) else None
    if np.array_equal(fitted.lower < fitted.upper, censored):
        again = widen_ties(fitted, None)
        step = None if np.array_equal(again.lower < again.upper, censored) else 0.0
    return Recording(censored, step, False, not any("bounded" in note for note in given))


def _direction(transform: Transform, column: FloatArray, name: str) -> int:
    """1 if the transform rises over the column's values, and -1 if it falls."""
    points = np.unique(column)
    rises = np.diff(transform(points))
    # Rounding may give close values one result. The slope tells that from a flat stretch.
    level = np.append(rises == 0, rises.size == 0)
    rises = np.append(rises[rises != 0], _slopes(transform, points[level]))
    if not ((rises > 0).all() or (rises < 0).all()):
        raise NoColumnScale(f"it neither rises nor falls throughout the values of {name!r}")
    return 1 if rises[0] > 0 else -1


def _as_column(fitted: Response, column: FloatArray, seen: BoolArray, sign: int) -> Response:
    """The response that a fit to the column would start from.

    Censored rows only help to decide what is a pile, so their ends need only be in the right order.
    """
    order = np.argsort(fitted.values[seen])
    known = fitted.values[seen][order], column[seen][order]
    values = np.where(np.isfinite(column), column, np.interp(fitted.values, *known))
    lower, upper = (
        np.where(np.isinf(end), sign * end, np.interp(end, *known))
        for end in (fitted.lower, fitted.upper)[::sign]
    )
    upper = np.maximum(upper, np.nextafter(lower, np.inf))
    lower[seen] = upper[seen] = column[seen]
    return Response(fitted.name, values, lower, upper, fitted.weights)


def _widened(exact: Response, recording: Recording) -> Response:
    """With the rounding, ties and piles that a fit would find."""
    widened = widen_ties(exact, recording.step, recording.relative)
    if not recording.finds_bounds:
        return widened
    bounds = find_bounds(exact, widened, piles=recording.step != 0)
    return with_bounds(exact, widened, bounds, "detected")


def _carried_over(
    fitted: Response, own: Response, seen: BoolArray, transform: Transform, sign: int
) -> Response:
    """The fitted response, with the column's intervals in the rows that are not censored."""
    lower, upper = map(transform, (own.lower, own.upper)[::sign])
    # An interval that leaves the transform's domain, as [-0.5, 0.5] does a root's, is open there.
    # So is one in which the fit has a pile.
    centres = transform(own.values)
    lower = np.where((lower <= centres) & np.isfinite(fitted.lower), lower, -np.inf)
    upper = np.where((upper >= centres) & np.isfinite(fitted.upper), upper, np.inf)
    return attrs.evolve(
        fitted, lower=np.where(seen, lower, fitted.lower), upper=np.where(seen, upper, fitted.upper)
    )


def _slopes(transform: Transform, points: FloatArray) -> FloatArray:
    """Central differences, each at the step where they are steadiest; NaN if they never are.

    A log needs steps in proportion to the point, and ``log(1 + y)`` near zero needs larger ones.
    """
    slopes, least = np.full(points.size, np.nan), np.full(points.size, _SLOPE_TOLERANCE)
    with np.errstate(all="ignore"):
        for size in (np.abs(points), np.abs(points).max(initial=1e-300), 1.0):
            before = np.nan
            for step in _STEPS:
                low, high = points - step * size, points + step * size
                below, above = transform(low), transform(high)
                slope = (above - below) / (high - low)
                error = np.abs(before / slope - 1) + _EPSILON * np.abs(above / (above - below))
                better, before = error < least, slope
                slopes[better], least[better] = slope[better], error[better]
    return slopes
