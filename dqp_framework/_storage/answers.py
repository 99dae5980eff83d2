"""A few answers that are saved with a fit, to show on loading whether a plug-in has changed."""

import numpy as np
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DQPWarning, warn
from dqp_framework._posterior.distributions.curves import Curves, Support
from dqp_framework._posterior.records.probes import between_sites
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tree import flat_draws

_ROWS, _LEVELS = 12, np.array([0.002, 0.1, 0.45, 0.8, 0.998])
# Over each row's range of those quantiles. Another machine's rounding stays well below it.
_TOLERANCE = 1e-4


def answers(record: Record, tree: xr.DataTree) -> FloatArray:
    """By draw, row and level, for a few of each."""
    rows = between_sites(record.schema, tree).take(slice(_ROWS))
    if record.history is not None:
        own = np.linspace(0, record.rows - 1, _ROWS).astype(int)
        rows = record.history.given_all(record.require_training().predictors.take(own))
    draws = record.bound.reported(flat_draws(record.bound, tree)[:1, :2])
    parts = Curves(record.bound, *draws, None, Support()).quantiles(rows, _LEVELS)
    return np.hstack([values for _, values in parts])


def warn_if_changed(record: Record, tree: xr.DataTree, saved: FloatArray, names: list[str]) -> None:
    """``names`` are those of the classes that neither the framework nor its built-ins define."""
    try:
        with np.errstate(all="ignore"):
            gaps = abs(answers(record, tree) - saved) / np.ptp(saved, axis=2, keepdims=True)
        change = f"moved by up to {np.max(gaps):.2g} of their range" * bool(
            np.any(np.isfinite(saved) & ~(gaps <= _TOLERANCE))
        )
    except Exception as error:  # whatever a plug-in raises, the fit is still worth opening
        change = f"can no longer be computed ({type(error).__name__}: {error})"
    if change:
        warn(
            f"The plug-in class {' or '.join(names)} now computes something other than it did when "
            f"this fit was saved: the fit's quantiles {change}. Install the release that it was "
            "made with, or fit the model again.",
            DQPWarning,
            stacklevel=4,
        )
