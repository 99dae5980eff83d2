"""How much worse the predictions are without each predictor.

Without one, a row's distribution is the mixture over that predictor's values in other rows. See
Covert, Lundberg and Lee (2021), "Explaining by removing".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._errors import DataError, data_warnings_withheld
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.distributions.rows import reduced_quantiles
from dqp_framework._posterior.queries.draws import Draws

_LEVELS = special.ndtr(np.linspace(-2.6, 2.6, 15))
_SHARES = np.diff(_LEVELS) / np.ptp(_LEVELS)
_ROWS_AT_ONCE = 30_000


class _Effort(NamedTuple):
    rows: int
    values: int


# All predictors get a glance if there are more than so many, and those that lead it a closer look.
_CLOSER, _GLANCE, _EXPECTED, _OBSERVED = 20, _Effort(20, 3), _Effort(120, 8), _Effort(600, 8)


def importance(fit: Draws, data: Any) -> pd.Series:
    """See :meth:`Fit.importance`."""
    record, y = fit._record, None
    if data is None:
        training = record.require_training()
        frame, own, weights = training.frame, np.arange(record.rows), training.shares
    else:
        encoded = record.schema.encode(data)
        frame = encoded.table.loc[encoded.usable]
        if {*record.schema.response_columns} <= {*frame.columns}:
            y = record.schema.observed(frame)
            frame, y = frame.loc[np.isfinite(y)], y[np.isfinite(y)]
        own, weights = np.full(len(frame), -1), np.ones(len(frame))
        if len(frame) < 2:
            raise DataError("importance needs at least two complete rows. Give some.")
        if y is not None and record.history is not None:
            own = fit._asked(frame).among(record.require_training(), y)
    names = list(record.schema.columns)
    rows = _Rows(fit, frame[names], own, weights)
    found, closer = pd.Series(0.0, pd.Index(names, name="predictor"), name="importance"), names
    if len(names) > _CLOSER:
        found[names] = rows.rises(names, _GLANCE, None)
        closer = list(found.nlargest(_CLOSER).index)
    found[closer] = rows.rises(closer, _EXPECTED if y is None else _OBSERVED, y)
    return found.sort_values(ascending=False, kind="stable")


@attrs.frozen(eq=False)
class _Rows:
    fit: Draws
    frame: pd.DataFrame
    own: IntArray
    """Which training row each is, or -1."""
    weights: FloatArray

    def rises(self, names: Sequence[str], effort: _Effort, y: FloatArray | None) -> list[float]:
        """At the responses ``y``, or else as the fit expects."""
        rows = np.sort(np.random.default_rng(0).permutation(len(self.frame))[: effort.rows])
        whole, found = self._quantiles(self.frame.iloc[rows], rows)[:, None], []
        tiled = rows.repeat(effort.values)
        for start in range(0, len(names), step := _ROWS_AT_ONCE // tiled.size):
            some = names[start : start + step]
            origins = np.tile(tiled, len(some))
            table = self.frame.iloc[origins].reset_index(drop=True)
            for k, name in enumerate(some):
                taken = origins.copy()
                taken[k * tiled.size : (k + 1) * tiled.size] = self._donors(
                    name, rows.size, effort.values
                )
                table[name] = self.frame[name].array.take(taken)
            quantiles = self._quantiles(table, origins).reshape(
                len(some), rows.size, effort.values, -1
            )
            for mixed in quantiles:
                # A replacement that the formula cannot take leaves the row as it was.
                rises = _rise(
                    whole, np.where(np.isnan(mixed), whole, mixed), None if y is None else y[rows]
                )
                found.append(float(np.average(rises, weights=self.weights[rows])))
        return found

    def _donors(self, name: str, rows: int, count: int) -> IntArray:
        """For each row, others whose values span the column's evenly."""
        order = np.argsort(pd.factorize(self.frame[name], sort=True)[0], kind="stable")
        shifts = (np.random.default_rng(1).permutation(rows)[:, None] + 0.5) / rows
        totals = np.cumsum(self.weights[order])
        return order[
            np.searchsorted(totals, (np.arange(count) + shifts).ravel() / count * totals[-1])
        ]  # type: ignore[no-any-return]

    def _quantiles(self, table: pd.DataFrame, origins: IntArray) -> FloatArray:
        """By row and level, at the posterior mean of the weights."""
        with data_warnings_withheld():
            asked = self.fit._asked(table)
        every = self.fit._using("every", False, False)
        mean, theta = every.flat.mean(axis=0)[None, None], every.theta[:1, :1]
        one = Curves(every.bound, mean, theta, None, every.support, every.condition)
        one = self.fit._without_themselves(one, self.own[origins][asked.usable])
        found = reduced_quantiles(one, asked.predictors, _LEVELS, _LEVELS.shape, lambda q: q[0])
        return asked.align(found)


def _rise(whole: FloatArray, mixed: FloatArray, y: FloatArray | None) -> FloatArray:
    """By row, from quantiles by row, member of a mixture and level.

    The CRPS is the integral of the squared gap between a cdf and that of the response. Its expected
    rise is the same integral for the two cdfs, which is Cramér's distance.
    """
    ends = np.hstack(
        [whole[:, 0], mixed.reshape(len(mixed), -1), *([] if y is None else [y[:, None]])]
    )
    ends.sort(axis=1)
    middles, widths = (ends[:, 1:] + ends[:, :-1]) / 2, np.diff(ends)

    def cdf(quantiles: FloatArray) -> FloatArray:
        low, steps = quantiles[..., None, :-1], np.diff(quantiles)[..., None, :]
        past = np.clip(middles[:, None, :, None] - low, 0.0, steps + 1e-300) / (steps + 1e-300)
        return (past @ _SHARES).mean(axis=1)  # type: ignore[no-any-return]

    with_it, without = cdf(whole), cdf(mixed)
    truth = with_it if y is None else middles >= y[:, None]
    return np.sum(((without - truth) ** 2 - (with_it - truth) ** 2) * widths, axis=1)  # type: ignore[no-any-return]
