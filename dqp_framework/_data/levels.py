"""Validation of quantile levels."""

from typing import Any

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ModelError


def check_levels(levels: Any) -> FloatArray:
    """Return one level or a sequence of distinct levels as an array, in the order given."""
    example = "such as 0.5 or [0.1, 0.5, 0.9]"
    try:
        values = np.array(levels, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"levels must be numbers, {example}, got {levels!r}.") from None
    if values.ndim != 1:
        raise ModelError(f"levels must be a flat sequence, {example}, got shape {values.shape}.")
    if values.size == 0:
        raise ModelError(f"levels is empty. Give at least one level, {example}.")

    outside = values[~((values > 0) & (values < 1))]
    if outside.size:
        found = outside[0]
        remedy = f"Did you mean {found / 100:g}?" if 1 < found < 100 else f"Give levels {example}."
        raise ModelError(f"levels must lie strictly between 0 and 1, got {found:g}. {remedy}")

    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise ModelError(f"The level {distinct[counts.argmax()]:g} is repeated. Give each once.")
    return values
