"""Transforms that take options: ``center``, ``scale``, ``poly``, ``bs`` and ``cyclic``.

Each is a function of the values, a state and its options. It fills an empty state, and otherwise
only reads it, so that a new row's result never depends on the other rows. A state holds lists of
floats, which JSON keeps exactly. Bad options raise ``ValueError``. None sees the rows' weights.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dqp_framework._arrays import FloatArray

State = dict[str, list[float]]

_MAX_DEGREE = 20
MAX_COLUMNS = 200


def center(x: FloatArray, state: State, /) -> FloatArray:
    """Subtract the training mean."""
    return scale(x, state, scale=False)


def scale(
    x: FloatArray, state: State, /, center: bool = True, scale: bool = True, ddof: int = 1
) -> FloatArray:
    """Subtract the training mean and divide by the training standard deviation."""
    from formulaic.transforms import scale as standardise

    if not state:
        learned: dict[str, Any] = {}
        standardise(x, center=center, scale=scale, ddof=ddof, _state=learned)
        # A constant column has no spread to divide by, and is not an error.
        spread = learned["scale"] if np.ptp(x) > 0 else None
        state.update(center=[float(learned["center"] or 0)], scale=[float(spread or 1)])
    return standardise(x, _state={"center": state["center"][0], "scale": state["scale"][0]})


def poly(x: FloatArray, state: State, /, degree: int = 1, raw: bool = False) -> FloatArray:
    """Expand in polynomials that are orthonormal on the training rows, or in raw powers."""
    from formulaic.transforms import poly as polynomials

    _check_count("degree", degree, 1, _MAX_DEGREE)
    if raw:
        return np.asarray(polynomials(x, degree, raw=True))
    if not state:
        if (distinct := np.unique(x).size) <= degree:
            raise ValueError(f"degree {degree} needs more distinct values than {distinct}")
        learned: dict[str, Any] = {}
        polynomials(x, degree, _state=learned)
        for key in ("alpha", "norms2"):
            state[key] = [float(value) for _, value in sorted(learned[key].items())]
    fixed = {"alpha": state["alpha"], "norms2": state["norms2"]}
    return np.asarray(polynomials(x, degree, _state=fixed))


def bs(
    x: FloatArray,
    state: State,
    /,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> FloatArray:
    """Expand in B-splines, whose end polynomials continue beyond the training range."""
    from formulaic.transforms import basis_spline

    _check_count("degree", degree, 1, _MAX_DEGREE)
    if df is not None:
        _check_count("df", df, degree + bool(include_intercept), MAX_COLUMNS)
    if knots is not None:
        _check_count("the number of inner knots", len(knots), 0, MAX_COLUMNS - 1)
    shape = {"degree": degree, "include_intercept": include_intercept, "extrapolation": "extend"}
    if not state:
        learned: dict[str, Any] = {}
        bounds = {"lower_bound": lower_bound, "upper_bound": upper_bound}
        basis_spline(x, df=df, knots=knots, **bounds, **shape, _state=learned)
        low, high = float(learned["lower_bound"]), float(learned["upper_bound"])
        if low > high:
            raise ValueError(f"lower_bound {low:g} is above upper_bound {high:g}")
        # Tied data put several quantiles on one point, which would make the basis jump there.
        inner = sorted({float(knot) for knot in learned["knots"] if low < knot < high})
        state["knots"] = [low, *inner, high]
    breaks = state["knots"]
    _check_count("the number of knots", len(breaks), 2, MAX_COLUMNS + 1)
    padded = np.pad(breaks, degree, mode="edge").tolist()
    fixed = {"lower_bound": breaks[0], "upper_bound": breaks[-1], "knots": padded}
    columns = basis_spline(x, **shape, _state=fixed)
    return np.column_stack([np.broadcast_to(values, x.shape) for values in columns.values()])


def cyclic(x: FloatArray, _state: State, /, period: float | None = None) -> FloatArray:
    """Place the values on a circle, as the cosine and the sine of their angle."""
    if not (isinstance(period, int | float) and 0 < period < np.inf):
        raise ValueError(f"it needs a positive period, as in cyclic(hour, 24), got {period!r}")
    angles = 2 * np.pi * np.mod(x, period) / period
    # Otherwise the sine of half a turn would differ from that of none.
    return np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 14) + 0.0


TRANSFORMS: dict[str, Callable[..., FloatArray]] = {
    "center": center,
    "scale": scale,
    "poly": poly,
    "bs": bs,
    "cyclic": cyclic,
}


def _check_count(option: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, int) or not low <= value <= high:
        raise ValueError(f"{option} must be a whole number from {low} to {high}, got {value!r}")
