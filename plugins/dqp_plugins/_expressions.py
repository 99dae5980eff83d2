"""Quantities that a user gives as a number, an expression or a Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dqp_framework import FloatArray, ModelError, Predictors

Quantity = float | str | Callable[..., Any]


def at_rows(quantity: Quantity, predictors: Predictors, what: str, **known: float) -> FloatArray:
    """One value a row, or a single value if the quantity does not depend on the predictors.

    An expression reads predictors and ``known`` by name. A function is passed ``known``, and then
    the predictors: a vector if there is one, else a DataFrame.
    """
    if isinstance(quantity, str):
        values = predictors.evaluate(quantity, **known)
    elif callable(quantity):
        frame = predictors.frame()
        values = quantity(
            *known.values(), frame.iloc[:, 0].to_numpy() if frame.shape[1] == 1 else frame
        )
    else:
        values = quantity  # type: ignore[assignment]
    values = np.ravel(np.asarray(values, dtype=float))
    if values.size not in (1, predictors.size) or not np.isfinite(values).all():
        raise ModelError(f"{what} must give one finite number, or one for each row; got {values}.")
    return values
