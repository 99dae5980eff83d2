"""Partial dependence: the quantiles averaged over some rows, as one column moves in them all.

See Friedman (2001), "Greedy function approximation: a gradient boosting machine", section 8.2.
"""

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data.tables.frames import column
from dqp_framework._errors import DataError
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.queries.columns import Column, column_named
from dqp_framework._posterior.queries.draws import Draws
from dqp_framework._threads import one_blas_thread

_STRATA = 100
_CANDIDATES = 5000
_RANKED_LEVELS = np.array([0.1, 0.5, 0.9])


@attrs.frozen(eq=False)
class Background:
    """The complete rows to average over."""

    fit: Draws
    conditional: bool
    frame: pd.DataFrame
    weights: FloatArray
    thinned: bool
    """Whether a few of them may stand for the rest."""

    @classmethod
    def of(cls, fit: Draws, over: Any, conditional: bool, thinned: bool = False) -> "Background":
        """The given rows, or else the training rows."""
        if over is None:
            training = fit._record.require_training()
            return cls(fit, conditional, training.frame, training.shares, True)
        encoded = fit._schema(conditional).encode(over)
        frame = encoded.table.loc[encoded.usable]
        if len(frame) == 0:
            raise DataError("There are no complete rows to average over. Give some.")
        return cls(fit, conditional, frame, np.ones(len(frame)), thinned)

    def column(self, name: str) -> Column:
        """One of the predictors' columns."""
        schema = self.fit._schema(self.conditional)
        return Column.read(schema, column(self.frame, column_named(schema, name)))

    def partial_dependence(
        self, curves: Curves, swept: Column, values: Any, levels: FloatArray
    ) -> xr.DataArray:
        """By chain, draw, value and level."""
        values = pd.Series(values if np.ndim(values) else [values])
        if values.empty or values.isna().any():
            raise DataError(f"values must hold some values of {swept.name!r}, and none missing.")
        check_memory(
            float(curves.count) * values.size * levels.size,
            f"{curves.count:,} draws of {values.size:,} values at {levels.size:,} levels",
            "Ask for fewer values or levels at a time.",
        )
        rows, shares = self._strata(swept)
        value_of = np.repeat(np.arange(values.size), rows.size)
        table = self.frame.iloc[np.tile(rows, values.size)].reset_index(drop=True)
        table[swept.name] = values.array.take(value_of)
        asked = self.fit._asked(table, self.conditional)
        entries = (
            np.tile(shares, values.size)[asked.usable],
            (value_of[asked.usable], asked.site_of),
        )
        operator = sparse.csc_array(entries, (values.size, asked.sites.size))
        total = np.zeros((values.size, curves.count * levels.size))
        with one_blas_thread:
            for sites, quantiles in curves.quantiles(asked.sites, levels):
                by_site = curves.support.clip(quantiles).swapaxes(0, 1)
                total += operator[:, sites] @ by_site.reshape(len(by_site), -1)
        total[value_of[~asked.usable]] = np.nan
        chains, draws = curves.weights.shape[:2]
        means = np.moveaxis(total.reshape(values.size, chains, draws, levels.size), 0, 2)
        coords = {"chain": range(chains), "draw": range(draws)}
        labels: Any = {**coords, "value": values.to_numpy(), "level": levels}
        return xr.DataArray(means, labels, list(labels), name=swept.name)

    def _strata(self, swept: Column) -> tuple[IntArray, FloatArray]:
        """The rows to use, and their shares.

        The rows are ranked by what the other columns do to the quantiles, and each stratum is
        represented by its most typical row. A random sample would be several times further off.
        """
        size = len(self.frame)
        if size <= _STRATA or not self.thinned:
            return np.arange(size), self.weights / self.weights.sum()
        rows = np.random.default_rng(0).permutation(size)[:_CANDIDATES]
        held = self.frame.iloc[rows].copy()
        held[swept.name] = swept.values(np.full(rows.size, swept.typical))
        found = self.fit._asked(held, self.conditional).mean_quantiles(
            self.fit._using("means", False, False, self.conditional), _RANKED_LEVELS
        )
        order = np.argsort(np.nan_to_num(found).sum(axis=1), kind="stable")
        rows, found, weights = rows[order], np.nan_to_num(found[order]), self.weights[rows[order]]
        stratum = ((np.cumsum(weights) - weights / 2) / weights.sum() * _STRATA).astype(int)
        chosen, shares, excess = [], [], np.zeros(_RANKED_LEVELS.size)
        for own in np.split(np.arange(rows.size), np.flatnonzero(np.diff(stratum)) + 1):
            # Each choice also makes up for the error of those before it.
            errors = excess + weights[own].sum() * found[own] - weights[own] @ found[own]
            best = np.argmin(np.sum(errors**2, axis=1))
            excess = errors[best]
            chosen.append(rows[own[best]])
            shares.append(weights[own].sum() / weights.sum())
        return np.array(chosen), np.array(shares)
