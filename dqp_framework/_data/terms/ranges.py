"""Noticing new rows that lie absurdly far from the training rows."""

from collections.abc import Mapping

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataWarning, warn

# A value is absurd this many ranges outside the training rows' own; or one, if it is such a code.
_RANGES = 10.0
_CODES = (-99, -999, 999, -9999, 9999, -99999, 99999, -32768, 32767, 65535)


def warn_if_far(ranges: Mapping[str, tuple[float, float]], rows: Mapping[str, FloatArray]) -> None:
    """One warning, which names the first few such variables."""
    found = []
    for name, (low, high) in ranges.items():
        if low < high and (values := rows.get(name)) is not None and values.size:
            if max(low - values.min(), values.max() - high) <= high - low:
                continue
            beyond = np.maximum(low - values, values - high) / (high - low)
            if (far := (beyond > _RANGES) | ((beyond > 1) & np.isin(values, _CODES))).any():
                worst = values[far][beyond[far].argmax()]
                found.append(
                    f"{name!r} reaches {worst:g} in {far.sum():,} row(s) (was {low:g} to {high:g})"
                )
    if found:
        others = f"; and {len(found) - 3} more" * (len(found) > 3)
        warn(
            f"Some rows lie far outside the training rows: {'; '.join(found[:3])}{others}. Check "
            "their units, and make any code for no data missing. fit.dissimilarity shows which "
            "rows the fit can be trusted for.",
            DataWarning,
            stacklevel=4,
        )
