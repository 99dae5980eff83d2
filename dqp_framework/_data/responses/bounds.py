"""The ``bounds`` argument: the response's support, as it is stated or as the data show it."""

import math
import numbers
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.responses.response import WHOLE_LINE, Response
from dqp_framework._errors import DataError, ModelError

_FEWEST_ROWS, _FEWEST_ON_IT = 30, 3
# The data press against a bound if the nearest value's distance from it is under the first share
# of the 5% quantile's; or if they are skewed away from it, under the second share of the median's.
_OF_THE_TAIL, _OF_THE_MEDIAN = 0.35, 0.15
_LISTED_ROWS = 5


def check_bounds(bounds: Any) -> tuple[float, float] | None:
    """The stated bounds, infinite where there is none; or ``None`` if they are to be found."""
    if isinstance(bounds, str) and bounds == "auto":
        return None
    ends = (None, None) if bounds is None else bounds
    if isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2:
        lower, upper = (
            own if end is None else end for end, own in zip(ends, WHOLE_LINE, strict=True)
        )
        if all(isinstance(end, numbers.Real) for end in (lower, upper)) and lower < upper:
            return float(lower), float(upper)
    raise ModelError(
        'bounds must be "auto", None, or a lower and a higher number, of which either may be None, '
        f"as in (0, None); got {bounds!r}."
    )


def refuse_outside(response: Response, bounds: tuple[float, float], index: pd.Index) -> None:
    """Raise an error unless every row, before any is widened, can lie within the bounds."""
    outside = np.flatnonzero((response.upper < bounds[0]) | (response.lower > bounds[1]))
    if outside.size:
        shown = outside[:_LISTED_ROWS]
        rows = zip(response.values[shown], index[shown].tolist(), strict=True)
        more = f", and {outside.size - shown.size:,} more" if outside.size > shown.size else ""
        raise DataError(
            f"{response.name} lies outside bounds=({bounds[0]:g}, {bounds[1]:g}): it is "
            f"{', '.join(f'{value:g} in row {label}' for value, label in rows)}{more}. Correct or "
            "remove those rows, or widen the bounds."
        )


def find_bounds(exact: Response, widened: Response, piles: bool) -> tuple[float, float]:
    """0, or 0 and 1 or 100, if the values press against them and are not yet known to pile there.

    Unless there may be ``piles``, a bound that a value lies on does not count.
    """
    values, (lower, upper) = exact.values, WHOLE_LINE
    if values.size < _FEWEST_ROWS or values.min() < 0:
        return WHOLE_LINE

    def presses(distances: FloatArray, beyond: BoolArray) -> bool:
        # A row that is censored at a bound is meant to lie beyond it.
        if np.any(beyond & (exact.lower < exact.upper)) or not (piles or distances.all()):
            return False
        return _press(distances, exact.weights)

    top = 1.0 if values.max() <= 1 else 100.0
    if values.max() <= top and widened.ceiling == math.inf:
        upper = top if presses(top - values, exact.lower >= top) else upper
    if widened.floor == -math.inf and presses(values, exact.upper <= 0):
        lower = 0.0
    return (0.0, upper) if upper < math.inf and np.all(exact.upper > 0) else (lower, upper)


def _press(distances: FloatArray, weights: FloatArray) -> bool:
    """Whether values at these distances from a bound are crowded against it.

    A tail that thins out may end near a round number by chance, so it does not count.
    """
    nearest, tail, low, quartile, middle, high = np.quantile(
        distances, [0, 0.05, 0.1, 0.25, 0.5, 0.9], weights=weights, method="inverted_cdf"
    )
    skewed, thins_out = high - middle > 1.5 * (middle - low), tail - nearest > quartile - tail
    is_near = nearest <= max(_OF_THE_TAIL * tail, _OF_THE_MEDIAN * middle * skewed)
    return bool(np.sum(distances == 0) >= _FEWEST_ON_IT or (is_near and not thins_out))


def with_bounds(
    exact: Response, widened: Response, bounds: tuple[float, float], origin: str
) -> Response:
    """The widened response, within bounds on which its exact values are piled."""
    if bounds == WHOLE_LINE:
        return widened
    (low, high), half = bounds, widened.resolution / 2
    below, above = exact.upper <= low, exact.lower >= high
    limits = [f"{word} {end:g}" for word, end in (("at least", low), ("at most", high))]
    said = " and ".join(
        text for text, end in zip(limits, bounds, strict=True) if math.isfinite(end)
    )
    notes = [f"{exact.name} is bounded: it is {said} ({origin})."]
    for rows, end, known in ((below, low, widened.floor), (above, high, widened.ceiling)):
        if rows.any() and end != known:
            notes.append(f"{rows.sum():,} row(s) of {exact.name} are piled on the bound {end:g}.")
    return attrs.evolve(
        widened,
        values=np.clip(widened.values, low, high),
        lower=np.select([below, above], [-np.inf, high - half], widened.lower),
        upper=np.select([below, above], [low + half, np.inf], widened.upper),
        floor=max(widened.floor, low),
        ceiling=min(widened.ceiling, high),
        notes=(*widened.notes, *notes),
        bounds=bounds,
    )
