"""Turning rounded, tied and piled responses into intervals.

A density can grow without bound on tied values. The probability of an interval cannot.
"""

import math
import numbers
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data.responses.lattice import EPSILON, find_step, noise_level
from dqp_framework._data.responses.response import Response
from dqp_framework._data.responses.weights import as_counts
from dqp_framework._errors import ModelError

_MIN_TIE = 3
_MIN_PILE = 5


def check_resolution(resolution: Any) -> float | None:
    """Return the step that the user gave, or ``None`` if it is to be detected."""
    if resolution is None or (isinstance(resolution, str) and resolution == "auto"):
        return None
    if isinstance(resolution, numbers.Real) and not isinstance(resolution, bool):
        step = float(resolution)
        if 0 <= step < math.inf:
            return step
    raise ModelError(
        "resolution must be 'auto', the positive step to which the response was rounded, "
        f"or 0 for exact values, got {resolution!r}."
    )


@attrs.frozen(eq=False)
class _Tally:
    """The distinct uncensored values in order, their rows and weight, and each row's value."""

    values: FloatArray
    rows: FloatArray
    weights: FloatArray
    group: IntArray

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray) -> "_Tally":
        distinct, group = np.unique(values, return_inverse=True)
        return cls(distinct, _sums(group, np.ones(group.size)), _sums(group, weights), group)

    @property
    def counts(self) -> FloatArray:
        # Weights that sum to 1 must not hide ties among the rows themselves.
        return np.maximum(self.rows, self.weights)

    def merged(self, tolerance: FloatArray | float) -> "_Tally":
        starts = np.append(True, np.diff(self.values) > tolerance)
        if starts.all():
            return self
        into = np.cumsum(starts) - 1
        rows, weights = _sums(into, self.rows), _sums(into, self.weights)
        return _Tally(self.values[starts], rows, weights, into[self.group])


def widen_ties(response: Response, resolution: float | None, relative: bool = False) -> Response:
    """Give intervals to the exact rows that need them, and find any floor or ceiling.

    A ``relative`` weight is no repeat of its value, so it must not pass for a tie.
    """
    if relative:
        unweighted = attrs.evolve(response, weights=np.ones(response.weights.size))
        return attrs.evolve(widen_ties(unweighted, resolution), weights=as_counts(response.weights))
    exact = response.lower == response.upper
    if resolution == 0 or not exact.any():
        return response
    values = response.values[exact]
    tally = _Tally.of(values, response.weights[exact])
    step = resolution or find_step(tally.values, tally.counts)
    noise = noise_level(tally.values, tally.counts)
    # Off a lattice, values such as 1e-30 and 1e-20 are truly distinct.
    tally = tally.merged(noise if step else np.minimum(noise, 4 * EPSILON * abs(tally.values[1:])))

    censored = response.take(~exact)
    total = float(response.weights.sum())
    two_valued = step > 0 and tally.values.size == 2 and bool(exact.all())
    has_floor = two_valued or _is_count(tally, step) or _is_pile(tally, 0, 1, total, step)
    has_ceiling = two_valued or _is_pile(tally, -1, -2, total, step)
    # A row censored beyond a pile shows that the pile is no bound.
    floor = values.min() if has_floor and (censored.upper > values.min()).all() else -math.inf
    ceiling = values.max() if has_ceiling and (censored.lower < values.max()).all() else math.inf

    widths = np.full(tally.values.size, step) if step else _tie_widths(tally, response.values)
    low, high = values - widths[tally.group] / 2, values + widths[tally.group] / 2
    notes = []
    if step:
        origin = "given" if resolution else "detected"
        notes.append(f"{response.name} is treated as rounded to steps of {step:g} ({origin}).")
    for bound, end, side in ((floor, 0, "floor"), (ceiling, widths.size - 1, "ceiling")):
        if math.isfinite(bound):
            piled = tally.group == end
            ends = (-np.inf, bound + step / 2) if end == 0 else (bound - step / 2, np.inf)
            low[piled], high[piled] = ends
            widths[end] = 0
            share = tally.weights[end] / total
            notes.append(f"{share:.0%} of {response.name} is piled on a {side} at {bound:g}.")
    if not step and (tied := np.count_nonzero(widths)):
        notes.append(f"Ties at {tied} value(s) of {response.name} are treated as small intervals.")

    lower, upper = response.lower.copy(), response.upper.copy()
    lower[exact], upper[exact] = low, high
    return attrs.evolve(
        response,
        lower=lower,
        upper=upper,
        resolution=float(step),
        floor=float(floor),
        ceiling=float(ceiling),
        notes=(*response.notes, *notes),
    )


def _sums(group: IntArray, amounts: FloatArray) -> FloatArray:
    return np.bincount(group, amounts).astype(np.float64, copy=False)


def _is_count(tally: _Tally, step: float) -> bool:
    """Counts cannot be negative, however few of them are zero."""
    return math.isclose(step, 1) and tally.values[:2].tolist() == [0, 1]


def _is_pile(tally: _Tally, end: int, neighbour: int, total: float, step: float) -> bool:
    if tally.values.size < 2 or max(tally.rows[end], tally.weights[end]) < _MIN_PILE:
        return False
    weight, next_weight = tally.weights[end], tally.weights[neighbour]
    if 20 * weight >= total and weight >= 3 * next_weight:
        return True
    if not step or end != 0:
        return False
    # A few repeated measurements lie on a fine lattice too, but far apart and equally heavy.
    adjacent = tally.values[1] - tally.values[0] < 1.5 * step
    return bool(10 * weight >= total and (adjacent or weight > next_weight))


def _tie_widths(tally: _Tally, all_values: FloatArray) -> FloatArray:
    tied = tally.weights >= _MIN_TIE
    if not tied.any():
        return np.zeros(tied.size)
    if tied.size == 1:
        # Every other row is censored, so those rows are all there is to set a width by.
        distances = np.abs(all_values - tally.values[0])
        return np.array([distances[distances > 0].min()])
    gaps = np.diff(tally.values)
    nearest = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    return np.where(tied, np.minimum(nearest, np.median(gaps)), 0.0)
