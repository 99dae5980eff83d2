"""Recognising a flag of censoring that is the wrong way round.

Limits, such as a study's last day, are shared by many rows, while true values seldom are. So it is
suspect if the rows that are marked exact are heaped at an end, and the censored ones are not.
"""

from collections.abc import Iterator

import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._data.responses.response import Response
from dqp_framework._data.terms.predictors import Predictors

_FEWEST_ROWS, _FEW_LIMITS, _SPREAD_OUT = 5, 5, 3
# A heap is this many times as heavy as the exact rows at the values beside it.
_HEAP = 4


def reversed_flag_hints(
    predictors: Predictors, response: Response, censored: BoolArray
) -> Iterator[str]:
    """A sentence, if the rows that are not ``censored`` look like the ones that are."""
    y, exact = response.values, ~censored
    for side, end in ((1, response.upper), (-1, response.lower)):
        flagged = censored & np.isinf(end)
        if not exact.any() or np.unique(y[flagged]).size < _SPREAD_OUT:
            continue
        for values, where, alone in _places(predictors, response, exact, side):
            if share := _share_at_top(values, response.weights, exact, flagged, alone):
                yield (
                    f"The censoring of {response.name} looks the wrong way round: {share:.0%} of "
                    f"the rows that are marked exact share {where}, as rows at a limit would, and "
                    "the censored rows are spread out. In censored=, True or 1 means that the true "
                    "value is larger, and 'left' that it is smaller. If the column marks events or "
                    "detections, give the opposite."
                )
                return


def _places(
    predictors: Predictors, response: Response, exact: BoolArray, side: int
) -> Iterator[tuple[FloatArray, str, bool]]:
    """Values whose largest may be a limit, its name, and whether a heap there must stand alone."""
    y, (own, other) = response.values, ("largest", "smallest")[::side]
    yield side * y, f"the {own} value, {side * np.max(side * y):g}", False
    # A floor is no limit, unless the exact rows have hardly any values but such heaps.
    heaps = np.sort(_tally(y[exact], response.weights[exact]))
    if heaps[-_FEW_LIMITS:].sum() >= 0.95 * heaps.sum():
        yield -side * y, f"the {other} value, {-side * np.max(-side * y):g}", True
    # Rows that entered on different days have the last day in common.
    for name, x in predictors.numeric.items() if side > 0 else ():
        yield y + x, f"the largest value of {response.name} + {name}", False


def _share_at_top(
    values: FloatArray, weights: FloatArray, exact: BoolArray, flagged: BoolArray, alone: bool
) -> float:
    """The share of the exact rows that are heaped on the largest value, or 0 if there's no heap."""
    top = values >= values.max() - 1e-12 * np.abs(values).max()
    heap, total = weights[top & exact].sum(), weights[exact].sum()
    if top.all() or heap < max(_FEWEST_ROWS, 0.05 * total, 2 * weights[top & flagged].sum()):
        return 0.0
    # Rounding makes ties too, but about as many at the next values.
    beside = _tally(values[~top], (weights * exact)[~top])[-3:]
    stands_out = beside[-1] == 0 if alone else heap >= _HEAP * np.median(beside)
    return float(heap / total) if stands_out else 0.0


def _tally(values: FloatArray, weights: FloatArray) -> np.ndarray:
    return np.bincount(np.unique(values, return_inverse=True)[1], weights)
